"""`field = "files"`: canonical sums from configurations that are already on disk."""

import json

import numpy as np
import pytest

import dos_petsc
from dos_petsc.errors import InputError, RunError
from dos_petsc.fields.su3.files import read_field
from dos_petsc.io.gauge import write_links
from dos_petsc.methods.canonical.estimators.spectral.stored import sampling as files
from support.cli import run_cli
from support.dense_spectral import dense_dirac, random_links

SHAPE, MASS, THETA = (2, 2), 0.4, 0.3


def from_files(pattern, shape=SHAPE, mass=MASS, theta=THETA, **canonical):
    return {
        "lattice": {"shape": list(shape)},
        "fermions": {"mass": mass},
        "gauge": {"field": "files", "files": str(pattern), "theta": theta},
        "canonical": canonical,
    }


def write_ensemble(folder, count, roughness=0.1):
    rng = np.random.default_rng(1)
    fields = [random_links(SHAPE, rng, roughness) for _ in range(count)]
    for number, links in enumerate(fields):
        write_links(folder / f"lat.{number}.h5", links, SHAPE, "hdf5")
    return fields


def test_the_sums_are_those_of_dense_determinants_in_natural_order(tmp_path):
    fields = write_ensemble(tmp_path, 12)
    results = dos_petsc.run(from_files(tmp_path / "lat.*", max_n=6), tmp_path / "out", report=False)
    chains = dos_petsc.read_samples(tmp_path / "out").stages["main"]
    assert [chain.parameters["file"] for chain in chains] == [
        str(tmp_path / f"lat.{number}.h5") for number in range(12)
    ]
    angles = 2 * np.pi * np.arange(32) / 32
    weights = [
        [np.linalg.det(dense_dirac(SHAPE, links, MASS, 0.5j * angle)) ** 2 for angle in angles]
        for links in fields
    ]
    sums = np.fft.fft(weights).real[:, :13:3]
    own = 2 * sums @ np.cos(THETA * np.arange(0, 13, 3)) - sums[:, 0]
    expected = (sums / own[:, None]).sum(axis=0)[:3]
    found = results.table("canonical", "spectral")["ln_z"]
    assert found.value == pytest.approx(np.log(expected / expected[0]), abs=1e-9)
    assert not any("centre sector" in warning for warning in results.warnings)


def test_files_from_the_wrong_theta_draw_a_warning(tmp_path):
    write_ensemble(tmp_path, 3)
    run = from_files(tmp_path / "lat.*", theta=np.pi)
    results = dos_petsc.run(run, tmp_path / "out", report=False)
    assert any("centre sector" in warning for warning in results.warnings)
    assert not results.table("canonical", "spectral")["condensate"].resolved.any()


def test_new_files_extend_a_run_but_a_changed_list_is_refused(tmp_path):
    run = from_files(tmp_path / "lat.*")
    for count in (2, 3):
        write_ensemble(tmp_path, count)
        dos_petsc.run(run, tmp_path / "out", report=False)
        assert len(dos_petsc.read_samples(tmp_path / "out").stages["main"]) == count
    (tmp_path / "lat.0.h5").unlink()
    with pytest.raises(InputError, match="files"):
        dos_petsc.run(run, tmp_path / "out", report=False)


def test_mixed_shapes_are_refused_by_name(tmp_path):
    write_ensemble(tmp_path, 2)
    links = random_links((2, 4), np.random.default_rng(2))
    write_links(tmp_path / "lat.2.h5", links, (2, 4), "hdf5")
    with pytest.raises(InputError, match=r"lat\.2\.h5"):
        dos_petsc.run(from_files(tmp_path / "lat.*"), tmp_path / "out", report=False)


@pytest.mark.slow
def test_a_stopped_run_resumes_on_two_ranks_with_the_same_numbers(tmp_path, monkeypatch):
    write_ensemble(tmp_path, 12)
    path = tmp_path / "files.toml"
    path.write_text(
        f"[lattice]\nshape = [2, 2]\n[fermions]\nmass = {MASS}\n[canonical]\n"
        f'[gauge]\nfield = "files"\nfiles = "lat.*"\ntheta = {THETA}\n'
    )
    dos_petsc.run(path, tmp_path / "whole", report=False)

    def failing(path, *arguments):
        if path.name == "lat.7.h5":
            raise RunError("the disk went away")
        return read_field(path, *arguments)

    monkeypatch.setattr(files, "read_field", failing)
    with pytest.raises(RunError):
        dos_petsc.run(path, tmp_path / "out", report=False, checkpoint_every=0)
    assert (
        sum(chain.steps for chain in dos_petsc.read_samples(tmp_path / "out").stages["main"]) == 7
    )
    run_cli("run", str(path), "--output", str(tmp_path / "out"), "--no-report", ranks=2)
    whole, resumed = (
        json.loads((tmp_path / name / "results.json").read_text()) for name in ("whole", "out")
    )
    assert whole["canonical"]["spectral"][1]["ln_z"] is not None
    assert resumed["canonical"] == whole["canonical"]


@pytest.mark.slow
def test_a_saved_ensemble_agrees_with_a_canonical_run(tmp_path):
    action = {
        "lattice": {"shape": [6, 2]},
        "fermions": {"mass": 0.2},
        "gauge": {"field": "dynamic", "beta": 4.0},
    }
    ensemble = {"ensemble": {"theta": 0.5, "measurements": 3000, "save_every": 4}}
    dos_petsc.run(action | ensemble, tmp_path / "hmc", report=False)
    canonical = {"intervals": 2, "lambdas": 2, "measurements": 600, "max_n": 9, "mu": [0.2]}
    direct = dos_petsc.run(action | {"canonical": canonical}, tmp_path / "direct", report=False)

    def largest_pull(name, mass, theta):
        run = from_files(tmp_path / "hmc/*/chain0.*", (6, 2), mass, theta, max_n=9, mu=[0.2])
        stored, pulls = dos_petsc.run(run, tmp_path / name, report=False), []
        for section in ("canonical", "grand_canonical"):
            for column, ours in list(stored.table(section, "spectral").items())[1:]:
                theirs = direct.table(section, "spectral")[column]
                error = np.hypot(ours.total_error, theirs.total_error) + 1e-12
                pulls.extend((ours.value - theirs.value) / error)
        return np.abs(pulls).max()

    assert largest_pull("right", 0.2, 0.5) < 4
    assert largest_pull("wrong", 0.24, 0.5) > 4
