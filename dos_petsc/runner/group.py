"""Runs chains one after another on the ranks that share a lattice, with checkpoints.

All calls are collective over the group. Its ranks have clocks and signals of their own, so they
agree after every step on what to do next.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

from dos_petsc.io.store.archive import Archive, Record
from dos_petsc.runner.chain import RESUMING, Chain
from dos_petsc.runner.heartbeat import Heartbeat
from dos_petsc.runner.journal import Journal
from dos_petsc.runner.states import read_state
from dos_petsc.runner.stopping import StopRequest
from dos_petsc.runtime.engine import MPI

_SAVE, _STOP = 1, 2


@dataclass(frozen=True)
class Turn:
    """One pass over the chains of a stage, which brings each from its checkpoint to step `goal`."""

    stage: str
    make_chain: Callable[[int], Chain]
    checkpoints: list[Record | None]
    goal: int


class Group:
    """The ranks that share one lattice, for the length of one turn."""

    def __init__(
        self, lattice: Any, journal: Journal, request: StopRequest, heartbeat: Heartbeat
    ) -> None:
        self.steps = 0
        """The steps done, counted on the group's first rank alone."""
        self._lattice = lattice
        self._comm = lattice.comm
        self._shared = lattice.comm.size > 1
        self._counts = int(lattice.comm.rank == 0)
        self._journal = journal
        self._request = request
        self._heartbeat = heartbeat

    def work(self, turn: Turn, chains: Iterator[int]) -> None:
        """Run the chains that the first rank draws from `chains`, and leave them all stored."""
        while not self._decide_together() & _STOP:
            number = self._comm.bcast(next(chains, None) if self._comm.rank == 0 else None)
            if number is None:
                break
            token = RESUMING.set(turn.checkpoints[number] is not None)
            try:
                chain = turn.make_chain(number)
            finally:
                RESUMING.reset(token)
            try:
                self._advance(turn, number, chain)
            except Exception:
                if not self._shared:  # Closing is collective, and the others may not have failed.
                    chain.close()
                raise
            chain.close()
        self._journal.commit()

    def _advance(self, turn: Turn, number: int, chain: Chain) -> None:
        start = 0
        if (checkpoint := turn.checkpoints[number]) is not None:
            start = checkpoint.stop
            with closing(Archive(checkpoint.path)) as archive:
                chain.restore(read_state(archive, checkpoint.state or {}, self._lattice))
        journal = self._journal
        journal.open(turn.stage, number, start)
        for index in range(start, turn.goal):
            began = time.monotonic()
            journal.add(chain.step(index))
            seconds = time.monotonic() - began
            self.steps += self._counts
            self._request.check_time(seconds)
            actions = self._decide_together(seconds)
            if actions & _STOP or index + 1 == turn.goal:
                break
            if actions & _SAVE:
                journal.close(chain.state())
                journal.commit(last_goes_on=True)
                journal.open(turn.stage, number, index + 1)
        journal.close(chain.state())
        if actions or self._decide_together():
            journal.commit()

    def _decide_together(self, next_step: float = 0.0) -> int:
        stop = bool(self._request.reason)
        self._heartbeat.poll(self.steps, stop)
        actions = _STOP * (stop or self._heartbeat.stop) | _SAVE * self._journal.due(next_step)
        return int(self._comm.allreduce(actions, MPI.BOR)) if self._shared else actions
