"""The fit: coefficients with which the ansatz has the moments that the chains measured.

For straight pieces this is the paper's fit of h, with each chain weighed by its length. The
equations are the maximum-likelihood ones, and their Jacobians carry the errors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from dos_petsc.errors import ConvergenceError
from dos_petsc.ffa.ansatz import Ansatz, Mask
from dos_petsc.ffa.integrals import BASIS, NODES, WEIGHTS
from dos_petsc.ffa.intervals import TERMS, Interval
from dos_petsc.ffa.slopes import slope_from_mean
from dos_petsc.ffa.statistics import Floats, normal_scores

NEWTON_STEPS = 100
GROWTH = 3
WILDEST = 200.0  # a series that bends more than this could hide between the nodes
BASIS_SLOPES = legendre.legval(NODES, legendre.legder(np.eye(TERMS))).T


@dataclass(frozen=True)
class Series:
    """One fitted function, with what is needed to trace its errors back to the samples."""

    coefficients: Floats
    own: Mask
    expansion: sparse.csr_matrix
    jacobian: Floats
    """(interval, moment, coefficient): how the equations respond to the coefficients."""
    sources: NDArray[np.intp]
    """(interval, moment): the row of `Interval.moments` that each equation matches."""
    coupling: Floats | None = None
    """For an insertion, how its equations respond to the coefficients of ln rho."""

    def backward(self, gradient: Floats) -> Floats:
        """Gradients (result, interval, coefficient) as gradients by the matched moments."""
        by_owned = self.expansion.T @ gradient.reshape(len(gradient), -1).T
        by_moments = np.zeros_like(gradient)
        by_moments[:, self.own] = (
            _factor(self.jacobian, self.own, self.expansion).solve(by_owned, trans="T").T
        )
        return by_moments


def distributions(interval: Interval, ln_rho: Floats) -> Floats:
    """Each chain's probabilities at the nodes, given the coefficients of ln rho."""
    exponents = BASIS @ ln_rho + np.outer(interval.lambdas * interval.width / 2, NODES)
    weights = WEIGHTS * np.exp(exponents - exponents.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def fit_ln_rho(intervals: Sequence[Interval], ansatz: Ansatz) -> tuple[Series, Series]:
    """ln rho but for its constants, and a coarser version whose difference is the systematic."""
    start = np.zeros((len(intervals), TERMS))
    sources = np.tile(np.arange(TERMS), (len(intervals), 1))
    for i, interval in enumerate(intervals):
        centre = interval.lower + interval.width * (interval.moments.value[1] + 1) / 2
        slope = slope_from_mean(centre, interval.lower, interval.upper, interval.lambdas)
        start[i, 1] = -slope * interval.width / 2
        variance = _covariance(interval, start[i], BASIS, BASIS)[1, 1]
        if interval.has_slope and interval.moments.error[0] * variance < interval.moments.error[1]:
            sources[i, 1] = 0

    def solve(own: Mask, first: Floats, coarse: bool = False) -> Series:
        """An interval whose samples cannot carry all that it should own gives up terms."""
        while True:
            series, misses = _newton(intervals, sources, own, ansatz.expansion(own, coarse), first)
            if not misses.any():
                return series
            misses *= own.sum(axis=1) > 1
            if not misses.any():
                raise ConvergenceError("the fit of the restricted means did not converge")
            own = _without_last_two(own, misses >= 0.01 * misses.max(), ansatz.leading)

    fitted = solve(ansatz.least(), start)
    wanted = fitted.own
    while True:
        residuals, jacobian = _equations(intervals, sources, fitted.coefficients)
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
    intervals: Sequence[Interval], number: int, ansatz: Ansatz, ln_rho: tuple[Series, Series]
) -> tuple[Series, Series]:
    """The mean of insertion `number` as a function of x, on each of the two fits of ln rho."""
    sources = np.tile((number + 1) * TERMS + np.arange(TERMS), (len(intervals), 1))
    measured = np.array([v.moments.value[sources[0]] for v in intervals])
    offsets = np.outer([v.offsets[number] for v in intervals], np.eye(TERMS)[0])

    def solve(own: Mask, coarse: bool) -> Series:
        pairs = list(zip(intervals, ln_rho[coarse].coefficients, strict=True))
        jacobian = np.array([BASIS.T * (v.shares @ distributions(v, c)) @ BASIS for v, c in pairs])
        expansion = ansatz.expansion(own, coarse)
        targets = measured + np.einsum("ilk,ik->il", jacobian, offsets)
        owned = _factor(jacobian, own, expansion).solve(targets[own])
        coefficients = (expansion @ owned).reshape(own.shape)
        coupling = [
            _covariance(v, c, BASIS * (BASIS @ centred)[:, None], BASIS)
            for (v, c), centred in zip(pairs, coefficients - offsets, strict=True)
        ]
        return Series(coefficients, own, expansion, jacobian, sources, np.array(coupling))

    first = solve(ansatz.least(), coarse=False)
    residuals = np.einsum("ilk,ik->il", first.jacobian, first.coefficients - offsets) - measured
    pulls, errors = _pulls(intervals, sources, residuals, first.jacobian, ansatz.leading)
    own = ansatz.ownership(first.coefficients, pulls, errors)
    return solve(own, coarse=False), solve(
        _without_last_two(own, own[:, -1], ansatz.leading), coarse=True
    )


