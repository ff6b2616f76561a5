"""An output folder through its life: moved, extended, read-only and full."""

import errno
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import dos_petsc as dos
from dos_petsc.errors import InputError, RunError
from dos_petsc.io.gauge import write_links
from dos_petsc.runner.stopping import Stopped
from support.dense_spectral import random_links
from support.toy_runs import numbers

COMMON = "[lattice]\nshape = [2, 2]\n[fermions]\nmass = 0.5\n"
STARTED = '[gauge]\nbeta = 3\nstart = "fields/lat.0"\n[hmc]\nthermalization = 2\n'
RUNS = {
    "ensemble": STARTED + "[ensemble]\nmeasurements = 10",
    "canonical": STARTED + "[canonical]\nintervals = 1\nlambdas = [-1, 1]\nmeasurements = 10",
    "grand_canonical": STARTED + "[grand_canonical]\nmu = 0.49\nx_max = 1\nintervals = 1\n"
    "lambdas = [-1, 1]\nmeasurements = 10",
    "files": '[gauge]\nfield = "files"\nfiles = "fields/lat.*"\n[canonical]',
}


def add_field(project, number, seed=0):
    links = random_links((2, 2), np.random.default_rng([number, seed]), 1.0)
    write_links(project / f"fields/lat.{number}", links, (2, 2), "hdf5")


def make_project(project, kind):
    (project / "fields").mkdir(parents=True)
    for number in range(3):
        add_field(project, number)
    (project / "run.toml").write_text(COMMON + RUNS[kind])
    return project


def run(project, *overrides, output="out", report=False, **more):
    return dos.run(
        project / "run.toml", project / output, overrides=overrides, report=report, **more
    )


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


@pytest.mark.parametrize(
    "method",
    [
        "ensemble",
        *(pytest.param(one, marks=pytest.mark.slow) for one in ("canonical", "grand_canonical")),
    ],
)
def test_a_moved_project_extends_with_and_without_its_start_file(tmp_path, method):
    project = make_project(tmp_path / "here", method)
    run(project, f"{method}.measurements=12", output="whole")
    run(project)
    project = project.rename(tmp_path / "there")
    run(project, f"{method}.measurements=11")
    (project / "fields/lat.0").unlink()
    run(project, f"{method}.measurements=12")
    assert numbers(project / "out") == numbers(project / "whole")


def test_a_chain_that_has_not_begun_needs_the_start_file(tmp_path):
    project = make_project(tmp_path, "canonical")
    with pytest.raises(Stopped):
        run(project, wall_time=0)
    (project / "fields/lat.0").unlink()
    before = contents(project / "out")
    with pytest.raises(InputError, match=r"gauge\.start.*lat\.0"):
        run(project)
    assert contents(project / "out") == before


@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
def test_a_moved_ensemble_is_resumed_and_extended(tmp_path, carry):
    project = make_project(tmp_path / "here [1]", "files")
    with pytest.raises(Stopped):
        run(project, wall_time=0)
    project = Path(carry(project, tmp_path / "there [2]"))
    run(project)
    project = Path(carry(project, tmp_path / "further"))
    add_field(project, 3)
    run(project)
    run(project, output="whole")
    assert numbers(project / "out") == numbers(project / "whole")


@pytest.mark.parametrize("kind", ["ensemble", "files"])
def test_other_fields_of_the_same_names_are_no_move(tmp_path, kind):
    project = make_project(tmp_path / "here", kind)
    run(project)
    project = project.rename(tmp_path / "there")
    add_field(project, 0, seed=1)
    before = contents(project / "out")
    with pytest.raises(InputError, match=r"there/fields/lat\.0 is another file"):
        run(project)
    assert contents(project / "out") == before


def test_a_file_that_was_rewritten_after_its_measurement_draws_a_warning(tmp_path):
    run(make_project(tmp_path, "files"))
    add_field(tmp_path, 1, seed=1)
    with pytest.warns(UserWarning, match=r"lat\.1, were rewritten"):
        run(tmp_path)


@pytest.mark.parametrize("change", ["one less", "one in between"])
def test_a_refused_list_of_files_leaves_the_run_finished(tmp_path, change):
    run(make_project(tmp_path, "files"))
    if change == "one less":
        (tmp_path / "fields/lat.1").unlink()
    else:
        add_field(tmp_path, 3)
        (tmp_path / "fields/lat.3").rename(tmp_path / "fields/lat.1b")
    with pytest.raises(InputError, match="files"):
        run(tmp_path)
    assert dos.read_samples(tmp_path / "out").finished


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    project = make_project(tmp_path_factory.mktemp("reported"), "ensemble")
    run(project, report=True)
    assert list(project.glob("out/figures/*.pdf"))
    (project / "out/figures/mine.png").write_text("the user's own")
    return project


@pytest.fixture
def project(reported):
    """The same folder each time, put back as it was."""
    before = contents(reported / "out")
    yield reported
    shutil.rmtree(reported / "out")
    (reported / "out/figures").mkdir(parents=True)
    for name, content in before.items():
        (reported / "out" / name).write_bytes(content)


def test_new_results_take_the_old_report_away(project):
    run(project, "ensemble.measurements=12")
    left = contents(project / "out")
    assert [name for name in left if name.endswith(("html", "png", "pdf"))] == ["figures/mine.png"]


def test_an_extension_that_stops_keeps_the_results_that_it_had(project):
    before = contents(project / "out")
    with pytest.raises(Stopped):
        run(project, "ensemble.measurements=12", wall_time=0)
    after = contents(project / "out")
    assert {name for name in before if after[name] != before[name]} <= {".lock", "samples.h5"}


def test_a_full_disk_leaves_no_mixture_of_old_and_new_results(project, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    for table in project.glob("out/*.csv"):
        table.write_text("old")
    before = contents(project / "out")
    monkeypatch.setattr(np, "savez_compressed", full)
    with pytest.raises(RunError, match=r"covariances\.npz.*Make room"):
        dos.analyze(project / "out", report=False)
    assert contents(project / "out") == before


def test_a_read_only_folder_is_refused_unharmed(project, monkeypatch):
    def read_only(*_, **__):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    before = contents(project / "out")
    monkeypatch.setattr(os, "access", lambda path, mode: not mode & os.W_OK)
    monkeypatch.setattr(Path, "write_bytes", read_only)
    with pytest.raises(InputError, match="cannot be written to"):
        run(project, "ensemble.measurements=12")
    with pytest.raises(RunError, match=r"cannot write .* Read-only"):
        dos.analyze(project / "out")
    monkeypatch.undo()
    assert dos.load_results(project / "out").finished and contents(project / "out") == before
