"""One group of ranks at work: it takes chain after chain as far as asked, or until told to stop.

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
class Leg:
    """The task of bringing the chains of a stage from their checkpoints to step `goal`."""

    stage: str
    make_chain: Callable[[int], Chain]
    checkpoints: list[Record | None]
    goal: int


class Group:
    """The ranks that share one lattice, for the length of one leg."""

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

    def work(self, leg: Leg, chains: Iterator[int]) -> None:
        """Run the chains that the first rank draws from `chains`, and leave them all stored."""
        while not self._agree() & _STOP:
            number = self._comm.bcast(next(chains, None) if self._comm.rank == 0 else None)
            if number is None:
                break
            token = RESUMING.set(leg.checkpoints[number] is not None)
            try:
                chain = leg.make_chain(number)
            finally:
                RESUMING.reset(token)
            try:
                self._advance(leg, number, chain)
            except Exception:
                if not self._shared:  # Closing is collective, and the others may not have failed.
                    chain.close()
                raise
            chain.close()
        self._journal.commit()

    def _advance(self, leg: Leg, number: int, chain: Chain) -> None:
        start = 0
        if (checkpoint := leg.checkpoints[number]) is not None:
            start = checkpoint.stop
            with closing(Archive(checkpoint.path)) as archive:
                chain.restore(read_state(archive, checkpoint.state or {}, self._lattice))
        journal = self._journal
        journal.open(leg.stage, number, start)
        for index in range(start, leg.goal):
            began = time.monotonic()
            journal.add(chain.step(index))
            seconds = time.monotonic() - began
            self.steps += self._counts
            self._request.check_time(seconds)
            orders = self._agree(seconds)
            if orders & _STOP or index + 1 == leg.goal:
                break
            if orders & _SAVE:
                journal.close(chain.state())
                journal.commit(last_goes_on=True)
                journal.open(leg.stage, number, index + 1)
        journal.close(chain.state())
        if orders or self._agree():
            journal.commit()

    def _agree(self, next_step: float = 0.0) -> int:
        stop = bool(self._request.reason)
        self._heartbeat.poll(self.steps, stop)
        orders = _STOP * (stop or self._heartbeat.stop) | _SAVE * self._journal.due(next_step)
        return int(self._comm.allreduce(orders, MPI.BOR)) if self._shared else orders
