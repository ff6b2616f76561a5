"""Restricted chains of a known density, drawn by inverting its distribution on a fine grid."""

from itertools import pairwise

import numpy as np
from scipy import linalg, special

from dos_petsc.ffa import RestrictedChain, lambdas_around


def autoregressive(rng, memory, count):
    """Standard normal numbers, each correlated by `memory` with the one before."""
    kicks = rng.normal(size=count)
    kicks[1:] *= np.sqrt(1 - memory**2)
    return linalg.solve_banded((1, 0), np.outer([1, -memory], np.ones(count)), kicks)


def draw_chains(
    ln_rho, edges, rng, count=500, lambdas=4, memory=0.0, insertions=None, noise=0.0, slope=None
):
    """Markov chains whose normal scores have the correlation `memory` from step to step."""
    chains = []
    for interval, (lower, upper) in enumerate(pairwise(edges)):
        grid = np.linspace(lower, upper, 2001)
        fall = (ln_rho(lower) - ln_rho(upper)) / (upper - lower)
        for lam in lambdas_around(fall, upper - lower, lambdas):
            exponent = ln_rho(grid) + lam * grid
            heights = np.exp(exponent - exponent.max())
            below = np.cumsum(np.append(0, heights[1:] + heights[:-1]))
            x = np.interp(special.ndtr(autoregressive(rng, memory, count)), below / below[-1], grid)
            series = {
                name: function(x) + noise * rng.normal(size=count)
                for name, function in (insertions or {}).items()
            }
            slopes = None if slope is None else slope(x) + noise * rng.normal(size=count)
            chains.append(RestrictedChain(interval, lam, x, series, slopes))
    return chains


def pulls(estimates, exact):
    """Deviations in units of the total error."""
    return (estimates.value - exact) / estimates.total_error


def are_honest(deviations, low=0.7, high=1.35):
    """Whether deviations in units of the error have a spread near 1, and none is beyond 5."""
    values = np.ravel(deviations)
    assert values.size and np.isfinite(values).all(), "a broken twin must not fail through a NaN"
    return bool(low < np.sqrt(np.mean(values**2)) < high and np.abs(values).max() < 5)