def _newton(
    intervals: Sequence[Interval],
    sources: NDArray[np.intp],
    own: Mask,
    expansion: sparse.csr_matrix,
    start: Floats,
) -> tuple[Series, Floats]:
    """The solution, and by how much each interval's equations are missed: zero if they hold."""
    owned = start[own]
    for _ in range(NEWTON_STEPS):
        coefficients = (expansion @ owned).reshape(own.shape)
        residuals, jacobian = _equations(intervals, sources, coefficients)
        misses = np.abs(residuals * own).max(axis=1)
        misses[misses < 1e-14 * (10 + np.abs(owned).max())] = 0.0
        if (wild := np.abs(coefficients[:, 2:]).sum(axis=1) > WILDEST).any():
            misses = 1.0 * wild
        if wild.any() or not misses.any():
            break
        step = np.zeros(own.shape)
        try:
            step[own] = _factor(jacobian, own, expansion).solve(residuals[own])
        except ConvergenceError:
            break
        owned = owned + np.array(list(map(_trusted, intervals, coefficients, -step)))[own]
    return Series(coefficients, own, expansion, jacobian, sources), misses


def _trusted(interval: Interval, ln_rho: Floats, step: Floats) -> Floats:
    """The step, halved until it changes no chain's distribution by much, not even at a far wall."""
    before = distributions(interval, ln_rho)
    for _ in range(60):
        if np.abs(distributions(interval, ln_rho + step) - before).sum(axis=1).max() < 0.3:
            break
        step = step / 2
    return step


def _equations(
    intervals: Sequence[Interval], sources: NDArray[np.intp], coefficients: Floats
) -> tuple[Floats, Floats]:
    """The moments of the ansatz less the measured ones, and their derivatives."""
    residuals, jacobian = [], []
    for interval, rows, series in zip(intervals, sources, coefficients, strict=True):
        pooled = interval.shares @ distributions(interval, series)
        functions = np.column_stack([BASIS_SLOPES @ series, BASIS[:, 1:]])
        response = _covariance(interval, series, functions, BASIS)
        response[0] += pooled @ BASIS_SLOPES
        residuals.append((pooled @ functions - interval.moments.value[:TERMS])[rows])
        jacobian.append(response[rows])
    return np.array(residuals), np.array(jacobian)


def _covariance(interval: Interval, ln_rho: Floats, left: Floats, right: Floats) -> Floats:
    """The covariance of two sets of functions within a chain, averaged over the chains."""
    each = distributions(interval, ln_rho)
    pooled = interval.shares @ each
    return left.T * pooled @ right - (each @ left).T * interval.shares @ (each @ right)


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


def _factor(jacobian: Floats, own: Mask, expansion: sparse.csr_matrix) -> sparse.linalg.SuperLU:
    count = len(jacobian)
    blocks = sparse.bsr_matrix((jacobian, np.arange(count), np.arange(count + 1))).tocsr()
    try:
        return splu(sparse.csc_matrix(blocks[own.ravel()] @ expansion))
    except RuntimeError as error:
        raise ConvergenceError("the restricted means do not determine the density") from error
