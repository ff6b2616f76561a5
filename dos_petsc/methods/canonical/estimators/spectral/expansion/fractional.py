"""The expansion of a factor with fractional powers, which is an infinite Laurent series.

f(w) = Σ_n c_n w^n converges between its branch points, for e^{−gap} < |w| < e^{gap} with
gap = −ln max |ξ|. There

    ln f = Σ_{j ≥ 1} (l_j w^j + l_j* w^{−j}),   l_j = −Σ_k p_k (−ξ_k)^j / j,

so one FFT gives f on a circle |w| = r, and another gives Cauchy's integrals for all c_n r^n. Their
rounding error is that of the largest |f| on the circle. Each c_n therefore comes from the circle,
out of several, that makes max |f| / r^n least: Bornemann, Found. Comput. Math. 11 (2011) 1.
"""

import math

import numpy as np
from scipy import fft

from dos_petsc.methods.canonical.estimators.spectral.expansion.factors import Expansion, Factor
from dos_petsc.methods.canonical.estimators.spectral.spectra import CACHE, Complexes, Reals

_SPACING = 3.0
"""Between circles, in √⟨n⟩. For a Poisson law in n that is 6 standard deviations, so a c_n half
way between two loses a factor of e^{4.5}."""


def tail_length(factor: Factor, e_folds: float) -> int:
    """The n beyond which the c_n have fallen by `e_folds`: past the bulk they go as e^{−n gap}."""
    bulk = (np.exp(factor.ln_xi.real) @ factor.powers).max()
    return math.ceil(bulk + math.sqrt(2 * e_folds * bulk) + e_folds / -factor.ln_xi.real.max())


def expand_fractional(factor: Factor, precise: int, largest: int, e_folds: float) -> Expansion:
    """c_n for n = 0 … largest. c_{−n} is the conjugate.

    What the FFT's finite length neglects is smaller than the largest term on its circle by
    `e_folds`. The outermost circle lies so close to the branch point that the terms up to
    n = `precise` lose at most an eighth of these e-folds by the distance.
    """
    gaps = -factor.ln_xi.real.max(axis=1)
    outermost = factor._replace(ln_xi=factor.ln_xi + gaps[:, None])
    bulk = (np.exp(outermost.ln_xi.real) @ factor.powers).max()
    points = max(8 * precise, largest + tail_length(factor, e_folds), 4 * bulk + 2 * e_folds)
    points = fft.next_fast_len(math.ceil(points))
    # ⟨n⟩ on a circle is at most bulk × r e^{−gap}.
    fractions = np.arange(1, 0.5 / math.sqrt(bulk), -_SPACING / math.sqrt(bulk)) ** 2
    depths = [e_folds / points - math.log(fraction) for fraction in (1.0, *fractions[1:])]
    depths = [depth for depth in depths if depth < gaps.max()] + [math.inf]

    ln_size = np.full((len(gaps), largest + 1), np.inf)
    values = np.zeros((1 + len(factor.determinants), *ln_size.shape), dtype=complex)
    length = max(1, CACHE // points)
    for rows in (slice(start, start + length) for start in range(0, len(gaps), length)):
        logarithm = _logarithm(outermost, rows, points)
        for depth in depths:
            ln_radius = np.maximum(gaps[rows] - depth, 0.0)
            ln_largest, found = _on_circle(logarithm, gaps[rows], ln_radius)
            ln_bound = ln_largest[:, None] - np.outer(ln_radius, np.arange(largest + 1))
            np.copyto(values[:, rows], found[..., : largest + 1], where=ln_bound < ln_size[rows])
            np.minimum(ln_size[rows], ln_bound, out=ln_size[rows])
    return Expansion(ln_size.T, values.transpose(0, 2, 1))


def _logarithm(factor: Factor, rows: slice, terms: int) -> Complexes:
    """l_j for j < terms and its mass derivatives, shaped (1 + determinants, configurations, j).

    With j = a × side + b, the sums over the modes are one product of matrices.
    """
    side = math.isqrt(terms - 1) + 1
    low = _powers(-np.exp(factor.ln_xi[rows]), side + 1)
    high = _powers(low[:, side], side)
    weights = np.concatenate(
        [np.ones_like(factor.ln_xi[None, rows]), factor.ln_xi_by_mass[:, rows]]
    )
    sums = (-factor.powers * weights)[:, :, None] * high @ low[:, :side].transpose(0, 2, 1)
    series: Complexes = sums.reshape(*sums.shape[:2], -1)[..., :terms]
    series[..., 0] = 0.0
    series[0, :, 1:] /= np.arange(1, terms)
    return series


def _powers(base: Complexes, count: int) -> Complexes:
    """base^0 … base^{count − 1}, shaped (configurations, count, modes)."""
    powers = np.ones((len(base), count, base.shape[1]), dtype=complex)
    for j in range(1, count):
        np.multiply(powers[:, j - 1], base, out=powers[:, j])
        powers[:, j][np.abs(powers[:, j]) < 1e-60] = 0.0  # subnormal numbers are slow
    return powers


def _on_circle(logarithm: Complexes, gaps: Reals, ln_radius: Reals) -> tuple[Reals, Complexes]:
    """ln max |f| on |w| = r, and c_n r^n and its mass derivatives in units of that maximum.

    `logarithm` holds the l_j e^{j gap}.
    """
    j = np.arange(logarithm.shape[-1])
    waves = logarithm * np.exp(np.outer(ln_radius - gaps, j))
    waves[..., :0:-1] += (logarithm.conj() * np.exp(np.outer(-ln_radius - gaps, j)))[..., 1:]
    values = fft.ifft(waves, norm="forward")
    ln_largest = values[0].real.max(axis=1)
    values[0] = np.exp(values[0] - ln_largest[:, None])
    values[1:] *= values[0]
    return ln_largest, fft.fft(values, norm="forward")
