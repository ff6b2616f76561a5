"""The chains of combined runs, sorted by the intervals that their runs had."""

from collections.abc import Sequence

import numpy as np

from dos_petsc.io.store import ChainSamples
from dos_petsc.stats.statistics import Floats

RUN = "run"
"""The parameter that numbers the run from which a chain comes, where runs are combined."""


def by_intervals(chains: Sequence[ChainSamples]) -> list[tuple[Floats, list[ChainSamples]]]:
    """Each set of edges with its chains, which one fit can take together.

    A set whose chains have measured nothing is left out, unless all are.
    """
    runs: dict[int, list[ChainSamples]] = {}
    for chain in chains:
        runs.setdefault(chain.parameters.get(RUN, 0), []).append(chain)
    groups: dict[tuple[float, ...], list[ChainSamples]] = {}
    for own in runs.values():
        edges = np.unique([[one.parameters["lower"], one.parameters["upper"]] for one in own])
        groups.setdefault(tuple(edges), []).extend(own)
    found = [(np.array(edges), group) for edges, group in groups.items()]
    return [pair for pair in found if any(one.series for one in pair[1])] or found[:1]


def sample_count(chains: Sequence[ChainSamples], name: str) -> int:
    """The entries of this series, in all chains."""
    return sum(np.size(chain.series.get(name, ())) for chain in chains)
