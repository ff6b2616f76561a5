"""Shares progress and requests to stop between all ranks, by non-blocking reductions."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from dos_petsc.runtime.engine import MPI
from dos_petsc.runtime.together import wait_idly

PERIOD = 0.05


class Heartbeat:
    """Repeated non-blocking sums of the steps done, the requests to stop and the idle ranks.

    Every rank of `comm` makes one, calls `poll` between its steps, and then `finish`.
    """

    def __init__(self, comm: Any, show: Callable[[int], None]) -> None:
        self.stop = False
        """Whether some rank has asked to stop."""
        self._comm = comm
        self._show = show
        self._mine = np.zeros(3, np.int64)
        self._sums = np.zeros(3, np.int64)
        self._request: Any = None
        self._due = 0.0

    def poll(self, steps: int, stop: bool) -> None:
        """Pass on how many steps this rank has done, and whether it wants to stop."""
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + PERIOD
        if self._request is None:
            self._start(steps, stop, idle=False)
        if self._request.Test():
            self._learn()

    def finish(self, steps: int, stop: Callable[[], bool]) -> int:
        """Wait until every rank is idle, and give the steps that they did together."""
        while True:
            if self._request is None:
                self._start(steps, stop(), idle=True)
            wait_idly(self._request)
            self._learn()
            done, _, idle = self._sums
            if idle == self._comm.size:
                return int(done)

    def _start(self, steps: int, stop: bool, idle: bool) -> None:
        self._mine[:] = steps, stop, idle
        self._request = self._comm.Iallreduce(self._mine, self._sums, MPI.SUM)

    def _learn(self) -> None:
        self._request = None
        self.stop = self.stop or bool(self._sums[1])
        self._show(int(self._sums[0]))
