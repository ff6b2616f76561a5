"""The moment equations of the fit, their Jacobians, and Newton's method for them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from dos_petsc.errors import ConvergenceError
from dos_petsc.ffa.ansatz import Mask
from dos_petsc.ffa.integrals import BASIS, NODES, WEIGHTS
from dos_petsc.ffa.intervals import TERMS, Interval
from dos_petsc.stats.statistics import Floats

NEWTON_STEPS = 100
WILDEST = 200.0  # a series that bends more than this could hide between the nodes
BASIS_SLOPES = legendre.legval(NODES, legendre.legder(np.eye(TERMS))).T


@dataclass(frozen=True)
class LegendreFit:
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
            factor(self.jacobian, self.own, self.expansion).solve(by_owned, trans="T").T
        )
        return by_moments


def distributions(interval: Interval, ln_rho: Floats) -> Floats:
    """Each chain's probabilities at the nodes, given the coefficients of ln rho."""
    exponents = BASIS @ ln_rho + np.outer(interval.lambdas * interval.width / 2, NODES)
    weights = WEIGHTS * np.exp(exponents - exponents.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def newton(
    intervals: Sequence[Interval],
    sources: NDArray[np.intp],
    own: Mask,
    expansion: sparse.csr_matrix,
    start: Floats,
) -> tuple[LegendreFit, Floats]:
    """The solution, and by how much each interval's equations are missed: zero if they hold."""
    owned = start[own]
    for _ in range(NEWTON_STEPS):
        coefficients = (expansion @ owned).reshape(own.shape)
        residuals, jacobian = equations(intervals, sources, coefficients)
        misses = np.abs(residuals * own).max(axis=1)
        misses[misses < 1e-14 * (10 + np.abs(owned).max())] = 0.0
        if (wild := np.abs(coefficients[:, 2:]).sum(axis=1) > WILDEST).any():
            misses = 1.0 * wild
        if wild.any() or not misses.any():
            break
        step = np.zeros(own.shape)
        try:
            step[own] = factor(jacobian, own, expansion).solve(residuals[own])
        except ConvergenceError:
            break
        owned = owned + np.array(list(map(_trusted, intervals, coefficients, -step)))[own]
    return LegendreFit(coefficients, own, expansion, jacobian, sources), misses


def _trusted(interval: Interval, ln_rho: Floats, step: Floats) -> Floats:
    """The step, halved until it changes no chain's distribution by much, not even at a far wall."""
    before = distributions(interval, ln_rho)
    for _ in range(60):
        if np.abs(distributions(interval, ln_rho + step) - before).sum(axis=1).max() < 0.3:
            break
        step = step / 2
    return step


def equations(
    intervals: Sequence[Interval], sources: NDArray[np.intp], coefficients: Floats
) -> tuple[Floats, Floats]:
    """The moments of the ansatz less the measured ones, and their derivatives."""
    residuals, jacobian = [], []
    for interval, rows, series in zip(intervals, sources, coefficients, strict=True):
        pooled = interval.shares @ distributions(interval, series)
        functions = np.column_stack([BASIS_SLOPES @ series, BASIS[:, 1:]])
        response = within_chains(interval, series, functions, BASIS)
        response[0] += pooled @ BASIS_SLOPES
        residuals.append((pooled @ functions - interval.moments.value[:TERMS])[rows])
        jacobian.append(response[rows])
    return np.array(residuals), np.array(jacobian)


def within_chains(interval: Interval, ln_rho: Floats, left: Floats, right: Floats) -> Floats:
    """The covariance of two sets of functions within a chain, averaged over the chains."""
    each = distributions(interval, ln_rho)
    pooled = interval.shares @ each
    return left.T * pooled @ right - (each @ left).T * interval.shares @ (each @ right)


def factor(jacobian: Floats, own: Mask, expansion: sparse.csr_matrix) -> sparse.linalg.SuperLU:
    """The LU factors of the owned equations, as functions of the owned coefficients."""
    count = len(jacobian)
    blocks = sparse.bsr_matrix((jacobian, np.arange(count), np.arange(count + 1))).tocsr()
    try:
        return splu(sparse.csc_matrix(blocks[own.ravel()] @ expansion))
    except RuntimeError as error:
        raise ConvergenceError("the restricted means do not determine the density") from error
