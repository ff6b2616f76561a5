"""The `histogram` estimator: the distribution of theta in one chain that is not restricted.

    Z_N / Z_0 = ⟨cos Nθ⟩,        ⟨J⟩_N = ⟨J cos Nθ⟩ / ⟨cos Nθ⟩.

These Fourier moments are those of the samples themselves, which is a histogram with no bin width
and so with no bias. Only the table of the density needs bins.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from dos_petsc.estimates import Analysis, Estimates
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples
from dos_petsc.methods import signs
from dos_petsc.methods.canonical import plan
from dos_petsc.methods.canonical.moments import Function, conclude, fourier_sums, insertion_series
from dos_petsc.stats import resolution
from dos_petsc.stats.propagation import propagate
from dos_petsc.stats.statistics import MOST_BINS, Floats, autocorrelation, mean, pool

NAME = "histogram"


def analyze(run: Run, chains: Sequence[ChainSamples]) -> Analysis:
    """All sections under `histogram`, from the one chain that each combined run has."""
    chains = [chain for chain in chains if "theta" in chain.series]
    if not chains:
        return Analysis(warnings=[f"{NAME}: its chain has measured nothing yet"])
    chains = [chain for chain in chains if chain.series["theta"].size > 1] or chains
    thetas = [chain.series["theta"].ravel() for chain in chains]
    keys = insertion_series(run, chains)
    insertions = [{name: one.series[key].ravel() for name, key in keys.items()} for one in chains]
    edges = plan.edges(run)
    sums = fourier_sums(run, partial(_estimate, thetas, insertions), list(keys))
    weights = [own.get(signs.INSERTION, 1.0) for own in insertions]
    analysis = conclude(run, NAME, sums, {"x": edges, "ln_rho": _density(thetas, weights, edges)})
    if short := [time.tau for time in map(autocorrelation, thetas) if time.too_short]:
        analysis.warnings.append(
            f"{NAME}: The chain is too short for its autocorrelation time ({max(short):.1f}), so"
            " the errors may be too small. Raise canonical.measurements."
        )
    return analysis


def _estimate(
    thetas: Sequence[Floats],
    insertions: Sequence[Mapping[str, Floats]],
    function: Function,
    n: Floats,
) -> Estimates:
    names = ["1", *insertions[0]]
    columns = [
        [_binned(factor * np.cos(k * theta)) for factor in (1.0, *own.values()) for k in n]
        for theta, own in zip(thetas, insertions, strict=True)
    ]
    return propagate(
        lambda means: function(dict(zip(names, means.reshape(-1, len(n)) + 0j, strict=True))),
        _means(columns, thetas),
    )


def _means(columns: Sequence[Sequence[Floats]], thetas: Sequence[Floats]) -> Estimates:
    """Of each chain's series, over all chains."""
    return pool([mean(np.column_stack(own)) for own in columns], list(map(len, thetas)))


def _density(
    thetas: Sequence[Floats], weights: Sequence[Floats | float], edges: Floats
) -> Estimates:
    """ln ρ at each edge, from bins of two widths w and 2w around it.

    A bin's bias goes as its width squared, so (4 ln ρ_w − ln ρ_2w) / 3 is free of it (Richardson).
    """
    gaps = np.diff(edges)
    reaches = np.minimum(np.append(gaps, gaps[-1]), np.append(gaps[0], gaps)) / 4
    columns: list[list[Floats]] = [[] for _ in thetas]
    visits = []
    for edge, reach in zip(edges, reaches, strict=True):
        # At the two ends the mirror image fills the other half of the bin.
        width = reach if edge in (edges[0], edges[-1]) else 2 * reach
        visits.append(0)
        for theta, weight, own in zip(thetas, weights, columns, strict=True):
            distance = np.abs(theta - edge)
            own += [_binned(weight * (distance < k * reach)) / (k * width) for k in (1, 2)]
            visits[-1] += np.count_nonzero(np.diff(theta[distance < reach]))
    heights = _means(columns, thetas)

    def ln_rho(values: Floats) -> Floats:
        narrow, wide = np.log(values.reshape(-1, 2).T)
        limit = (4 * narrow - wide) / 3
        return np.asarray(limit - limit[0])

    result = propagate(ln_rho, heights)
    # What two widths leave is of the second order in the bias that they remove.
    with np.errstate(all="ignore"):
        left = np.log(heights.value[1::2] / heights.value[::2]) ** 2 / 3
    systematic = np.where(edges > edges[0], np.hypot(left, left[0]), 0.0)
    enough = resolution.has_enough_visits(np.minimum(visits, visits[0]))
    return Estimates(result.value, result.covariance, systematic).only(enough)


def _binned(series: NDArray[np.float64 | np.bool_]) -> Floats:
    """Means over stretches of the chain, so that many series of a long one fit in memory."""
    size = -(-len(series) // MOST_BINS)
    return np.asarray(series[: len(series) - len(series) % size].reshape(-1, size).mean(axis=1))
