"""ln |det D| and its ratios at imaginary μ from noise, at a cost that grows with V.

With the operator's positive matrix M, ln det M = Tr ln M is the mean of η† ln M η over Z4 noise.
The Lanczos recurrence gives each term as a Gauss quadrature, which lies above it, and with a node
fixed at the lower bound of the spectrum as a Gauss–Radau quadrature, which lies below. It runs
until the two agree, so the only error left is the noise: Bai, Fahey and Golub, J. Comput. Appl.
Math. 74 (1996) 71. All calls are collective.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh_tridiagonal, solve_banded

from dos_petsc.errors import ConvergenceError, InputError
from dos_petsc.estimates import Estimates
from dos_petsc.fermions.contract import FermionOperator, LinearMap
from dos_petsc.lattice.random import Stream
from dos_petsc.solvers.determinant.exact import require_one_lattice
from dos_petsc.solvers.determinant.sign import determinant_sign

Reals = NDArray[np.float64]

SOURCES = 48
_BATCH = 4
_BRACKET = 1e-4
"""The widest bracket, in units of the root of K's size. The noise of one source is about 1."""
_MAX_STEPS = 10000
_LEAST_EIGENVALUE = 1e-13
"""K's entries are of order one, so rounding moves a smaller eigenvalue by a per cent or more."""


def estimate_ln_det(dirac: FermionOperator, stream: Stream, sources: int = SOURCES) -> Estimates:
    """ln |det D|, with one standard deviation as its error."""
    return _mean(_samples(dirac, stream, sources))


def estimate_ln_det_ratio(
    upper: FermionOperator, lower: FermionOperator, stream: Stream, sources: int = SOURCES
) -> Estimates:
    """ln (det D_upper / det D_lower) at imaginary μ, with one standard deviation as its error.

    It is the mean of η† (ln M_upper − ln M_lower) η over `sources` vectors η, so the noise cancels
    if the operators are close. They may differ in links, mass and μ, but not in their lattice.
    A ratio that is negative has no real logarithm, and is refused.
    """
    require_one_lattice(upper, lower)
    if upper.mu.real == lower.mu.real == 0 and determinant_sign(upper) != determinant_sign(lower):
        raise InputError("the two determinants differ in sign; ln_det_ratio gives that as well.")
    return _mean(_samples(upper, stream, sources) - _samples(lower, stream, sources))


def _mean(samples: Reals) -> Estimates:
    return Estimates.independent(samples.mean(), samples.std(ddof=1) / np.sqrt(len(samples)))


def _samples(dirac: FermionOperator, stream: Stream, sources: int) -> Reals:
    if dirac.mu.real != 0:
        raise InputError(f"ln det D by noise needs an imaginary mu, not {dirac.mu}")
    if sources < 2:
        raise InputError(f"sources = {sources}: an error needs at least 2")
    sites = dirac.lattice.sites[: dirac.sites_of(dirac.positive)]
    noise = (
        dirac.noise(stream, f"ln_det/{start}", sites, min(_BATCH, sources - start), z4=True)
        for start in range(0, sources, _BATCH)
    )
    return np.concatenate([_quadrature(dirac, batch) for batch in noise]) / dirac.positive_power


def _quadrature(dirac: FermionOperator, noise: NDArray[np.complex128]) -> Reals:
    """η† ln M η for each column, whose entries all have modulus one."""
    lattice, floor = dirac.lattice, dirac.schur_bounds[0]
    size, apply = lattice.sum(noise[0].size), dirac.linear_map(dirac.positive)

    def dot(left: NDArray[np.complex128], right: NDArray[np.complex128]) -> Reals:
        products = [np.vdot(a, b).real for a, b in zip(left, right, strict=True)]
        return np.asarray(lattice.sum(np.array(products)))

    current, previous = noise / np.sqrt(size), np.zeros_like(noise)
    diagonal, beside = np.zeros((2, _MAX_STEPS + 1, len(noise)))
    values = np.full(len(noise), np.nan)
    check = 4
    for step in range(1, _MAX_STEPS + 1):
        image = apply(current, False) if dirac.uses_kernels else _by_column(apply, current)
        image -= beside[step - 1, :, None, None] * previous
        diagonal[step] = dot(current, image)
        image -= diagonal[step, :, None, None] * current
        beside[step] = np.sqrt(dot(image, image))
        if not np.isfinite(beside[step]).all():
            break
        # On symmetric links the Krylov space soon ends, and the quadrature is then exact.
        ended = beside[step] < 1e-10 * diagonal[1]
        for column in np.flatnonzero(np.isnan(values) & (ended | (step >= check))):
            bands = diagonal[1 : step + 1, column], beside[1 : step + 1, column]
            if not dirac.is_gapped and _lowest(bands[0], bands[1][:-1]) < floor:
                raise ConvergenceError(
                    f"a quark mode is too light for ln det D by noise. {dirac.stall_advice}"
                )
            lower, upper = _bracket(*bands, floor)
            if ended[column] or upper - lower < _BRACKET / np.sqrt(size):
                values[column] = size * upper
        if not np.isnan(values).any():
            return values
        if step >= check:
            check += 1 + step // 4
        previous, current = current, image / np.where(ended, np.inf, beside[step])[:, None, None]
    advice = f". {dirac.stall_advice}" if dirac.stall_advice else ""
    raise ConvergenceError(f"the quadrature for ln det D did not converge in {step} steps{advice}")


def _by_column(apply: LinearMap, x: NDArray[np.complex128]) -> NDArray[np.complex128]:
    return np.concatenate([apply(column[None], False) for column in x])


def _bracket(diagonal: Reals, beside: Reals, floor: float) -> tuple[float, float]:
    """The Gauss–Radau and the Gauss value of ln M in a unit vector, from its Lanczos matrix."""
    node = 0.99 * floor  # Free links have an eigenvalue at the floor itself.
    inner = beside[:-1]
    if floor < _LEAST_EIGENVALUE and _lowest(diagonal, inner) < _LEAST_EIGENVALUE:
        raise ConvergenceError(
            "a quark mode is too light for ln det D by noise in double precision; "
            "raise the mass above 1e-6, or use the exact method"
        )
    bands = np.array([np.r_[0.0, inner], diagonal - node, np.r_[inner, 0.0]])
    end = np.r_[np.zeros(len(inner)), beside[-1] ** 2]
    corner = node + solve_banded((1, 1), bands, end)[-1]
    return _gauss(np.r_[diagonal, corner], beside), _gauss(diagonal, inner)


def _lowest(diagonal: Reals, beside: Reals) -> float:
    if len(diagonal) == 1:
        return float(diagonal[0])
    return float(eigh_tridiagonal(diagonal, beside, True, "i", (0, 0))[0])


def _gauss(diagonal: Reals, beside: Reals) -> float:
    if len(diagonal) == 1:
        return float(np.log(diagonal[0]))
    nodes, vectors = eigh_tridiagonal(diagonal, beside)
    return float(vectors[0] ** 2 @ np.log(nodes))
