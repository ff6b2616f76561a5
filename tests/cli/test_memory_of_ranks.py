"""A rank other than the first has the least memory."""

from support.mpi import run_python

PROGRAM = """
    import sys
    from dos_petsc.cli import main
    from dos_petsc.runner import memory
    from dos_petsc.runtime.engine import MPI
    if MPI.COMM_WORLD.rank == 1:
        memory.machine_limit = lambda: 10**6
    sys.exit(main(["run", "run.toml", "--no-report"]))
"""


def test_a_run_is_refused_for_the_limit_of_any_rank(tmp_path):
    run = "lattice.shape=[2,2]\nfermions.mass=0.5\ngauge.beta=3\nensemble.measurements=2"
    (tmp_path / "run.toml").write_text(run)
    assert "job has 1 MB" in run_python(PROGRAM, ranks=2, cwd=tmp_path, status=2).stderr
