"""The entry point: it runs one command, and turns each way of ending into an exit status."""

import atexit
import gc
import io
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any

from dos_petsc.cli import line, messages, streams
from dos_petsc.errors import InputError, RunError
from dos_petsc.runtime import launch, options, threads

_ON_ALL_RANKS = ("run", "measure", "bench", "doctor")
_WITH_PETSC_OPTIONS = ("run", "measure", "bench")
_SECONDS_FOR_RANK_0 = 5.0
_OBJECTS_PER_COLLECTION = 10_000


def main(words: Sequence[str] | None = None) -> int:
    """Run a command line, by default the program's own, and give its exit status."""
    started = time.monotonic()
    threads.use_one_blas_thread()
    if words is None:  # Searching the imported modules for garbage takes half a second.
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        atexit.register(gc.freeze)
    with streams.tolerant(), warnings.catch_warnings():
        messages.show_warnings_plainly()
        try:
            status = _execute(sys.argv[1:] if words is None else words, started)
            streams.check_output()
        except (Exception, KeyboardInterrupt) as error:
            status = _fail(error)
    return status


def _execute(words: Sequence[str], started: float) -> int:
    first = not launch.repeats_rank_0()
    try:
        with redirect_stdout(sys.stdout if first else io.StringIO()):
            arguments, petsc_words = line.parse(words)
    except SystemExit:  # after --help or --version
        return 0
    if arguments.command not in _ON_ALL_RANKS and not first:
        messages.say(
            f"dos-petsc: rank {launch.launched_rank()} of {launch.launched_size()} leaves "
            f"`{arguments.command}` to rank 0; it needs one process."
        )
        return 0
    if petsc_words and arguments.command not in _WITH_PETSC_OPTIONS and first:
        messages.warn(
            f"{' '.join(petsc_words)} was not used: options with one dash are PETSc's, and "
            f"`{arguments.command}` takes none. Its own have two dashes."
        )
    options.set_arguments(petsc_words)
    arguments.started = started
    return int(arguments.execute(arguments))


def _fail(error: BaseException) -> int:
    """Report an error once, however many ranks met it, and leave no rank waiting."""
    status = 2 if isinstance(error, InputError) else 1
    if isinstance(error, KeyboardInterrupt):
        status = 128 + signal.SIGINT
    engine = sys.modules.get("dos_petsc.runtime.engine")
    if engine is None:
        if launch.launched_rank() > 0:
            # Rank 0 most likely has the same to say, and mpiexec then ends this one.
            time.sleep(_SECONDS_FOR_RANK_0)
        _report(error, engine)
        return status

    from dos_petsc.runtime.together import all_ranks_failed

    world = engine.MPI.COMM_WORLD
    if not all_ranks_failed():
        _report(error, engine, f" on rank {world.rank}")
        world.Abort(status)
    if world.rank == 0:
        _report(error, engine)
    world.Barrier()
    return status


def _report(error: BaseException, engine: Any, place: str = "") -> None:
    if isinstance(error, SystemError) and error.__cause__ is not None:
        error = error.__cause__  # slepc4py 3.24 wraps what is raised within its calls.
    text = str(error)
    if isinstance(error, KeyboardInterrupt):
        text = "interrupted"
    elif isinstance(error, MemoryError):
        text = f"out of memory. {error}"
    elif engine is not None and isinstance(error, engine.PETSc.Error):
        text = f"PETSc failed. If you gave it options, check them.\n{error}"
    elif not isinstance(error, InputError | RunError | OSError):
        traceback.print_exception(error)
        text = "this is a fault of dos-petsc. Please report it, with the lines above."
    messages.say(f"dos-petsc: error{place}: {text}")
