"""Runs that a release stopped midway must resume. Never rewrite the folders here.

They were made in a project at /tmp/project, and so hold absolute paths that lead nowhere.
"""

import shutil

import numpy as np
import pytest

import dos_petsc as dos
from support.mpi import ROOT

STEPS = {  # of each chain, when the run was stopped and at its end
    "canonical": ([28, 18, 0, 0], 28),
    "grand_canonical": ([60, 50, 0, 0], 60),
    "ensemble": ([28, 18], 28),  # Its start file is gone, and no longer needed.
}


@pytest.fixture
def project(tmp_path):
    return shutil.copytree(ROOT / "tests/stored/format1/stopped", tmp_path / "project")


def resume(folder, **gauge):
    """Finish a run, check that it kept its samples, and give its chains before and after."""
    before = dos.read_samples(folder)
    assert not before.finished
    tables = before.run.as_dict()
    tables["gauge"] |= gauge
    assert dos.run(tables, folder, report=False).finished
    assert not (folder / "samples.parts").exists()
    after = dos.read_samples(folder)
    for old, new in zip(before.stages["main"], after.stages["main"], strict=True):
        for name, rows in old.series.items():
            assert np.array_equal(new.series[name][: len(rows)], rows, equal_nan=True)
    return before.stages["main"], after.stages["main"]


@pytest.mark.parametrize("method", STEPS)
def test_a_stopped_run_resumes(project, method):
    before, after = resume(project / method)
    assert [chain.steps for chain in before] == STEPS[method][0]
    assert {chain.steps for chain in after} == {STEPS[method][1]}
    plaquettes = np.array([chain.series["plaquette"] for chain in after])
    assert plaquettes.shape[1] == 20
    # Two-dimensional SU(3) at beta = 3 has 0.20 without quarks, which raise it.
    assert 0.18 < plaquettes.mean() < 0.38
    assert all(len(np.unique(chain[-10:])) > 3 for chain in plaquettes)
    assert dos.load_results(project / method).finished


def test_a_moved_run_takes_its_start_file_along(project):
    _, after = resume(project / "ensemble", start=str(project / "fields/lat.0.h5"))
    assert [chain.steps for chain in after] == [28, 28]


def test_a_moved_run_on_gauge_files_resumes(project):
    with pytest.warns(UserWarning, match="2 file.*same names"):
        before, after = resume(project / "files", files=str(project / "fields/lat.*"))
    assert [chain.steps for chain in before] == [1, 1, 0, 0]
    plaquettes = [chain.series["plaquette"].item() for chain in after]
    assert plaquettes == pytest.approx([0.58013184, 0.76390468, 0.51501029, 0.51145484])


def test_a_run_goes_on_with_the_hmc_that_it_began_with(project):
    tables = dos.read_samples(project / "canonical").run.as_dict()
    assert tables["hmc"].pop("algorithm") == 1
    assert dos.run(tables, project / "canonical", report=False).run.hmc.algorithm == 1
    assert dos.run(tables, project / "new", report=False).run.hmc.algorithm == 2
