import re

import pytest

import dos_petsc
from support.comparisons import assert_close
from support.mpi import ROOT, run_python

DRIVERS = ROOT / "drivers"


def numbers_in(line):
    return [float(word) for word in re.findall(r"-?\d+\.\d+(?:e[-+]\d+)?", line)]


def test_the_parallel_drivers(tmp_path):
    """One mpiexec runs all three, since starting it costs more than they do."""
    program = """
        import runpy, sys
        for line in sys.argv[1:]:
            sys.argv = line.split("|")
            runpy.run_path(sys.argv[0], run_name="__main__")
        """
    done = run_python(
        program,
        f"{DRIVERS}/solver_toolkit.py|-solve_ksp_converged_reason",
        f"{DRIVERS}/beta_scan.py|scan|--betas|1|20|--measurements|5|--thermalization|20",
        f"{DRIVERS}/custom_observable.py|loops|--measurements|50",
        ranks=2,
        cwd=tmp_path,
    )
    check_solver_toolkit(done.stdout)
    check_beta_scan(done.stdout)
    check_custom_observable(done.stdout, dos_petsc.load_results(tmp_path / "loops"))


def check_solver_toolkit(text):
    lines = {line.split(":")[0]: numbers_in(line) for line in text.splitlines()}
    assert "solve_ solve converged" in text and lines["residual"][0] < 1e-8
    for name in ("ln det D", "Tr 1/D"):
        by_mumps, by_slepc = lines[name]
        assert by_mumps == pytest.approx(by_slepc, rel=1e-7)
    assert lines["lowest eigenvalue of D^+ D"][0] >= 0.1**2


def check_beta_scan(text):
    plaquettes = dict(re.findall(r"^ +(1|20) +(\S+) \+-", text, re.MULTILINE))
    assert float(plaquettes["1"]) < 0.2 and float(plaquettes["20"]) > 0.7


def check_custom_observable(text, results):
    assert text.count("loop_2x1 at") == 1
    for estimator in ("ffa", "number", "spectral"):
        table = results.table("canonical", estimator)
        plaquette, small, wide = (table[name] for name in ("plaquette", "loop_1x1", "loop_2x1"))
        rows = plaquette.resolved
        assert list(small.resolved) == list(rows)
        assert_close(small.value[rows], plaquette.value[rows], rtol=1e-6, err_msg=estimator)
        assert 0.05 < wide.value[0] < 0.8 * small.value[0]


def test_own_data_needs_no_petsc():
    program = """
        import runpy, sys
        sys.modules.update(petsc4py=None, slepc4py=None, mpi4py=None)
        runpy.run_path(sys.argv[1], run_name="__main__")
        """
    done = run_python(program, DRIVERS / "own_data.py")
    rows = [numbers_in(line)[-3:] for line in done.stdout.splitlines()[1:5]]
    assert len(rows) == 4
    assert all(abs(value - exact) < 4 * error < 0.05 for value, error, exact in rows)
