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

GROWTH = 3  # coefficients of an interval that are set free at a time


def fit_ln_rho(intervals: Sequence[Interval], ansatz: Ansatz) -> tuple[LegendreFit, LegendreFit]:
    """ln rho but for its constants, and a coarser version that gives the systematic error."""
    start = np.zeros((len(intervals), TERMS))
    sources = np.tile(np.arange(TERMS), (len(intervals), 1))
    for i, interval in enumerate(intervals):
        centre = interval.lower + interval.width * (interval.moments.value[1] + 1) / 2
        slope = slope_from_mean(centre, interval.lower, interval.upper, interval.lambdas)
        start[i, 1] = -slope * interval.width / 2
        variance = within_chains(interval, start[i], BASIS, BASIS)[1, 1]
        if interval.has_slope and interval.moments.error[0] * variance < interval.moments.error[1]:
            sources[i, 1] = 0

    def solve(free: Mask, first: Floats, coarse: bool = False) -> LegendreFit:
        """Where the equations have no solution, an interval has fewer free coefficients."""
        while True:
            series, defects = newton(
                intervals, sources, free, ansatz.expansion(free, coarse), first
            )
            if not defects.any():
                return series
            defects *= free.sum(axis=1) > 1
            if not defects.any():
                raise ConvergenceError("the fit of the restricted means did not converge")
            free = _without_last_two(free, defects >= 0.01 * defects.max(), ansatz.leading)

    fitted = solve(ansatz.leading_only(), start)
    wanted = fitted.free
    while True:
        residuals, jacobian = equations(intervals, sources, fitted.coefficients)
        pulls, errors = _pulls(intervals, sources, residuals, jacobian, ansatz.leading)
        # A few terms at a time, because a fit that is far off makes every moment look wrong.
        within_reach = np.arange(TERMS) <= fitted.free.sum(axis=1, keepdims=True) + GROWTH
        added = (
            ansatz.free_coefficients(fitted.coefficients, pulls, errors) & within_reach & ~wanted
        )
        added &= (fitted.free == wanted).all(axis=1, keepdims=True)
        if not added.any():
            break
        fitted, wanted = solve(fitted.free | added, fitted.coefficients), wanted | added
    exhausted = fitted.free[:, -1] | (fitted.free != wanted).any(axis=1)
    coarser = _without_last_two(fitted.free, exhausted, ansatz.leading)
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

    def solve(free: Mask, coarse: bool) -> LegendreFit:
        pairs = list(zip(intervals, ln_rho[coarse].coefficients, strict=True))
        jacobian = np.array([BASIS.T * (v.shares @ distributions(v, c)) @ BASIS for v, c in pairs])
        expansion = ansatz.expansion(free, coarse)
        targets = measured + np.einsum("ilk,ik->il", jacobian, offsets)
        parameters = factor(jacobian, free, expansion).solve(targets[free])
        coefficients = (expansion @ parameters).reshape(free.shape)
        coupling = [
            within_chains(v, c, BASIS * (BASIS @ centred)[:, None], BASIS)
            for (v, c), centred in zip(pairs, coefficients - offsets, strict=True)
        ]
        return LegendreFit(coefficients, free, expansion, jacobian, sources, np.array(coupling))

    first = solve(ansatz.leading_only(), coarse=False)
    residuals = np.einsum("ilk,ik->il", first.jacobian, first.coefficients - offsets) - measured
    pulls, errors = _pulls(intervals, sources, residuals, first.jacobian, ansatz.leading)
    free = ansatz.free_coefficients(first.coefficients, pulls, errors)
    coarser = _without_last_two(free, free[:, -1], ansatz.leading)
    return solve(free, coarse=False), solve(coarser, coarse=True)


def _pulls(
    intervals: Sequence[Interval],
    sources: NDArray[np.intp],
    residuals: Floats,
    jacobian: Floats,
    leading: int,
) -> tuple[Floats, Floats]:
    """Each coefficient's shift over its error, and that error, if it were the last free one."""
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


def _without_last_two(free: Mask, chosen: Mask, leading: int) -> Mask:
    """In the `chosen` intervals. Where no term is left to add, that estimates the truncation."""
    last = np.maximum(leading + free.sum(axis=1) - 1 - 2 * chosen, leading)
    return free & (np.arange(TERMS) <= last[:, None])
