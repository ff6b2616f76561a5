"""What the runner asks of a Markov chain, and what a method asks of the runner."""

from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Protocol

from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]
Parameters = Mapping[str, Any]
"""Numbers and texts, or for a ladder those of each rung."""

RESUMING = ContextVar("RESUMING", default=False)
"""True while the runner makes a chain that it will `restore`, and which so needs no start."""


class Chain(Protocol):
    """One chain. All calls are collective over the ranks that share its lattice.

    Step `index` may depend on the state and on the random streams of that index alone. That is
    why a chain can stop after any step and go on elsewhere with the same numbers.
    """

    def step(self, index: int) -> Mapping[str, Any]:
        """Update once, and give one new row (a number or an array) for each series measured."""

    def state(self) -> Arrays:
        """All that the next step needs.

        A key that starts with `sites/` holds one row for each of this rank's sites, in the order
        of `Lattice.sites`. Every other entry is the same on all ranks.
        """

    def restore(self, state: Arrays) -> None:
        """Go on from what `state` gave."""

    def close(self) -> None:
        """Destroy the chain's PETSc objects."""


class Runner(Protocol):
    """Runs sets of chains, spread over the ranks, into the sample store."""

    lattice: Any
    """This rank's part of the `Lattice` on which its chains live."""
    directory: Path
    """The run's output folder."""

    def run_stage(
        self,
        name: str,
        chains: Sequence[Parameters],
        make_chain: Callable[[int, Parameters], Chain],
        steps: int,
    ) -> None:
        """Bring each chain to `steps` steps, going on from what is stored. Collective.

        `make_chain` takes a key for the random streams, unique in the run, and the parameters.
        """

    def declared(self, name: str) -> list[Parameters]:
        """The parameters of the chains that the store has for a stage. Collective."""

    def samples(self, name: str) -> Sequence[Any]:
        """The `ChainSamples` of a finished stage, on every rank. Collective."""
