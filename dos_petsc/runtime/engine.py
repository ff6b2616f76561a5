"""PETSc, SLEPc and MPI, started once. Every other module takes them from here.

The first import is collective over all ranks. It raises InputError, with the fix, if there is no
PETSc with complex scalars or if mpiexec belongs to another MPI. PETSc's command line is what
`options.set_arguments` was given, never `sys.argv`.
"""

import atexit
import sys
from types import TracebackType

from dos_petsc.errors import InputError
from dos_petsc.runtime import command_line, discovery, launch, open_mpi, threads

threads.use_one_blas_thread()
discovery.load_bindings()

import petsc4py  # noqa: E402
import slepc4py  # noqa: E402
from mpi4py import MPI  # noqa: E402

__all__ = ["MPI", "PETSc", "SLEPc", "mpi_version"]


def mpi_version() -> str:
    """The MPI library's name and version, such as "Open MPI 4.1.4"."""
    name, version = MPI.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def _start_mpi() -> None:
    if not MPI.Is_initialized():
        with open_mpi.lone_defaults():
            MPI.Init_thread(MPI.THREAD_FUNNELED)
    started = launch.current()
    if started is None or started.size == 1 or MPI.COMM_WORLD.size > 1:
        return
    fix = (
        f"that mpiexec does not belong to {mpi_version()}, which PETSc was built with. "
        "Use the one that does; `dos-petsc doctor` names it."
        if started.program == "mpiexec"
        else f"{started.program} did not connect them to {mpi_version()}. Start them with mpiexec, "
        "or name a process interface that this MPI has, as in `srun --mpi=pmix`."
    )
    raise InputError(
        f"{started.program} started {started.size} processes, but each finds itself alone: {fix} "
        f"If each is meant to work alone, in a folder of its own, unset {started.size_variable}."
    )


def _start_petsc() -> None:
    try:
        # PETSc's signal handlers would turn a closed pipe or a scheduler's SIGTERM into a crash.
        slepc4py.init(["dos-petsc", "-no_signal_handler", *command_line.WORDS])
    except petsc4py.PETSc.Error as error:
        raise InputError(
            f"PETSc could not start with the options {' '.join(command_line.WORDS)!r}. "
            "Check them, any file that they name, and the variable PETSC_OPTIONS."
        ) from error
    petsc4py.PETSc.Options().delValue("no_signal_handler")


def _abort_on_uncaught_exceptions() -> None:
    """A rank that died alone would leave the others waiting for it for ever."""
    report = sys.excepthook

    def report_and_abort(
        kind: type[BaseException], error: BaseException, traceback: TracebackType | None
    ) -> None:
        report(kind, error, traceback)
        sys.stderr.flush()
        MPI.COMM_WORLD.Abort(1)

    sys.excepthook = report_and_abort


_start_mpi()
if MPI.COMM_WORLD.size > 1:
    _abort_on_uncaught_exceptions()
_start_petsc()

from petsc4py import PETSc  # noqa: E402
from slepc4py import SLEPc  # noqa: E402


@atexit.register
def _finalize_before_python() -> None:
    """Left to itself PETSc ends after Python, and crashes on any solver that was not closed."""
    if PETSc.Sys.isFinalized():
        return
    # Otherwise only the ranks that hold dropped objects collect them, and wait for the rest.
    PETSc.garbage_cleanup()
    SLEPc._finalize()
    PETSc._finalize()
