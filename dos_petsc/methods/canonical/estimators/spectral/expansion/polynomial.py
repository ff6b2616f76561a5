"""The expansion of a factor with whole powers, which is a Laurent polynomial.

With Π_k (1 + ξ_k w)^{p_k} = Σ_n a_n w^n, the coefficient of w^n in the factor is
c_n = Σ_k a_{n+k} a_k*: n + k quarks with k antiquarks. Hasenfratz and Toussaint, Nucl. Phys. B371
(1992) 539.
"""

import numpy as np
from numpy.typing import NDArray

from dos_petsc.methods.canonical.estimators.spectral.expansion.factors import Expansion, Factor
from dos_petsc.methods.canonical.estimators.spectral.spectra import Complexes

_LN_NEGLIGIBLE = -80.0
_LN_RANGE = 600.0
"""Numbers within this many e-folds of one leave double precision room for their derivatives."""


def expand_polynomial(factor: Factor, stride: int) -> Expansion:
    """c_n for n = 0, stride, 2 stride, … up to the degree Σ p_k. c_{−n} is the conjugate."""
    ln_size, values = _quark_polynomial(factor)
    pairs = range(np.flatnonzero(2 * ln_size.max(axis=1) > _LN_NEGLIGIBLE)[-1] + 1)
    ln_largest = ln_size[::stride].copy()
    for k in pairs:
        ln_term = ln_size[k::stride] + ln_size[k]
        np.maximum(ln_largest[: len(ln_term)], ln_term, out=ln_largest[: len(ln_term)])
    total = np.zeros((len(values), *ln_largest.shape), dtype=complex)
    for k in pairs:
        rows = slice(len(ln_size[k::stride]))
        share = np.exp(ln_size[k::stride] + ln_size[k] - ln_largest[rows])
        quarks, antiquarks = values[:, k::stride], values[:, k, None].conj()
        total[0, rows] += share * quarks[0] * antiquarks[0]
        total[1:, rows] += share * (quarks[1:] * antiquarks[0] + quarks[0] * antiquarks[1:])
    return Expansion(ln_largest, total)


def _quark_polynomial(factor: Factor) -> Expansion:
    """The a_n, by one step a_n → a_n + ξ a_{n−1} for each mode and each unit of its power.

    The scale of a_n is the same coefficient with |ξ| in place of ξ, which no phase cancels in.
    """
    order = _spread_phases(factor.ln_xi)
    passes = [order[factor.powers[order] > done] for done in range(int(factor.powers.max()))]
    order = np.hstack([modes.reshape(len(order), -1) for modes in passes])
    ln_xi = np.take_along_axis(factor.ln_xi, order, axis=1).T
    by_mass = np.take_along_axis(factor.ln_xi_by_mass, order[None], axis=2).transpose(2, 0, 1)
    # With the mean of ln |ξ| taken out, this bounds |ln| of the scale of every partial a_n.
    spread = np.abs(ln_xi.real - ln_xi.real.mean(axis=0)).sum(axis=0).max()
    fits = spread / 2 + len(ln_xi) * np.log(2) < _LN_RANGE
    return (_in_plain_numbers if fits else _in_logarithms)(ln_xi, np.ascontiguousarray(by_mass))


def _in_plain_numbers(ln_xi: Complexes, by_mass: Complexes) -> Expansion:
    """The quick way, with one scale for all modes of a configuration."""
    degree, count = ln_xi.shape
    mean = ln_xi.real.mean(axis=0)
    xi, moduli = np.exp(ln_xi - mean), np.exp(ln_xi.real - mean)
    size = np.zeros((degree + 1, count))
    values = np.zeros((1 + by_mass.shape[1], degree + 1, count), dtype=complex)
    size[0] = values[0, 0] = 1.0
    for j in range(degree):
        lower, upper = slice(0, j + 1), slice(1, j + 2)
        size[upper] += size[lower] * moduli[j]
        added = values[:, lower] * xi[j]
        added[1:] += added[0] * by_mass[j, :, None]
        values[:, upper] += added
    return Expansion(np.log(size) + np.outer(np.arange(degree + 1), mean), values * (1 / size))


def _in_logarithms(ln_xi: Complexes, by_mass: Complexes) -> Expansion:
    """The way for any range, in which each a_n is rescaled at every step."""
    phases = np.exp(1j * ln_xi.imag)
    degree, count = ln_xi.shape
    ln_size = np.full((degree + 1, count), -np.inf)
    values = np.zeros((1 + by_mass.shape[1], degree + 1, count), dtype=complex)
    ln_size[0], values[0, 0] = 0.0, 1.0
    for j in range(degree):
        lower, upper = slice(0, j + 1), slice(1, j + 2)
        ln_raised = ln_size[lower] + ln_xi[j].real
        ln_larger = np.maximum(ln_size[upper], ln_raised)
        kept, raised = np.exp(ln_size[upper] - ln_larger), np.exp(ln_raised - ln_larger)
        both = kept + raised
        added = values[:, lower] * (raised / both * phases[j])
        added[1:] += added[0] * by_mass[j, :, None]
        values[:, upper] *= kept / both
        values[:, upper] += added
        ln_size[upper] = ln_larger + np.log(both)
    return Expansion(ln_size, values)


def _spread_phases(ln_xi: Complexes) -> NDArray[np.intp]:
    """An order of the modes in which their phases are evenly mixed.

    Modes of like phase in a row would give partial products far larger than the whole, whose
    cancellation costs precision. Steps of the golden ratio around the circle avoid that.
    """
    golden = np.arange(ln_xi.shape[1]) * (np.sqrt(5) - 1) / 2 % 1
    by_phase = np.argsort(ln_xi.imag % (2 * np.pi), axis=1)
    return by_phase[:, np.argsort(np.argsort(golden))]
