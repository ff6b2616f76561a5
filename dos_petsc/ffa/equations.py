"""The moment equations of the fit, their Jacobians, and Newton's method for them.

In an interval ln ρ = Σ_l c_l P_l(t), and chain a has a share w_a of the samples. For each free c_l

    Σ_a w_a ⟨P_l⟩_a = the measured mean of P_l,

where ⟨…⟩_a has the weight ρ e^{λ_a x}. These maximise the likelihood of independent samples. Their
Jacobian by c_k is Σ_a w_a Cov_a(P_l, P_k). A measured d ln ρ / dt can stand in for the mean of P_1.
"""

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
LARGEST_NONLINEARITY = 200.0
"""Of Σ_{l ≥ 2} |c_l|. A sharper peak of ρ could lie between the nodes of the quadrature."""
BASIS_SLOPES = legendre.legval(NODES, legendre.legder(np.eye(TERMS))).T


@dataclass(frozen=True)
class LegendreFit:
    """One fitted function, with what is needed to trace its errors back to the samples."""

    coefficients: Floats
    """(interval, degree)."""
    free: Mask
    """Which of them are fitted, and not interpolated."""
    expansion: sparse.csr_matrix
    """Makes all coefficients from the free ones."""
    jacobian: Floats
    """(interval, moment, coefficient): how the equations respond to the coefficients."""
    sources: NDArray[np.intp]
    """(interval, moment): the row of `Interval.moments` that each equation matches."""
    coupling: Floats | None = None
    """For an insertion, how its equations respond to the coefficients of ln rho."""

    def backward(self, gradient: Floats) -> Floats:
        """Gradients (result, interval, coefficient) as gradients by the matched moments."""
        by_free = self.expansion.T @ gradient.reshape(len(gradient), -1).T
        by_moments = np.zeros_like(gradient)
        by_moments[:, self.free] = (
            factor(self.jacobian, self.free, self.expansion).solve(by_free, trans="T").T
        )
        return by_moments


def distributions(interval: Interval, ln_rho: Floats) -> Floats:
    """ρ(x) e^{λx} at the nodes with their weights, normalised, and shaped (chain, node)."""
    exponents = BASIS @ ln_rho + np.outer(interval.lambdas * interval.width / 2, NODES)
    weights = WEIGHTS * np.exp(exponents - exponents.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def newton(
    intervals: Sequence[Interval],
    sources: NDArray[np.intp],
    free: Mask,
    expansion: sparse.csr_matrix,
    start: Floats,
) -> tuple[LegendreFit, Floats]:
    """The solution, and each interval's largest residual, which is zero if its equations hold."""
    parameters = start[free]
    for _ in range(NEWTON_STEPS):
        coefficients = (expansion @ parameters).reshape(free.shape)
        residuals, jacobian = equations(intervals, sources, coefficients)
        defects = np.abs(residuals * free).max(axis=1)
        defects[defects < 1e-14 * (10 + np.abs(parameters).max())] = 0.0
        if (diverged := np.abs(coefficients[:, 2:]).sum(axis=1) > LARGEST_NONLINEARITY).any():
            defects = 1.0 * diverged
        if diverged.any() or not defects.any():
            break
        step = np.zeros(free.shape)
        try:
            step[free] = factor(jacobian, free, expansion).solve(residuals[free])
        except ConvergenceError:
            break
        parameters = parameters + np.array(list(map(_damped, intervals, coefficients, -step)))[free]
    return LegendreFit(coefficients, free, expansion, jacobian, sources), defects


def _damped(interval: Interval, ln_rho: Floats, step: Floats) -> Floats:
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


def factor(jacobian: Floats, free: Mask, expansion: sparse.csr_matrix) -> sparse.linalg.SuperLU:
    """The LU factors of the Jacobian, within the free coefficients."""
    count = len(jacobian)
    blocks = sparse.bsr_matrix((jacobian, np.arange(count), np.arange(count + 1))).tocsr()
    try:
        return splu(sparse.csc_matrix(blocks[free.ravel()] @ expansion))
    except RuntimeError as error:
        raise ConvergenceError("the restricted means do not determine the density") from error
