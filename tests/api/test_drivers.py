import re

import numpy as np
import pytest

import dos_petsc
from support.mpi import ROOT, run_python

DRIVERS = ROOT / "drivers"


def numbers_in(line):
    return [float(word) for word in re.findall(r"-?\d+\.\d+(?:e[-+]\d+)?", line)]


def test_solver_toolkit():
    done = run_python(DRIVERS / "solver_toolkit.py", "-solve_ksp_converged_reason", ranks=2)
    lines = {line.split(":")[0]: numbers_in(line) for line in done.stdout.splitlines()}
    assert "solve_ solve converged" in done.stdout and lines["residual"][0] < 1e-8
    for name in ("ln det D", "Tr 1/D"):
        by_mumps, by_slepc = lines[name]
        assert by_mumps == pytest.approx(by_slepc, rel=1e-7)
    assert lines["lowest eigenvalue of D^+ D"][0] >= 0.1**2


def test_beta_scan(tmp_path):
    words = [tmp_path, "--betas", 1, 20, "--measurements", 10]
    done = run_python(DRIVERS / "beta_scan.py", *words, ranks=2)
    strong, weak = (numbers_in(line) for line in done.stdout.splitlines() if "+-" in line)
    assert strong[0] < 0.2 and weak[0] > 0.7


def test_custom_observable(tmp_path):
    done = run_python(DRIVERS / "custom_observable.py", tmp_path, "--measurements", 100, ranks=2)
    results = dos_petsc.load_results(tmp_path)
    assert done.stdout.count("loop_2x1") == 1
    for estimator, table in results.analysis.tables["canonical"].items():
        plaquette, small, wide = (table[name] for name in ("plaquette", "loop_1x1", "loop_2x1"))
        np.testing.assert_allclose(small.value, plaquette.value, rtol=1e-6, err_msg=estimator)
        assert 0.05 < wide.value[0] < 0.8 * small.value[0]


def test_own_data_needs_no_petsc():
    program = """
        import runpy, sys
        sys.modules.update(petsc4py=None, slepc4py=None, mpi4py=None)
        runpy.run_path(sys.argv[1], run_name="__main__")
        """
    done = run_python(program, DRIVERS / "own_data.py")
    rows = [numbers_in(line)[-3:] for line in done.stdout.splitlines()[1:5]]
    assert all(abs(value - exact) < 4 * error < 0.05 for value, error, exact in rows)
