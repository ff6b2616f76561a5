"""QCD in one dimension, where the links enter through the Polyakov loop alone.

With the E_s of `dispersion`, ξ_s = e^{−N_T E_s} and w = e^{N_T μ}, each eigenvalue u of the loop
gives the weight the factor

    Π_s [(1 + ξ_s u w^{q_s})(1 + ξ_s / (u w^{q_s})) / ξ_s]^{p_s} = Σ_k g_k(w) u^k.

Weyl's formula turns the integral over SU(3) into Z(w) = Σ_B det[g_{B+i−j}(w)], a sum of 3 × 3
Toeplitz determinants over the baryon number B. Each is a Laurent series in w, and Z_N is the
coefficient of w^N in their sum. Under a root k has no end, and the series are cut.

Bilić and Demeterfi, Phys. Lett. B212 (1988) 83; Ravagli and Verbaarschot, arXiv:0704.1111.
"""

import math
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np

from dos_petsc.exact import series
from dos_petsc.exact.dispersion import dispersion
from dos_petsc.exact.partition_function import CanonicalSum, Floats
from dos_petsc.exact.series import Decimals
from dos_petsc.model import Model

MOST_TERMS = 1 << 11


def approximations(
    model: Model, max_n: int, form: type["OneDimension"] | None = None
) -> Iterator["OneDimension"]:
    """The one exact form at whole powers, and otherwise ever longer series."""
    form = form or OneDimension
    if not model.is_rooted:
        yield form(model, 0)
        return
    shortest = max(max_n // model.bosons.colours + 2, 6)
    for terms in series.lengths(shortest, MOST_TERMS, lambda terms: _operations(model, terms)):
        yield form(model, terms)


class OneDimension:
    """A `PartitionFunction`. Each rooted factor of the weight is cut at u^±terms."""

    def __init__(self, model: Model, terms: int) -> None:
        self._extent, self._step = model.time_extent, model.symmetry.step
        rooted = [one for one in model.determinants if one.charge and not one.is_whole]
        level = dispersion(model)
        radii = [level.energies(one.mass)[0].item() / abs(one.charge) for one in rooted]
        self.radius = min(radii, default=math.inf)
        # The colours share the quarks, and a determinant reaches two rows further.
        self._reach = model.bosons.colours * (terms - 2) if rooted else math.inf
        with series.arithmetic():
            self._sums, self._insertions = self._expand(model, terms)
        self._constants = np.zeros(len(self._insertions))
        for index, one in enumerate(model.determinants):
            self._constants[index] = level.constant_trace(one.mass)

    def _expand(self, model: Model, terms: int) -> tuple[Decimals, Decimals]:
        """The Z_N, and the same with each of `traces` inserted."""
        return series.with_insertions(
            lambda masses: _canonical_sums(model, masses, terms),
            [one.mass for one in model.determinants],
            [one.power for one in model.determinants],
        )

    def canonical(self, n: int) -> CanonicalSum:
        if n > self._reach:
            return CanonicalSum.undefined(np.nan, len(self._insertions))
        with series.arithmetic():
            found = series.canonical_sum(self._sums, self._insertions, n // self._step)
        return found._replace(traces=found.traces + self._constants)

    def ln_rho(self, theta: float) -> float:
        return self._ln_z(0.0, theta)

    def ln_z_ratio(self, mu: float) -> float:
        return self._ln_z(mu, 0.0)

    def traces(self, mu: float, theta: float = 0.0) -> Floats:
        with series.arithmetic():
            factors = self._fugacities(mu, theta)
            traces = np.asarray(self._insertions @ factors / (self._sums @ factors), dtype=float)
        return np.asarray(traces + self._constants)

    def cumulants(self, mu: float) -> Floats:
        """From the central moments of N in the distribution Z_N e^{N N_T μ} / Z."""
        with series.arithmetic():
            n = np.array([Decimal(self._step * row) for row in range(len(self._sums))])
            fugacities = Decimal(mu * self._extent).exp() ** n
            quarks, antiquarks = self._sums * fugacities, self._sums / fugacities
            antiquarks[0] = quarks[0] = quarks[0] / 2
            total = (quarks + antiquarks).sum()
            mean = n @ (quarks - antiquarks) / total
            m2, m3, m4, m5, m6 = (
                (quarks * (n - mean) ** k + antiquarks * (-n - mean) ** k).sum() / total
                for k in range(2, 7)
            )
            sixth = m6 - 15 * m4 * m2 - 10 * m3**2 + 30 * m2**3
            return np.array([mean, m2, m3, m4 - 3 * m2**2, m5 - 10 * m3 * m2, sixth], dtype=float)

    def _ln_z(self, mu: float, theta: float) -> float:
        """ln Z − ln Z(0). NaN where a series that is cut too early makes Z negative."""
        with series.arithmetic():
            here, at_zero = (self._sums @ self._fugacities(*x) for x in ((mu, theta), (0.0, 0.0)))
            ratio: Any = here / at_zero
            return float(ratio.ln()) if ratio > 0 else np.nan

    def _fugacities(self, mu: float, theta: float) -> Decimals:
        """w^N + w^−N for each N > 0, and 1 for N = 0, by the recurrence of Chebyshev."""
        fugacity = Decimal(self._step * mu * self._extent).exp()
        first = fugacity + 1 / fugacity if mu else 2 * Decimal(math.cos(self._step * theta))
        factors = [Decimal(2), first]
        while len(factors) < len(self._sums):
            factors.append(first * factors[-1] - factors[-2])
        return np.array([Decimal(1), *factors[1 : len(self._sums)]])


def degrees_of(model: Model, terms: int) -> dict[int, int]:
    """For each charge, the highest power of u that is kept in the factor of its quarks."""
    degrees: dict[int, int] = {}
    for charge in dict.fromkeys(one.charge for one in model.determinants):
        alike = [one for one in model.determinants if one.charge == charge]
        whole = sum(int(one.power) for one in alike)
        degrees[charge] = whole + (0 if all(one.is_whole for one in alike) else terms)
    return degrees


def spacing(degrees: dict[int, int]) -> tuple[int, int]:
    """q₀ and d, such that every charge is q₀ plus a multiple of d.

    Then g_k(w) is w^{q₀ k} times a series in w^d, which is a number if all charges are equal.
    """
    base = max(degrees, key=lambda charge: degrees[charge])
    return base, math.gcd(*(charge - base for charge in degrees)) or 1


def _inner_terms(degrees: dict[int, int], degree: int) -> int:
    """The quark-antiquark pairs to sum over in one factor; cheap beside mixing several charges."""
    return (degree + 1) * (2 if len(degrees) == 1 else 32)


def _operations(model: Model, terms: int) -> float:
    """Roughly the multiplications that `OneDimension` takes."""
    degrees = degrees_of(model, terms)
    base, unit = spacing(degrees)
    width = 1 + 2 * sum(abs(charge - base) // unit * k for charge, k in degrees.items())
    factors = sum(k * _inner_terms(degrees, k) for k in degrees.values())
    return (len(model.determinants) + 1) * (factors + 6 * sum(degrees.values()) * width**2)


def _canonical_sums(model: Model, masses: list[Decimal], terms: int) -> Decimals:
    """Z_N for N = 0, step, 2 step, …, with these masses for the model's determinants."""
    degrees = degrees_of(model, terms)
    base, unit = spacing(degrees)
    g = np.pad(colour_factor(model, masses, degrees), ((2, 2), (0, 0)))
    middle, half_width = len(g) // 2, g.shape[1] // 2
    sums: dict[int, Decimal] = {}
    # Determinants that reach beyond a cut would spoil the high moments of N. With several charges
    # every one does, a little.
    incomplete = 2 if model.is_rooted and len(degrees) == 1 else 0
    for baryons in range(middle - 1 - incomplete):
        rows = g[middle + baryons - 2 : middle + baryons + 3]
        used = np.flatnonzero((rows != 0).any(axis=0))
        determinant = _toeplitz(rows[:, used[0] : used[-1] + 1])
        for j, term in enumerate(determinant, start=3 * (int(used[0]) - half_width)):
            # Charge conjugation: −B gives to −N what B gives to N.
            n = 3 * base * baryons + unit * j
            for image in (n, -n) if baryons else (n,):
                if image >= 0 and term:
                    sums[image] = sums.get(image, Decimal(0)) + term
    charged = [(abs(charge), k) for charge, k in degrees.items()]
    numbers = range(0, 3 * sum(q * k for q, k in charged) + 1, model.symmetry.step)
    return np.array([sums.get(n, Decimal(0)) for n in numbers])


def colour_factor(model: Model, masses: list[Decimal], degrees: dict[int, int]) -> Decimals:
    """The coefficients of u^k w^{q₀ k + d j} in Σ g_k(w) u^k, with axes (k, j) centred on 0."""
    base, unit = spacing(degrees)
    g = series.zeros(1, 1) + 1
    for charge, degree in degrees.items():
        levels = [
            series.Level(dispersion(model).boltzmann_factors(mass)[0], one.power)
            for mass, one in zip(masses, model.determinants, strict=True)
            if one.charge == charge
        ]
        factor = series.coefficients(levels, degree, _inner_terms(degrees, degree))
        slope = (charge - base) // unit
        height, width = g.shape
        product = series.zeros(height + 2 * degree, width + 2 * abs(slope) * degree)
        for k in range(-degree, degree + 1):
            row, column = degree + k, abs(slope) * degree + slope * k
            product[row : row + height, column : column + width] += factor[abs(k)] * g
        g = product
    return g


def _toeplitz(rows: Decimals) -> Decimals:
    """det[g_{B+i−j}] as a polynomial, from the five polynomials g_{B−2} … g_{B+2} in `rows`."""
    a, b, c, d, e = rows
    times = np.convolve
    inner = times(c, c) - 2 * times(b, d) - times(a, e)
    return np.asarray(times(c, inner) + times(a, times(d, d)) + times(e, times(b, b)))
