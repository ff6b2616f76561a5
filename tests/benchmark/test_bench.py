"""The benchmark and the tuning driver run and report. Their times are never judged here."""

import json
import os

import numpy as np
import pytest
from scipy.special import erfc

from dos_petsc.benchmark.setting import acceptance
from support.cli import run_cli
from support.mpi import ROOT, run_python


def test_acceptance_of_gaussian_energy_changes():
    variance = 0.8
    changes = np.random.default_rng(1).normal(variance / 2, np.sqrt(variance), 100_000)
    assert acceptance(changes) == pytest.approx(erfc(np.sqrt(variance / 8)), abs=0.003)
    assert acceptance([np.inf, 1e4]) == 0


def test_one_section_as_json():
    document = json.loads(run_cli("bench", "--quick", "--only", "memory", "--json").stdout)
    (row,) = document["memory"]
    assert (document["format"], row["lattice"]) == (1, "4x4x4x4")
    assert row["peak_mb"] >= row["interpreter_mb"] > 0


def test_a_missing_milc_is_refused_before_any_work():
    assert "no program" in run_cli("bench", "--milc", "absent", status=2).stderr


@pytest.mark.slow
def test_every_section():
    milc = ["--milc", os.environ["DOS_MILC"]] if "DOS_MILC" in os.environ else []
    tables = run_cli("bench", "--quick", *milc, timeout=900).stdout
    for column in [
        "hop_gflops",
        "baij",
        "gauge_force",
        "smearing",
        "single_gflops",
        "su3_seconds",
        "eigvals_seconds",
        "seconds_tenfold",
    ]:
        assert column in tables
    assert ("milc_seconds" in tables) == bool(milc)


def test_the_tuning_driver_prints_options_that_a_run_takes(tmp_path):
    path = ROOT / "drivers/qcd1d.toml"
    printed = run_python(ROOT / "drivers/tune.py", path, "2").stdout
    assert "failed" not in printed
    short = ["canonical.measurements=20", "canonical.intervals=2", "hmc.thermalization=5"]
    words = [word for setting in short for word in ("--set", setting)]
    words += printed.splitlines()[-1].split()
    done = run_cli("run", path, "--output", tmp_path / "out", "--no-report", *words)
    assert "-hmc_ksp_type" in words
    assert "was not used" not in done.stderr
