"""From pilot chains to the intervals and the values of λ of a grand canonical run.

Chains with X left free give the width of ρ. Others, each held near one X, then give
k = −d ln ρ / dx further out, where the tail is exponential and often far heavier than that width
suggests. With λ = k, the distribution ρ(x) e^{λx} of a chain is flat across its interval.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import integrate

from dos_petsc.ffa import lambdas_around
from dos_petsc.io.runfile.schema import GrandCanonical
from dos_petsc.io.store import ChainSamples
from dos_petsc.stats.statistics import Floats

DEPTH = 10.0  # −ln ρ at an x_max that is chosen here
CURVED = 10.0  # width² times the curvature of ln ρ, above which no single λ covers an interval
IN_WIDTHS = (1.0, 2.0, 3.5, 6.0, 11.0)
IN_X_MAX = (0.1, 0.25, 0.45, 0.7, 1.0)


@dataclass(frozen=True)
class PilotSlopes:
    """k = −d ln ρ / dx at rising x, from k(0) = 0 on. It is taken as constant past the last."""

    x: Floats
    k: Floats

    @classmethod
    def from_chains(cls, chains: Sequence[ChainSamples]) -> "PilotSlopes":
        x = np.array([0.0, *(chain.series["x"].mean() for chain in chains)])
        k = np.array([0.0, *(-chain.series["slope"].mean() for chain in chains)])
        # Noise must not pass for a density that stops falling, which would send x_max far out.
        return cls(x, np.concatenate([[0.0], np.maximum(k[1:], 0.3 / x[1:])]))

    def lambdas(self, lower: float, upper: float, count: int) -> Floats:
        """Values of λ with which chains cover this interval."""
        k = np.interp(np.linspace(lower, upper, 9), self.x, self.k)
        if (k[-1] - k[0]) * (upper - lower) < CURVED:
            return lambdas_around(float(k.mean()), upper - lower, count)
        # Each chain then keeps near the x where k = λ. One must see the lower end, where ρ is.
        return np.linspace(k[0], k[-1], count, endpoint=count > 1)

    def edges(self, count: int) -> Floats:
        """Equal steps in √(−ln ρ): equal widths for a Gaussian, and wider ones in a long tail."""
        x = np.union1d(np.linspace(0, self.x[-1], 2000), [self.x[-1] + DEPTH / self.k[-1]])
        depth = integrate.cumulative_trapezoid(np.interp(x, self.x, self.k), x, initial=0)
        edges = np.interp(DEPTH * np.linspace(0, 1, count + 1) ** 2, depth, x)
        digits = 2 - int(np.floor(np.log10(np.diff(edges).min())))
        return np.asarray(np.round(edges, digits), dtype=float)


def needs_pilot(table: GrandCanonical) -> bool:
    return table.x_max is None or isinstance(table.lambdas, int)


def slope_positions(table: GrandCanonical, free: Sequence[ChainSamples]) -> list[float]:
    """The x at which to measure k, given the chains in which X was free."""
    width = float(np.sqrt(np.mean([np.mean(chain.series["x"] ** 2) for chain in free])))
    core = [width * factor for factor in IN_WIDTHS]
    if table.x_max is None:
        return core
    far = [table.x_max * part for part in IN_X_MAX]
    return [x for x in core[::2] if 1.5 * x < far[0]] + far


def windows(table: GrandCanonical, slopes: PilotSlopes) -> list[dict[str, float | int | str]]:
    """The parameters of the main chains. The slopes serve only for what the table leaves open."""
    if isinstance(table.intervals, tuple):
        edges = np.array(table.intervals)
    elif table.x_max is not None:
        edges = np.linspace(0, table.x_max, table.intervals + 1)
    else:
        edges = slopes.edges(table.intervals)
    chains: list[dict[str, float | int | str]] = []
    for interval, (lower, upper) in enumerate(pairwise(edges.tolist())):
        if isinstance(table.lambdas, int):
            lambdas = slopes.lambdas(lower, upper, table.lambdas)
        else:
            lambdas = np.array(table.lambdas, dtype=float)
        for lam in lambdas.tolist():
            chains.append({"interval": interval, "lower": lower, "upper": upper, "lam": lam})
    return chains
