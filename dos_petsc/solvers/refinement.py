"""Holds a solve to its tolerance on the true residual, column by column and at any scale.

Spinors are (columns, sites, 3). All calls are collective.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import ConvergenceError
from dos_petsc.fermions.contract import FermionOperator, Spinors
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.runtime.engine import MPI

_LEAST_GAIN = 0.5
"""A correction that leaves more of the residual than this has met the limit of rounding."""
_LOOSEST = 1e-5
_ORDER_ONE = 1e6
"""A source whose columns all have lengths between this and its inverse needs no scaling."""


def norms(lattice: Lattice, x: Spinors) -> NDArray[np.float64]:
    """The length of each column."""
    squares = np.array([np.vdot(column, column).real for column in x])
    return np.asarray(np.sqrt(lattice.sum(squares)))


def attainable(operator: FermionOperator, rtol: float, shift: float = 0.0) -> float:
    """The residual of M + shift that serves an accept step, if rounding stops short of `rtol`.

    Without a gap, a passing mode near zero puts a floor of ε × the condition number under the
    residual. That is also the relative error in that one mode's share of the action.
    """
    if operator.is_gapped:
        return rtol
    lower, upper = operator.schur_bounds
    floor = 10 * float(np.finfo(float).eps) * upper
    return max(rtol, floor / max(lower + shift, floor / _LOOSEST))


def refine(
    lattice: Lattice,
    apply: Callable[[Spinors], Spinors],
    approximate: Callable[[Spinors, float], Spinors],
    b: Spinors,
    rtol: float,
) -> tuple[Spinors, float]:
    """Iterative refinement of M x = b: x += M⁻¹ (b − M x), until |b − M x| ≤ rtol |b|.

    `apply(x)` is M x, and `approximate(r, tolerance)` tries for M⁻¹ r. Gives x and the largest
    relative residual of a column, which exceeds `rtol` if the corrections stopped helping.
    """
    sizes = norms(lattice, b)
    if not np.isfinite(sizes).all():
        raise ConvergenceError("the source of a solve is not finite (DIVERGED_NANORINF).")
    x, residual, worst = np.zeros_like(b), b, float(sizes.any())
    sizes[sizes == 0] = 1
    while worst > rtol:
        x += approximate(residual, min(rtol / worst, 0.1))
        residual = b - apply(x)
        left = norms(lattice, residual) / sizes
        before, worst = worst, float(left.max())
        if not worst < _LEAST_GAIN * before:
            break
        residual[left <= rtol] = 0
    return x, worst


def at_unit_scale(lattice: Lattice, solve: Callable[[Spinors], Spinors], b: Spinors) -> Spinors:
    """`solve(b)` for a linear `solve`, which sees each column scaled to order one.

    The squares in a norm would vanish below 1e-162 and overflow above 1e154. The scales are powers
    of two, so they change no digit.
    """
    if all(1 / _ORDER_ONE < length < _ORDER_ONE for length in norms(lattice, b).tolist()):
        return solve(b)
    largest = _largest(lattice, b)
    exponents = np.frexp(np.where(np.isfinite(largest), largest, 1.0))[1][:, None, None]
    unit = solve(_times_power_of_two(b, -exponents))
    x = _times_power_of_two(unit, exponents)
    lost = _largest(lattice, _times_power_of_two(x, -exponents) - unit)
    if not np.all(lost <= np.finfo(float).eps * _largest(lattice, unit)):
        raise ConvergenceError(
            "the solution lies outside the range of double precision. Rescale the source."
        )
    return x


def _largest(lattice: Lattice, x: Spinors) -> NDArray[np.float64]:
    largest: NDArray[np.float64] = np.abs(x.view(np.float64)).max(axis=(1, 2))
    largest[np.isnan(largest)] = np.inf  # MPI does not say what the maximum of a NaN is
    lattice.comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
    return largest


def _times_power_of_two(x: Spinors, exponents: NDArray[np.intc]) -> Spinors:
    with np.errstate(over="ignore", under="ignore"):
        return np.asarray(np.ldexp(x.view(np.float64), exponents)).view(np.complex128)
