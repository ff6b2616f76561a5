"""Lee-Yang zeros: the complex mu at which Z(mu) vanishes.

Z is even, real on the real axis, and periodic in Im mu, so only zeros with Re mu > 0 and Im mu in
the first half period are listed. A truncated polynomial has zeros of its own making: a zero is
kept only if the missing terms move it by less than its error, and that is small beside the
distance to the next zero. The list ends at the first that fails, so that row k is the k-th zero.

With a root of det D the series converges only up to a branch point, at whose distance the roots
of any truncation gather. No zero is listed from there on.
Yang and Lee, Phys. Rev. 87 (1952) 404.
"""

import numpy as np
from numpy.typing import NDArray

from dos_petsc.estimates import Estimates, Table
from dos_petsc.methods.canonical.sums.terms import Terms
from dos_petsc.stats import resolution

Complexes = NDArray[np.complex128]

MOST_ZEROS = 12
_MOST_TERMS = 100
_SMALLEST_LN_Z = -500.0
_ROUNDING = 1e-13


def lee_yang_zeros(terms: Terms) -> Table:
    """The resolved zeros, from the smallest Re mu up; one unresolved row if there is none."""
    count = min(terms.known, _MOST_TERMS, int((terms.ln_z > _SMALLEST_LN_Z).cumprod().sum()))
    unit = terms.step * terms.time_extent  # x = unit * mu has the period 2 pi i
    z = terms.signs[:count] * np.exp(terms.ln_z[:count])
    roots = np.roots(np.concatenate([z[:0:-1], z]))
    every = np.log(roots[roots != 0].astype(complex))
    values: list[complex] = []
    slopes, shifts = [], []
    for index in np.argsort(every.real):
        x = every[index]
        if x.real <= 0 or x.imag < 0 or len(values) == MOST_ZEROS:
            continue
        if not terms.converges(np.array([x.real / unit]))[0]:
            break
        separation = np.abs(np.log(np.exp(1j * (x - every).imag)) + (x - every).real)
        separation = min(np.delete(separation, index).min(), np.pi)
        responses = _responses(terms, x, count)
        # The first sum is the step that Newton's method would still take.
        shift = abs(responses[:count].sum()) + np.abs(responses[count:]).sum()
        shift += _ROUNDING * np.abs(responses[:count]).sum()
        responses[count:] = 0
        parts = terms.propagate(np.zeros(2), np.array([responses.real, responses.imag]))
        error = float(np.linalg.norm(parts.total_error))
        if not resolution.zero_is_isolated(error, shift, separation):
            break
        values.append(x / unit)
        slopes.append(responses / unit)
        shifts.append(shift / unit)
    if not values:
        return zero_table(Estimates.independent(np.nan), Estimates.independent(np.nan))
    real, imaginary = (
        terms.propagate(part(np.array(values)), part(np.array(slopes)))
        for part in (np.real, np.imag)
    )
    return zero_table(
        *(Estimates(e.value, e.covariance, e.systematic + shifts) for e in (real, imaginary))
    )


def zero_table(real: Estimates, imaginary: Estimates) -> Table:
    """The `lee_yang` table for these zeros."""
    return {"zero": np.arange(1, len(real.value) + 1), "mu_re": real, "mu_im": imaginary}


def _responses(terms: Terms, x: complex, count: int) -> Complexes:
    """How far the zero x of the first `count` terms moves with each ln |Z_N|, shaped (rows,).

    With Z = Σ_k Z_k e^{kx} over rows k of either sign, that is −2 Z_k cosh(kx) / (dZ/dx).
    """
    powers = np.arange(len(terms.n))
    exponents = terms.ln_z + np.array([powers * x, -powers * x])
    exponents -= exponents[:, :count].real.max()
    forward, backward = terms.signs * np.exp(np.minimum(exponents.real, 100) + 1j * exponents.imag)
    backward[0] = 0
    derivative = (powers * (forward - backward))[:count].sum()
    return np.asarray(-(forward + backward) / (derivative or 1e-100))
