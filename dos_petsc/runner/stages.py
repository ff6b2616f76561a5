"""Runs the stages of a method: sets of chains, such as a pilot run and the main one.

All calls are collective over all ranks.
"""

import json
import shutil
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dos_petsc.errors import RunError
from dos_petsc.io.store import ChainSamples, folder
from dos_petsc.io.store.archive import OpenArchives, Record
from dos_petsc.io.store.catalog import PARTS, History
from dos_petsc.io.store.samples import read_chain
from dos_petsc.runner.chain import Chain, Parameters
from dos_petsc.runner.claims import claimed
from dos_petsc.runner.group import Group, Turn
from dos_petsc.runner.heartbeat import Heartbeat
from dos_petsc.runner.journal import Journal
from dos_petsc.runner.observables import Observables, observed
from dos_petsc.runner.stopping import Stopped, StopRequest
from dos_petsc.runtime.engine import MPI
from dos_petsc.runtime.together import on_root

Progress = Callable[[str, int, int], None]
"""Called often on rank 0, as progress(stage, steps done, steps in all)."""

MAX_TURNS = 4
MIN_TURN_STEPS = 500


@dataclass(frozen=True)
class Settings:
    """How to run. None of it changes what a chain samples."""

    checkpoint_every: float = 60.0
    stop: StopRequest = field(default_factory=StopRequest)
    progress: Progress | None = None
    observables: Observables = field(default_factory=dict)
    header: Callable[[], Mapping[str, Any]] = dict
    """Gives what each checkpoint says of the command that wrote it."""


class StageRunner:
    """Runs stages into a store that exists and is locked. `name` is a new prefix for its files.

    `lattice.comm` is this rank's group: consecutive ranks of `comm`, all groups of one size.
    """

    def __init__(
        self, comm: Any, lattice: Any, directory: Path, name: str, settings: Settings
    ) -> None:
        self.lattice = lattice
        self.directory = directory
        self._comm = comm
        self._name = name
        self._settings = settings
        self._group, self._groups = comm.rank // lattice.comm.size, comm.size // lattice.comm.size
        self._goals: dict[str, tuple[int, int]] = {}
        self._written: set[str] = set()  # by any rank, whatever the folder's listing says
        stem = directory / PARTS / f"{name}-group{self._group}"
        self._journal = Journal(stem, lattice, settings.checkpoint_every, settings.header)

    def run_stage(
        self,
        name: str,
        chains: Sequence[Parameters],
        make_chain: Callable[[int, Parameters], Chain],
        steps: int,
    ) -> None:
        """Bring each chain to `steps` steps, going on from what is stored, or raise `Stopped`."""
        if name in self._goals:
            raise RunError(f"the stage {name!r} was run twice")
        self._goals[name] = len(chains), 0
        part = f"{self._name}-stage{len(self._goals)}"
        self._written.add(f"{part}.h5")
        plain = json.loads(json.dumps([dict(one) for one in chains], default=lambda x: x.item()))
        on_root(self._comm, lambda: folder.declare_stage(self.directory, part, name, plain, steps))

        def make(number: int) -> Chain:
            chain = make_chain(stream_key(name, number), chains[number])
            return observed(chain, self._settings.observables)

        # Long chains advance in turns, so that an unfinished run has samples from all of them.
        turns = min(max(steps // MIN_TURN_STEPS, 1), MAX_TURNS) if len(chains) > 1 else 1
        for turn in range(1, turns + 1):
            checkpoints = on_root(self._comm, lambda: self._checkpoints(name))
            claims = self.directory / PARTS / f"{part}-claims{turn}"
            self._run_turn(Turn(name, make, checkpoints, steps * turn // turns), steps, claims)
            self._goals[name] = len(chains), steps * turn // turns
            on_root(self._comm, lambda: folder.tidy(self.directory, self._goals, self._written))

    def finish(self, sessions: Mapping[str, Any]) -> None:
        """Mark the run as finished, once every step of every stage is seen to be stored."""
        on_root(
            self._comm, lambda: folder.finish(self.directory, sessions, self._goals, self._written)
        )

    def declared(self, name: str) -> list[Parameters]:
        """The parameters of the chains that the store has for a stage, on every rank."""
        return on_root(self._comm, lambda: [one.parameters for one in self._histories(name)])

    def samples(self, name: str) -> list[ChainSamples]:
        """The samples of a finished stage, on every rank."""

        def read() -> list[ChainSamples]:
            with closing(OpenArchives()) as archives:
                return [read_chain(one, archives) for one in self._histories(name)]

        return on_root(self._comm, read)

    def _checkpoints(self, stage: str) -> list[Record | None]:
        return [history.checkpoint for history in self._histories(stage)]

    def _histories(self, stage: str) -> list[History]:
        return folder.histories(self.directory, stage, self._written)

    def _run_turn(self, turn: Turn, steps: int, claims: Path) -> None:
        starts = [0 if checkpoint is None else checkpoint.stop for checkpoint in turn.checkpoints]
        behind = [number for number, start in enumerate(starts) if start < turn.goal]
        if not behind:
            return
        before, request, progress = sum(starts), self._settings.stop, self._settings.progress

        def show(done: int) -> None:
            if progress is not None and self._comm.rank == 0:
                progress(turn.stage, before + done, steps * len(starts))

        show(0)
        heartbeat = Heartbeat(self._comm, show)
        group = Group(self.lattice, self._journal, request, heartbeat)
        group.work(turn, claimed(behind, self._group, self._groups, claims))
        done = heartbeat.finish(group.steps, lambda: bool(request.reason))
        self._written.update(*self._comm.allgather(self._journal.hand_over()))
        if self._comm.rank == 0:
            shutil.rmtree(claims, ignore_errors=True)
        if done < sum(turn.goal - starts[number] for number in behind):
            raise Stopped(self._comm.allreduce(request.reason, MPI.MAX))


def stream_key(stage: str, chain: int) -> int:
    """The key of a chain's random streams. It depends on no other stage, nor on their order."""
    return chain if stage == "main" else (zlib.crc32(stage.encode()) >> 1 << 32) + chain
