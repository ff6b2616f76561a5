"""Replica exchange: chains with neighbouring weights that swap their configurations.

Rung k has the weight exp(−c_k · A[U]) times a factor that all share. Two rungs i and j swap with
the probability min(1, exp[(c_i − c_j) · (A[U_i] − A[U_j])]), which keeps the product of all
weights. A configuration so changes phase where that is easy, and returns to where it is not.
These tries cost nothing beside a trajectory, so each step makes several sweeps over all pairs:
Chodera and Shirts, J. Chem. Phys. 135 (2011) 194110.

The whole ladder is one `Chain`, so that it needs no messages between groups of ranks and can stop
after any step. All calls are collective.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from dos_petsc.io.store.ladders import of_rung, with_prefix
from dos_petsc.lattice.random import Stream
from dos_petsc.runner.chain import Arrays, Chain, Parameters

_KEY_STRIDE = 1 << 64  # beyond the key of any chain
_SWEEPS = 5


class Rung(Chain, Protocol):
    """A chain that can take part in exchanges."""

    def factors(self) -> NDArray[np.float64]:
        """c, the numbers in which its weight differs from that of the other rungs."""

    def actions(self) -> NDArray[np.float64]:
        """A, what they multiply, on its present configuration."""

    def swap(self, other: Any) -> None:
        """Exchange configurations with another rung."""


class Ladder:
    """A step tries exchanges, and then makes a step of every rung.

    Each measured row gains `exchange_tried` and `exchange_accepted`, for the first try with the
    next rung, and `replica`, the rung at which its configuration's history began.
    """

    def __init__(
        self,
        seed: int,
        key: int,
        rungs: Sequence[Parameters],
        make_rung: Callable[[int, Parameters], Rung],
    ) -> None:
        self._seed, self._key = seed, key
        with ExitStack() as stack:
            self._rungs = [
                stack.enter_context(closing(make_rung(key + number * _KEY_STRIDE, parameters)))
                for number, parameters in enumerate(rungs)
            ]
            self._parts = stack.pop_all()
        self.chains: list[Chain] = list(self._rungs)
        """What makes the steps: the rungs, or wrappers that measure more on them."""
        self._replicas = list(range(len(rungs)))

    def step(self, index: int) -> Mapping[str, Any]:
        accepted = self._exchange(Stream(self._seed, self._key, index))
        rows: dict[str, Any] = {}
        for number, chain in enumerate(self.chains):
            if row := chain.step(index):
                exchange = {
                    "exchange_tried": number in accepted,
                    "exchange_accepted": accepted.get(number, False),
                    "replica": self._replicas[number],
                }
                rows |= with_prefix({**row, **exchange}, number)
        return rows

    def state(self) -> Arrays:
        state: Arrays = {"replicas": np.array(self._replicas)}
        for number, chain in enumerate(self.chains):
            state |= with_prefix(chain.state(), number)
        return state

    def restore(self, state: Arrays) -> None:
        self._replicas = state["replicas"].tolist()
        for number, chain in enumerate(self.chains):
            chain.restore(of_rung(state, number))

    def close(self) -> None:
        self._parts.close()

    def _exchange(self, stream: Stream) -> dict[int, bool]:
        """Permute the configurations. Gives the outcome of each pair's first try."""
        count = len(self._rungs)
        factors = [rung.factors() for rung in self._rungs]
        actions = [rung.actions() for rung in self._rungs]
        order, first = list(range(count)), dict[int, bool]()
        for sweep in range(_SWEEPS):
            for i in (*range(0, count - 1, 2), *range(1, count - 1, 2)):
                j = i + 1
                ln_ratio = (factors[i] - factors[j]) @ (actions[order[i]] - actions[order[j]])
                accepted = math.log(stream.uniform(f"exchange/{sweep}/{i}")) < ln_ratio
                first.setdefault(i, bool(accepted))
                if accepted:
                    order[i], order[j] = order[j], order[i]
        self._bring([self._replicas[source] for source in order])
        return first

    def _bring(self, replicas: Sequence[int]) -> None:
        """Swap configurations until these replicas are on the rungs."""
        for i, replica in enumerate(replicas):
            if (j := self._replicas.index(replica)) != i:
                self._rungs[i].swap(self._rungs[j])
                self._replicas[i], self._replicas[j] = replica, self._replicas[i]
