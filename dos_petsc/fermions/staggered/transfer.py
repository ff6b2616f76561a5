"""The reduced matrix of staggered quarks, for the modes that decay forward in time.

In cells of two time slices K is block tridiagonal and periodic. The roots of det K(z) in z = e^{iθ}
pair up as ξ and 1/ξ*, and a mass keeps them off the unit circle. So K has the spectral
factorisation (1 − T)† X (1 − T), with X block diagonal and T one step along time:

    det K(z) = Π_c det X_c × |det(1 − z T_0 T_1 ⋯)|²   on |z| = 1,

    X_{c+1} = K[c+1, c+1] − K[c, c+1]† X_c⁻¹ K[c, c+1],    T_c = −X_c⁻¹ K[c, c+1].

The periodic solution of that recursion is found by cyclic reduction, which doubles the number of
periods at each step: Meini, Math. Comp. 71 (2002) 1189.

The product of the T_c is half the size of the usual reduced matrix, and finding it takes only
Cholesky factors of positive matrices, which is stable at any N_T. Nothing here is collective.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import zherk, ztrsm
from scipy.linalg.lapack import zpotrf, zpotrs

from dos_petsc.errors import ConvergenceError
from dos_petsc.fermions.contract import Matrix, Transfer
from dos_petsc.model.spread import free_spread

_MOST_DOUBLINGS = 60
_CLOSURE_TOLERANCE = 1e-9


class PeriodicBlocks(NamedTuple):
    """K at μ = 0, which is positive. At imaginary μ the last of `upper` would gain e^{iθ}."""

    diagonal: NDArray[np.complex128]
    """K[c, c] for each cell c, with shape (cells, size, size)."""
    upper: NDArray[np.complex128]
    """K[c, c + 1]; the last block crosses the boundary in time."""
    mass: float
    """K is the mass squared plus a semi-definite matrix that does not depend on the mass."""


class _Segment(NamedTuple):
    """What is left of a stretch of time once the cells inside it are eliminated."""

    first: Matrix
    """To subtract from the first cell; only the upper triangle counts, as in `last`."""
    last: Matrix
    coupling: Matrix


def factorise(blocks: PeriodicBlocks, dim: int) -> Transfer:
    """The factors T_c and their mass derivatives."""
    start = pivot = blocks.diagonal[0] - _self_energy(blocks)
    factors, steps = [], []
    for cell, upper in enumerate(blocks.upper):
        factors.append(_cholesky(pivot))
        steps.append(-zpotrs(factors[-1], upper)[0])
        pivot = blocks.diagonal[(cell + 1) % len(blocks.upper)] + upper.conj().T @ steps[-1]
    defect = (pivot - start).diagonal() / start.diagonal()
    if not np.abs(defect).max() < _CLOSURE_TOLERANCE:
        raise ConvergenceError("the factors of the reduced matrix are not periodic in time")

    # dX_c+1 = 2m + T_c† dX_c T_c, and dT_c = -X_c⁻¹ dX_c T_c.
    source = 2 * blocks.mass * np.eye(len(start), dtype=complex)
    pivot_by_mass = _periodic_lyapunov(steps, source)
    steps_by_mass, ln_scale_by_mass = [], 0.0
    for cell, (factor, step) in enumerate(zip(factors, steps, strict=True), start=1):
        rate = zpotrs(factor, pivot_by_mass)[0]
        ln_scale_by_mass += rate.trace().real
        steps_by_mass.append(-rate @ step)
        if cell < len(steps):
            pivot_by_mass = source + step.conj().T @ pivot_by_mass @ step
    ln_scale = 2 * np.log([factor.diagonal().real for factor in factors]).sum()
    cells, size, _ = blocks.upper.shape
    spread = free_spread(blocks.mass, dim, 2 * cells)
    # Only the straight line through time gives the highest power of z: a half for each link.
    ln_product = -ln_scale - 2 * cells * size * math.log(2)
    return Transfer(
        steps, steps_by_mass, float(ln_scale), float(ln_scale_by_mass), spread, ln_product
    )


def _cholesky(matrix: Matrix) -> Matrix:
    factor, failed = zpotrf(matrix)
    if failed:
        raise ConvergenceError(
            "the reduced matrix cannot be formed: the links are not finite or not unitary, "
            "or fermions.mass is too small for double precision"
        )
    return np.asarray(factor)


def _join(left: _Segment, middle: Matrix, right: _Segment) -> _Segment:
    """Eliminate the cell that two segments share."""
    size = len(middle)
    factor = _cholesky(middle - left.last - right.first)
    outward = np.concatenate([left.coupling.conj(), right.coupling.T]).T
    gram = zherk(1.0, ztrsm(1.0, factor, outward, trans_a=2, overwrite_b=1), trans=2)
    return _Segment(
        left.first + gram[:size, :size], right.last + gram[size:, size:], -gram[:size, size:]
    )


def _self_energy(blocks: PeriodicBlocks) -> Matrix:
    """K[0, 0] − X_0: the Schur complement's term from all cells before cell 0, without end."""
    zero = np.zeros_like(blocks.upper[0])
    turns = _Segment(zero, zero, blocks.upper[0])
    for middle, upper in zip(blocks.diagonal[1:], blocks.upper[1:], strict=True):
        turns = _join(turns, middle, _Segment(zero, zero, upper))
    for _ in range(_MOST_DOUBLINGS):
        # The next doubling would add at most |coupling|² / m².
        if _norm_squared(turns.coupling) < 1e-15 * blocks.mass**2:
            return turns.last
        turns = _join(turns, blocks.diagonal[0], turns)
    raise ConvergenceError("the reduced matrix has a mode that does not decay; raise fermions.mass")


def _periodic_lyapunov(steps: list[Matrix], source: Matrix) -> Matrix:
    """Y_0 of the periodic solution of Y_c+1 = source + T_c† Y_c T_c, again by doubling."""
    response, turns = source, steps[0]
    for step in steps[1:]:
        response = source + step.conj().T @ response @ step
        turns = turns @ step
    for _ in range(_MOST_DOUBLINGS):
        response = response + turns.conj().T @ response @ turns
        if _norm_squared(turns) < 1e-6:  # what is left out is of the order of its square
            return response
        turns = turns @ turns
    raise ConvergenceError("the reduced matrix has a mode that does not decay; raise fermions.mass")


def _norm_squared(matrix: Matrix) -> float:
    flat = matrix.ravel(order="K")
    return float(np.vdot(flat, flat).real)
