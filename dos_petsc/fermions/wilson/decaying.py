"""The reduced matrix of Wilson quarks, for the half of the modes that decay forward in time.

In the notation of `reduced`, such modes obey v_t = R_t u_{t−1} and u_t = T_t u_{t−1}. The inverse
of a slice, (B, C; −C, B)⁻¹, is (h, w; −w, h) with h + iw = (B + iC)⁻¹. So

    T_t = (1 − w R_{t+1})⁻¹ h,    R_t = −w + h R_{t+1} T_t,
    det D(θ) = Π_t |det(B + iC)|² det(1 − w R_{t+1}) × |det(1 + e^{iθ} T_0† T_1† ⋯ P)|².

R_0 is the reflection from an endless row of copies of the lattice, which is found by doubling
their number. Only decaying quantities are multiplied, so this is stable at any N_T. It must fail
if an eigenvalue lies on the unit circle, and it can beyond the critical mass, where R has poles.
Nothing here is collective.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import zgetrf, zgetrs

from dos_petsc.fermions.contract import Matrix, Transfer
from dos_petsc.fermions.wilson.slices import Slices

_MOST_DOUBLINGS = 12
_LARGEST_ENTRY = 1e3  # of a reflection or a transmission: beyond, too many digits are lost
_CLOSURE_TOLERANCE = 1e-10


class _Segment(NamedTuple):
    """Some slices in a row: u_out = through u_in + far v_in, v_out = near u_in + through† v_in."""

    through: Matrix
    near: Matrix
    far: Matrix


class _Pivot(NamedTuple):
    """The inverse of a slice with all later ones behind it is (T, W; R, T†)."""

    t: Matrix
    w: Matrix
    r: Matrix


class _Unstable(Exception):
    """A matrix on the way is singular, or nearly so."""


def decaying_modes(slices: Slices, spread: float) -> Transfer | None:
    """The factors and their mass derivatives; None unless det D > 0 and they can be trusted."""
    try:
        return _factorise(slices, spread)
    except _Unstable:
        return None


def _factorise(slices: Slices, spread: float) -> Transfer:
    unit = np.eye(slices.b.shape[-1], dtype=complex)
    ln_scale, segments = 0j, []
    for b, c in zip(slices.b, slices.c, strict=True):
        inverse, ln_det = _solve(b + 1j * c, unit)
        w = (inverse - inverse.conj().T) / 2j
        segments.append(_Segment(inverse - 1j * w, -w, w))
        ln_scale += 2 * ln_det.real
    start = _endless_reflection(slices, segments)

    behind, pivots = _conjugated(slices, start), []
    for h, _, w in reversed(segments):
        both, ln_det = _solve(unit - w @ behind, np.hstack([h, w]))
        step, echo = np.hsplit(both, 2)
        behind = h @ (behind @ step) - w
        pivots.append(_Pivot(step, echo, behind))
        ln_scale += ln_det
    if not np.abs(behind - start).max() < _CLOSURE_TOLERANCE or np.cos(ln_scale.imag) < 0:
        raise _Unstable

    by_mass, ln_scale_by_mass = _mass_derivatives(slices, pivots)
    steps, steps_by_mass = (
        [factor.conj().T for factor in reversed(factors)]
        for factors in ([pivot.t for pivot in pivots], by_mass)
    )
    for factors in (steps, steps_by_mass):
        factors[-1] = -slices.times_loop(factors[-1])
    # Only straight lines through time give the highest power of e^{iθ}, with Π det B beside them.
    ln_product = float(np.linalg.slogdet(slices.b)[1].sum()) - ln_scale.real
    return Transfer(steps, steps_by_mass, ln_scale.real, ln_scale_by_mass, spread, ln_product)


def _endless_reflection(slices: Slices, segments: list[_Segment]) -> Matrix:
    """R_0."""
    through, near, far = reduce(_join, segments)
    far = slices.times_loop(slices.times_loop(far).conj().T)
    turns = _Segment(slices.times_loop(through.conj().T).conj().T, near, far)
    for _ in range(_MOST_DOUBLINGS):
        if np.linalg.norm(turns.through) < 1e-7:  # what is left out is of the order of its square
            return turns.near
        turns = _join(turns, turns)
    raise _Unstable


def _join(first: _Segment, second: _Segment) -> _Segment:
    """Sum the reflections back and forth between two segments."""
    bounce = np.eye(len(first.far)) - first.far @ second.near
    sources = np.hstack([first.through, first.far @ second.through.conj().T])
    passed, returned = np.hsplit(_solve(bounce, sources)[0], 2)
    return _Segment(
        second.through @ passed,
        first.near + first.through.conj().T @ (second.near @ passed),
        second.far + second.through @ returned,
    )


def _mass_derivatives(slices: Slices, pivots: list[_Pivot]) -> tuple[list[Matrix], float]:
    """∂T/∂m for the pivots, which run backward in time, and ∂ ln scale / ∂m. With R′ = ∂R/∂m,

    R′_t = T† R′_{t+1} T − R T − T† R,    T′ = W (R′_{t+1} T − R) − T².
    """
    sources: list[Matrix] = [-(product := pivot.r @ pivot.t) - product.conj().T for pivot in pivots]
    # The periodic solution, again by doubling: first one turn, from R′ = 0 behind it.
    rate, turns = sources[0], slices.times_loop(pivots[0].t.conj().T).conj().T
    for pivot, source in zip(pivots[1:], sources[1:], strict=True):
        rate, turns = source + pivot.t.conj().T @ rate @ pivot.t, turns @ pivot.t
    for _ in range(_MOST_DOUBLINGS):
        rate = rate + turns.conj().T @ rate @ turns
        if np.linalg.norm(turns) < 1e-3:  # what is left out is of the order of its fourth power
            break
        turns = turns @ turns
    else:
        raise _Unstable
    rate, derivatives, ln_scale_by_mass = _conjugated(slices, rate), [], 0.0
    for (t, w, r), source in zip(pivots, sources, strict=True):
        ln_scale_by_mass += 2 * t.trace().real - np.vdot(w, rate).real
        carried = rate @ t
        derivatives.append(w @ (carried - r) - t @ t)
        rate = source + t.conj().T @ carried
    return derivatives, float(ln_scale_by_mass)


def _conjugated(slices: Slices, hermitian: Matrix) -> Matrix:
    """P M P†: a matrix of the first slice, as the last one sees it."""
    return slices.loop_times(slices.loop_times(hermitian).conj().T)


def _solve(matrix: Matrix, sources: Matrix) -> tuple[Matrix, complex]:
    """M⁻¹ sources, and ln det M."""
    factors, swaps, singular = zgetrf(matrix)
    if singular:
        raise _Unstable
    solution = zgetrs(factors, swaps, sources)[0]
    if not np.abs(solution).max() < _LARGEST_ENTRY:
        raise _Unstable
    exchanges = np.count_nonzero(swaps != np.arange(len(swaps)))
    return solution, complex(np.log(factors.diagonal()).sum() + 1j * np.pi * exchanges)
