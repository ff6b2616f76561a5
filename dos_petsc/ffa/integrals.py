"""Fourier moments and values of a fitted density, with their gradients.

The straight part of ln rho and the Fourier factor make one exponential, whose integral against a
Legendre polynomial from −1 to 1 is a Bessel function: ∫ P_l(t) e^{zt} dt = √(2π / z) I_{l+½}(z).
The rest of the integrand is smooth and is expanded in those polynomials, so neither a steep slope
nor a high frequency costs accuracy.
"""

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy import special

from dos_petsc.ffa.intervals import TERMS
from dos_petsc.stats.statistics import Floats

Complexes = NDArray[np.complex128]

ORDER = 96
NODES, WEIGHTS = special.roots_legendre(ORDER)
BASIS = legendre.legvander(NODES, TERMS - 1)
EXPANSION = (2 * np.arange(ORDER) + 1)[:, None] * legendre.legvander(NODES, ORDER - 1).T * WEIGHTS
LARGEST_BEND = 6.0  # beyond this the straight part no longer tells where an interval's weight lies
AT_LOWER = (-1.0) ** np.arange(TERMS)
ACROSS = 1 - AT_LOWER


def value_gradients(edges: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Summed against the coefficients, these give ln rho and an insertion at the points.

    Both are shaped (point, interval, coefficient). ln rho is continuous and starts at 0.
    """
    index = np.clip(np.searchsorted(edges, points) - 1, 0, len(edges) - 2)
    t = 2 * (points - edges[index]) / np.diff(edges)[index] - 1
    position = np.arange(len(edges) - 1)[:, None] - index[:, None, None]
    local = (position == 0) * legendre.legvander(t, TERMS - 1)[:, None]
    return local - (position == 0) * AT_LOWER + (position < 0) * ACROSS, local


def fourier_moments(
    edges: Floats, ln_rho: Floats, insertions: Floats, frequencies: Floats
) -> tuple[Complexes, Complexes, Complexes]:
    """The integrals of rho J exp(i w x) over that of rho, shaped (insertion, frequency).

    Then come their gradients by the coefficients of ln rho, with (interval, coefficient) added
    to that shape, and by those of the insertion itself, which are the same for each insertion.
    """
    weights = _weights(edges, ln_rho, np.concatenate([[0.0], frequencies]))
    weights /= weights[0].sum().real
    mass, weights = weights[0].real, weights[1:]
    terms = np.einsum("wiq,jiq,ql->jwil", weights, insertions @ BASIS.T, BASIS, optimize=True)
    moments = terms[..., 0].sum(axis=-1)
    local = terms - moments[..., None, None] * (mass @ BASIS)
    # A coefficient also moves the level of its own interval and of all later ones.
    level = local[..., :1]
    later = np.cumsum(level[:, :, ::-1], axis=2)[:, :, ::-1] - level
    return moments, local - level * AT_LOWER + later * ACROSS, weights @ BASIS


def shares(edges: Floats, ln_rho: Floats) -> Floats:
    """Each interval's part of the integral of rho."""
    masses = _weights(edges, ln_rho, np.zeros(1))[0].sum(axis=1).real
    return np.asarray(masses / masses.sum())


def tail_moments(
    edges: Floats, ln_rho: Floats, insertions: Floats, frequencies: Floats
) -> Complexes:
    """The moments again, with rho continued past the last edge at the slope it has there."""
    half = np.diff(edges)[-1] / 2
    # The last interval's mean slope: less noisy than that at the edge, and mostly less steep.
    fall = -ln_rho[-1, 1] / half
    if not fall > 0:
        return np.full((len(insertions), len(frequencies)), np.nan + 1j * np.nan)
    mass = _weights(edges, ln_rho, np.zeros(1)).sum().real
    height = np.exp(np.sum(ln_rho @ ACROSS) - _split(ln_rho)[1].max()) / mass
    tail = height * np.exp(1j * frequencies * edges[-1]) / (fall - 1j * frequencies)
    inside = fourier_moments(edges, ln_rho, insertions, frequencies)[0]
    return (inside + np.outer(insertions[:, -1].sum(axis=-1), tail)) / (1 + height / fall)


def _split(ln_rho: Floats) -> tuple[Floats, Floats]:
    """ln rho as s t - |s|, with a slope s for each interval, and the rest at the nodes."""
    slopes = np.where(np.abs(ln_rho[:, 2:]).sum(axis=1) < LARGEST_BEND, ln_rho[:, 1], 0.0)
    steps = ln_rho @ ACROSS
    values = (np.cumsum(steps) - steps)[:, None] + ln_rho @ (BASIS - AT_LOWER).T
    return slopes, values - np.outer(slopes, NODES) + np.abs(slopes)[:, None]


def _weights(edges: Floats, ln_rho: Floats, frequencies: Floats) -> Complexes:
    """(frequency, interval, node): weights that integrate against rho exp(i w x), unnormalised."""
    half = np.diff(edges) / 2
    slopes, rest = _split(ln_rho)
    z = slopes + 1j * np.outer(frequencies, half)
    sign = np.where(z.real < 0, -1.0, 1.0)[..., None]
    z = np.where(np.abs(z) < 1e-20, 1e-20, z * sign[..., 0])[..., None]
    degrees = np.arange(ORDER)
    bessel = sign**degrees * np.sqrt(np.pi / (2 * z)) * special.ive(degrees + 0.5, z)
    phases = half * np.exp(1j * np.outer(frequencies, edges[:-1] + half))
    return bessel @ EXPANSION * np.exp(rest - rest.max()) * phases[..., None]
