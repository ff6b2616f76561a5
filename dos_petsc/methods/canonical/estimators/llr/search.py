"""The Robbins-Monro search of `llr`, for the λ at which the mean of θ is the midpoint.

In an interval of width Δ a flat distribution has the variance Δ² / 12, so step n is

    λ → λ − 12 (θ − θ_mid) / [Δ² (n + n₀)].

Robbins and Monro, Ann. Math. Stat. 22 (1951) 400; Langfeld, Lucini and Rago, arXiv:1204.3243.
"""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from dos_petsc.runner.chain import Arrays, Chain


class TiltedChain(Chain, Protocol):
    """A chain in an interval of theta, whose weight exp(lam theta) may change between steps."""

    lam: float

    def position(self) -> float:
        """The mean of theta over the last step."""


class Search:
    """A chain that moves its own lambda. Rows also hold the `lam` at which they were sampled."""

    def __init__(self, chain: TiltedChain, lower: float, upper: float, head_start: int) -> None:
        """`head_start` is n₀: the steps that the first λ counts for. It damps the early moves."""
        self._chain = chain
        self._middle, self._width = (lower + upper) / 2, upper - lower
        self._head_start = head_start

    @property
    def field(self) -> Any:
        """The links, for users' observables."""
        return getattr(self._chain, "field", None)

    def step(self, index: int) -> Mapping[str, Any]:
        """Update, then move lambda by Newton's step over the number of steps so far."""
        lam = self._chain.lam
        row = self._chain.step(index)
        newton = 12 * (self._chain.position() - self._middle) / self._width**2
        self._chain.lam = lam - newton / (index + 1 + self._head_start)
        return {**row, "lam": lam} if row else row

    def state(self) -> Arrays:
        """The chain's state and its lambda."""
        return {**self._chain.state(), "search_lam": np.array(self._chain.lam)}

    def restore(self, state: Arrays) -> None:
        """Go on from what `state` gave."""
        self._chain.restore({key: value for key, value in state.items() if key != "search_lam"})
        self._chain.lam = float(state["search_lam"])

    def close(self) -> None:
        """Close the chain."""
        self._chain.close()
