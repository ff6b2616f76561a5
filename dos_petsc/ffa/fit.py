"""The fit: coefficients with which the ansatz has the moments that the chains measured.

For straight pieces this is the paper's fit of h, with each chain weighed by its length. The
equations are the maximum-likelihood ones, and their Jacobians carry the errors.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import ConvergenceError
from dos_petsc.ffa.ansatz import Ansatz, Mask
from dos_petsc.ffa.equations import (
    LegendreFit,
    distributions,
    equations,
    factor,
    newton,
    within_chains,
)
from dos_petsc.ffa.integrals import BASIS
from dos_petsc.ffa.intervals import TERMS, Interval
from dos_petsc.ffa.slopes import slope_from_mean
from dos_petsc.stats.statistics import Floats, normal_scores

GROWTH = 3  # terms that an interval takes on at a time


def fit_ln_rho(intervals: Sequence[Interval], ansatz: Ansatz) -> tuple[LegendreFit, LegendreFit]:
    """ln rho but for its constants, and a coarser version whose difference is the systematic."""
    start = np.zeros((len(intervals), TERMS))
    sources = np.tile(np.arange(TERMS), (len(intervals), 1))
    for i, interval in enumerate(intervals):
        centre = interval.lower + interval.width * (interval.moments.value[1] + 1) / 2
        slope = slope_from_mean(centre, interval.lower, interval.upper, interval.lambdas)
        start[i, 1] = -slope * interval.width / 2
        variance = within_chains(interval, start[i], BASIS, BASIS)[1, 1]
        if interval.has_slope and interval.moments.error[0] * variance < interval.moments.error[1]:
            sources[i, 1] = 0

    def solve(own: Mask, first: Floats, coarse: bool = False) -> LegendreFit:
        """An interval whose samples cannot carry all that it should own gives up terms."""
        while True:
            series, misses = newton(intervals, sources, own, ansatz.expansion(own, coarse), first)
            if not misses.any():
                return series
            misses *= own.sum(axis=1) > 1
            if not misses.any():
                raise ConvergenceError("the fit of the restricted means did not converge")
            own = _without_last_two(own, misses >= 0.01 * misses.max(), ansatz.leading)

    fitted = solve(ansatz.least(), start)
    wanted = fitted.own
    while True:
        residuals, jacobian = equations(intervals, sources, fitted.coefficients)
        pulls, errors = _pulls(intervals, sources, residuals, jacobian, ansatz.leading)
        # A few terms at a time, because a fit that is far off makes every moment look wrong.
        within_reach = np.arange(TERMS) <= fitted.own.sum(axis=1, keepdims=True) + GROWTH
        added = ansatz.ownership(fitted.coefficients, pulls, errors) & within_reach & ~wanted
        added &= (fitted.own == wanted).all(axis=1, keepdims=True)
        if not added.any():
            break
        fitted, wanted = solve(fitted.own | added, fitted.coefficients), wanted | added
    used_up = fitted.own[:, -1] | (fitted.own != wanted).any(axis=1)
    coarser = _without_last_two(fitted.own, used_up, ansatz.leading)
    return fitted, solve(coarser, fitted.coefficients, coarse=True)


def fit_insertion(
    intervals: Sequence[Interval],
    number: int,
    ansatz: Ansatz,
    ln_rho: tuple[LegendreFit, LegendreFit],
) -> tuple[LegendreFit, LegendreFit]:
    """The mean of insertion `number` as a function of x, on each of the two fits of ln rho."""
    sources = np.tile((number + 1) * TERMS + np.arange(TERMS), (len(intervals), 1))
    measured = np.array([v.moments.value[sources[0]] for v in intervals])
    offsets = np.outer([v.offsets[number] for v in intervals], np.eye(TERMS)[0])

    def solve(own: Mask, coarse: bool) -> LegendreFit:
        pairs = list(zip(intervals, ln_rho[coarse].coefficients, strict=True))
        jacobian = np.array([BASIS.T * (v.shares @ distributions(v, c)) @ BASIS for v, c in pairs])
        expansion = ansatz.expansion(own, coarse)
        targets = measured + np.einsum("ilk,ik->il", jacobian, offsets)
        owned = factor(jacobian, own, expansion).solve(targets[own])
        coefficients = (expansion @ owned).reshape(own.shape)
        coupling = [
            within_chains(v, c, BASIS * (BASIS @ centred)[:, None], BASIS)
            for (v, c), centred in zip(pairs, coefficients - offsets, strict=True)
        ]
        return LegendreFit(coefficients, own, expansion, jacobian, sources, np.array(coupling))

    first = solve(ansatz.least(), coarse=False)
    residuals = np.einsum("ilk,ik->il", first.jacobian, first.coefficients - offsets) - measured
    pulls, errors = _pulls(intervals, sources, residuals, first.jacobian, ansatz.leading)
    own = ansatz.ownership(first.coefficients, pulls, errors)
    coarser = _without_last_two(own, own[:, -1], ansatz.leading)
    return solve(own, coarse=False), solve(coarser, coarse=True)


def _pulls(
    intervals: Sequence[Interval],
    sources: NDArray[np.intp],
    residuals: Floats,
    jacobian: Floats,
    leading: int,
) -> tuple[Floats, Floats]:
    """For `Ansatz.ownership`: each coefficient's shift and error if it were the last one owned."""
    pulls, errors = np.zeros_like(residuals), np.zeros_like(residuals)
    for i, interval in enumerate(intervals):
        rows = sources[i, leading:]
        # Row d of `responses` is the last row of the inverse of the Jacobian's first d + 1 rows.
        within = np.tri(TERMS - leading)
        minors = jacobian[i, leading:, leading:] * within[:, :, None] * within[:, None, :]
        responses = np.einsum("ddk->dk", np.linalg.pinv(minors))
        covariance = interval.moments.covariance[np.ix_(rows, rows)]
        errors[i, leading:] = np.sqrt(np.maximum(np.sum(responses @ covariance * responses, 1), 0))
        shifts = responses @ residuals[i, leading:]
        np.divide(
            shifts, errors[i, leading:], out=pulls[i, leading:], where=errors[i, leading:] > 0
        )
        pulls[i] = normal_scores(pulls[i], interval.freedom.sum())
    return pulls, errors


def _without_last_two(own: Mask, chosen: Mask, leading: int) -> Mask:
    """Where a series is used up, going without its last terms shows what may still be missing."""
    last = np.maximum(leading + own.sum(axis=1) - 1 - 2 * chosen, leading)
    return own & (np.arange(TERMS) <= last[:, None])
