"""One invocation of `run`: it locks the output folder, samples, and finishes or checkpoints."""

import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from dos_petsc.errors import InputError, RunError
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import folder
from dos_petsc.io.store.lock import folder_lock
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.runner.stages import Settings, StageRunner
from dos_petsc.runner.stopping import Stopped
from dos_petsc.runtime import options, provenance
from dos_petsc.runtime.together import on_root

Method = Callable[[Run, StageRunner], None]


@contextmanager
def holding(directory: Path, comm: Any) -> Iterator[None]:
    """Keep other runs out of a folder. Entering is collective."""
    with ExitStack() as stack:
        on_root(comm, lambda: stack.enter_context(folder_lock(directory)))
        yield


def sample_into(directory: Path, run: Run, method: Method, comm: Any, settings: Settings) -> bool:
    """Complete the samples in a folder that is held, or raise `Stopped`. Collective.

    Tells whether there was anything left to do.
    """
    world = comm.Dup()
    group = world.Split(world.rank // run.lattice.ranks)
    lattice = Lattice(run.lattice.shape, group, run.lattice.grid)
    finished = on_root(comm, lambda: folder.begin(directory, run, list(settings.observables)))
    stopped = None if finished else _sample(directory, run, method, world, lattice, settings)
    # Not in a `finally`: these are collective, and an error may be this rank's alone.
    lattice.close()
    group.Free()
    world.Free()
    if stopped is not None:
        raise stopped
    return not finished


def _sample(
    directory: Path, run: Run, method: Method, comm: Any, lattice: Lattice, settings: Settings
) -> Stopped | None:
    session = _Session(comm)
    settings = replace(settings, header=lambda: {"sessions": session.record()})
    runner = StageRunner(comm, lattice, directory, session.name, settings)
    try:
        with session.noting_warnings():
            method(run, runner)
    except Stopped as stopped:
        return stopped
    except (InputError, RunError):
        if comm.rank == 0:
            with suppress(InputError, RunError, OSError):
                folder.discard_if_empty(directory)
        raise
    session.share_warnings()
    runner.finish(session.record())
    return None


class _Session:
    """What the store keeps about this command."""

    def __init__(self, comm: Any) -> None:
        started = comm.bcast(datetime.now(UTC))
        self.name: str = comm.bcast(f"{started:%Y%m%dT%H%M%S%f}-{uuid.uuid4().hex[:4]}")
        self._comm = comm
        self._clock = time.monotonic()
        self._warnings: dict[str, None] = {}
        self._facts = {
            "started": started.isoformat(timespec="seconds"),
            "ranks": comm.size,
            "versions": provenance.versions(),
            "solver_options": options.in_effect(),
        }

    def record(self) -> dict[str, Any]:
        seconds = time.monotonic() - self._clock
        return {self.name: self._facts | {"seconds": seconds, "warnings": list(self._warnings)}}

    @contextmanager
    def noting_warnings(self) -> Iterator[None]:
        """Keep the warnings that are meant for users, as well as showing them on rank 0."""
        show = warnings.showwarning

        def note(message: Warning | str, category: type[Warning], *place: Any) -> None:
            for_users = issubclass(category, UserWarning)
            if not for_users or (self._comm.rank == 0 and str(message) not in self._warnings):
                show(message, category, *place)
            if for_users:
                self._warnings[str(message)] = None

        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = note  # type: ignore[assignment]
            yield

    def share_warnings(self) -> None:
        for texts in self._comm.allgather(self._warnings):
            self._warnings |= texts
