"""(det D)^f of single configurations, from their stored eigenvalues.

    (det D)^f = scale * prod (1 + xi z)^f (1 + xi* / z)^f = sum_N Z_N[U] z^N,   z = e^{i theta}.

Every coefficient carries its own logarithmic scale, so none overflows or underflows.
Arrays have one row for each configuration.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

_BLOCK = 1 << 16
"""How many numbers are worked on at a time, to stay in the cache."""
_NEGLIGIBLE = -80.0


class Spectra(NamedTuple):
    """The factors of one power of det D. Each `*_by_mass` is a mass derivative."""

    ln_xi: Complexes
    ln_xi_by_mass: Complexes
    ln_scale: Reals
    ln_scale_by_mass: Reals

    def rows(self, which: slice | NDArray[np.intp]) -> "Spectra":
        """Some of the configurations."""
        return Spectra._make(column[which] for column in self)


class Coefficients(NamedTuple):
    """Z_N[U] = e^{ln_size} value, and dZ_N[U]/dm = e^{ln_size} by_mass, a column for each N."""

    ln_size: Reals
    value: Complexes
    by_mass: Complexes


def ln_determinants(spectra: Spectra, flavors: int, theta: Reals) -> Reals:
    """ln (det D)^f, with a column for each angle."""
    waves = np.array([np.ones_like(theta), 2 * np.cos(theta), -2 * np.sin(theta)])
    count, modes = spectra.ln_xi.shape
    result = np.empty((count, len(theta)))
    length = max(1, _BLOCK // (modes * len(theta)))
    for start in range(0, count, length):
        xi = np.exp(spectra.ln_xi[start : start + length]).ravel()
        factors = np.stack([1 + xi.real**2 + xi.imag**2, xi.real, xi.imag], axis=1) @ waves
        np.log(factors, out=factors)
        result[start : start + length] = factors.reshape(-1, modes, len(theta)).sum(axis=1)
    return np.asarray(flavors * (result + spectra.ln_scale[:, None]))


def coefficients(spectra: Spectra, flavors: int, step: int) -> Coefficients:
    """Z_N[U] for N = 0, step, 2 step, ... up to saturation. Z_{-N}[U] is the conjugate."""
    count, modes = spectra.ln_xi.shape
    length = max(1, _BLOCK // (4 * modes * flavors))
    blocks = [
        _block_coefficients(spectra.rows(slice(start, start + length)), flavors, step)
        for start in range(0, count, length)
    ]
    return Coefficients._make(np.concatenate(parts) for parts in zip(*blocks, strict=True))


def rounding_errors(spectra: Spectra, flavors: int, step: int) -> Reals:
    """The relative rounding error of each Z_N[U], seen by turning z, which changes only phases."""
    turned = spectra._replace(ln_xi=spectra.ln_xi + 2j)
    first, second = (coefficients(each, flavors, step).value for each in (spectra, turned))
    second = second * np.exp(-2j * step * np.arange(first.shape[1]))
    return np.abs(first - second).sum(axis=0) / (np.abs(first).sum(axis=0) + np.finfo(float).tiny)


def _block_coefficients(spectra: Spectra, flavors: int, step: int) -> Coefficients:
    """Pair N + k quarks with k antiquarks."""
    ln_size, (value, by_mass) = _quark_polynomial(spectra, flavors)
    pairs = range(np.flatnonzero(2 * ln_size.max(axis=1) > _NEGLIGIBLE)[-1] + 1)
    ln_largest = ln_size[::step].copy()
    for k in pairs:
        ln_term = ln_size[k::step] + ln_size[k]
        np.maximum(ln_largest[: len(ln_term)], ln_term, out=ln_largest[: len(ln_term)])
    total, total_by_mass = np.zeros((2, *ln_largest.shape), dtype=complex)
    for k in pairs:
        rows = slice(len(ln_size[k::step]))
        share = np.exp(ln_size[k::step] + ln_size[k] - ln_largest[rows])
        partner, partner_by_mass = value[k].conj(), by_mass[k].conj()
        total[rows] += share * value[k::step] * partner
        total_by_mass[rows] += share * (
            by_mass[k::step] * partner + value[k::step] * partner_by_mass
        )
    total_by_mass += flavors * spectra.ln_scale_by_mass * total
    return Coefficients((ln_largest + flavors * spectra.ln_scale).T, total.T, total_by_mass.T)


def _quark_polynomial(spectra: Spectra, flavors: int) -> tuple[Reals, Complexes]:
    """The coefficients of prod (1 + xi z)^f and their mass derivatives, a row for each power.

    Each is measured in units of the same coefficient for |xi|, whose logarithm comes first.
    """
    order = np.tile(_spread_phases(spectra.ln_xi), flavors)
    ln_xi = np.take_along_axis(spectra.ln_xi, order, axis=1).T
    rates = np.take_along_axis(spectra.ln_xi_by_mass, order, axis=1).T
    phases = np.exp(1j * ln_xi.imag)
    degree, count = ln_xi.shape
    ln_size = np.full((degree + 1, count), -np.inf)
    pair = np.zeros((2, degree + 1, count), dtype=complex)
    ln_size[0], pair[0, 0] = 0.0, 1.0
    for j in range(degree):
        lower, upper = slice(0, j + 1), slice(1, j + 2)
        ln_raised = ln_size[lower] + ln_xi[j].real
        ln_larger = np.maximum(ln_size[upper], ln_raised)
        kept, raised = np.exp(ln_size[upper] - ln_larger), np.exp(ln_raised - ln_larger)
        both = kept + raised
        added = pair[:, lower] * (raised / both * phases[j])
        added[1] += added[0] * rates[j]
        pair[:, upper] *= kept / both
        pair[:, upper] += added
        ln_size[upper] = ln_larger + np.log(both)
    return ln_size, pair


def _spread_phases(ln_xi: Complexes) -> NDArray[np.intp]:
    """An order in which the phases are evenly mixed, so no partial product outgrows the whole."""
    golden = np.arange(ln_xi.shape[1]) * (np.sqrt(5) - 1) / 2 % 1
    by_phase = np.argsort(ln_xi.imag % (2 * np.pi), axis=1)
    return by_phase[:, np.argsort(np.argsort(golden))]
