"""An exception or a Ctrl-C in a call back from the kernels or from PETSc reaches the caller."""

from contextlib import closing

import pytest

from dos_petsc.solvers.dirac import DiracSolver
from dos_petsc.solvers.eigenvalues import extreme_eigenvalue
from support.fields import random_spinors
from support.mpi import run_python
from support.solver_cases import operator, petsc_options, some_links

SPLIT = """
import signal
from contextlib import closing
import dos_petsc as dos
from dos_petsc.lattice.halo import Halo

calls_left = {}

def failing(name):
    sound = getattr(Halo, name)
    def callback(*arguments):
        if name in calls_left:
            calls_left[name] -= 1
            if calls_left[name] == 0:
                raise failure
        sound(*arguments)
    setattr(Halo, name, callback)

failing("exchange"), failing("sum")

def split_operator():
    field = dos.GaugeField(dos.Lattice((8, 8), dos.MPI.COMM_WORLD.Dup()))
    field.randomize(dos.Stream(1))
    return dos.DiracOperator(field, 0.01), dos.Stream(1).spinors("b", field.lattice.sites, 1)
"""

ON_ALL_RANKS = """
dos.PETSc.Options()["halo_exchange"] = "petsc"
for failure in (MemoryError, KeyboardInterrupt):
    for name, count in (("exchange", 7), ("exchange", 8), ("sum", 5)):
        dirac, b = split_operator()
        calls_left = {name: count}
        try:
            with closing(dirac.field.lattice), closing(dos.DiracSolver(dirac)) as solver:
                solver.solve(b)
        except failure:
            pass
        else:
            raise SystemExit(f"{failure} in {name} was swallowed")
        try:
            dirac.apply(b)
        except dos.RunError as error:
            print(error)

dos.PETSc.Options().delValue("halo_exchange")
dirac, b = split_operator()
dirac.field.lattice._layout.halo._peers[0].rank = 7  # MPI refuses a rank that is not there
try:
    with closing(dirac.field.lattice), closing(dos.DiracSolver(dirac)) as solver:
        solver.solve(b)
except dos.MPI.Exception as error:
    assert error.Get_error_class() == dos.MPI.ERR_RANK
try:
    dirac.apply(b)
except dos.RunError as error:
    print(error)
"""

MPI_ERROR_ON_ONE_RANK = """
dirac, b = split_operator()
if dos.MPI.COMM_WORLD.rank == 1:
    dirac.field.lattice._layout.halo._peers[0].rank = 7
with closing(dirac.field.lattice), closing(dos.DiracSolver(dirac)) as solver:
    solver.solve(b)
"""

ON_ONE_RANK = """
dirac, b = split_operator()
if dos.MPI.COMM_WORLD.rank == 1:
    # The timer runs out in C or in MPI, as a Ctrl-C does.
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_REAL, 0.05)
with closing(dirac.field.lattice), closing(dos.DiracSolver(dirac)) as solver:
    while True:
        solver.solve(b)
"""


def test_a_failure_on_all_ranks_is_raised_and_ends_the_use_of_the_lattice():
    done = run_python(SPLIT + ON_ALL_RANKS, ranks=2, timeout=60)
    assert done.stdout.count("out of step") == 2 * 7


@pytest.mark.slow
def test_an_mpi_error_on_one_rank_ends_the_job():
    done = run_python(SPLIT + MPI_ERROR_ON_ONE_RANK, ranks=2, status=1, timeout=60)
    assert "invalid rank" in done.stderr.lower()


@pytest.mark.parametrize("way", ["shared", pytest.param("petsc", marks=pytest.mark.slow)])
def test_a_ctrl_c_on_one_rank_ends_the_job(way):
    env = {"PETSC_OPTIONS": f"-halo_exchange {way}"}
    done = run_python(SPLIT + ON_ONE_RANK, ranks=2, status=1, timeout=60, env=env)
    assert "KeyboardInterrupt" in done.stderr
    assert "Exception ignored" not in done.stderr


def fail_soon(dirac, failure, calls):
    """Make the operator raise at a later use, which lies inside PETSc's solver."""
    sound, left = dirac._kernel.current, iter(range(calls))

    def current(*arguments, **keywords):
        if next(left, None) is None:
            raise failure
        return sound(*arguments, **keywords)

    dirac._kernel.current = current


@pytest.mark.parametrize("failure", [KeyboardInterrupt, MemoryError])
@pytest.mark.parametrize(("kind", "calls"), [("fused", 1), ("cg", 6), ("gmres", 6), ("bcgs", 6)])
def test_a_failure_inside_a_ksp(failure, kind, calls):
    with petsc_options({"t_ksp_type": kind}), operator((4, 4), some_links((4, 4)), 0.1) as dirac:
        fail_soon(dirac, failure, calls)
        with pytest.raises(failure), closing(DiracSolver(dirac, "t_")) as solver:
            solver.solve(random_spinors(1, 16))


@pytest.mark.parametrize("failure", [KeyboardInterrupt, MemoryError])
def test_a_failure_inside_an_eigensolver(failure):
    with operator((4, 4), some_links((4, 4)), 0.1) as dirac:
        fail_soon(dirac, failure, 6)
        with pytest.raises(failure):
            extreme_eigenvalue(dirac.matrix("K"), "smallest")
