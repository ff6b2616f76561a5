"""QCD in one dimension, where the links enter through the Polyakov loop alone.

Each of its eigenvalues u gives the determinant a factor 2 cosh(N_T E) + u w + 1/(u w), with
sinh E = m and w = exp(N_T mu). If g_k are the coefficients of that factor's f-th power, the SU(3)
integral makes Z_3q the determinant of the 3 × 3 matrix g_(q+i-j). Such determinants cancel
heavily and overflow a double, so they are taken in long decimal arithmetic.
"""

import decimal
import math
from decimal import Decimal

import numpy as np

from dos_petsc.exact.free import Floats

ARITHMETIC = decimal.Context(prec=120, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
MASS_STEP = Decimal("1e-30")  # relative, for a central difference


class OneDimension:
    """The partition function of SU(3) links and `flavors` powers of the determinant."""

    step = 3
    """Every multiple of this is an allowed quark number."""

    def __init__(self, extent: int, mass: float, flavors: int) -> None:
        self._extent, self._mass, self._flavors = extent, mass, flavors
        with decimal.localcontext(ARITHMETIC):
            change = Decimal(mass) * MASS_STEP
            below, self._sums, above = (
                _canonical_sums(extent, Decimal(mass) + side * change, flavors)
                for side in (-1, 0, 1)
            )
            self._insertions = [
                (low - high) / (2 * change * extent) for low, high in zip(below, above, strict=True)
            ]

    def canonical(self, n: int) -> tuple[float, float]:
        """ln Z_N up to a constant, and the condensate, for N = 0, 3, ... 3 f."""
        with decimal.localcontext(ARITHMETIC):
            z = self._sums[n // 3]
            return float((z / self._sums[0]).ln()), float(self._insertions[n // 3] / z)

    def ln_rho(self, theta: float) -> float:
        """ln of the partition function at mu = i theta / N_T, up to a constant."""
        with decimal.localcontext(ARITHMETIC):
            return float(
                (_chebyshev(self._sums, Decimal(math.cos(3 * theta))) / self._sums[0]).ln()
            )

    def condensate(self, mu: float, theta: float = 0.0) -> float:
        """At a real chemical potential, or at an imaginary one."""
        with decimal.localcontext(ARITHMETIC):
            fugacity = Decimal(3 * mu * self._extent).exp()
            point = (fugacity + 1 / fugacity) / 2 if mu else Decimal(math.cos(3 * theta))
            return float(_chebyshev(self._insertions, point) / _chebyshev(self._sums, point))

    def cumulants(self, mu: float) -> Floats:
        """The first four cumulants of N."""
        with decimal.localcontext(ARITHMETIC):
            terms = {
                3 * q: self._sums[abs(q)] * (3 * q * Decimal(mu * self._extent)).exp()
                for q in range(-self._flavors, self._flavors + 1)
            }
            total = sum(terms.values())
            mean = sum(n * (terms[n] - terms[-n]) for n in terms if n > 0) / Decimal(total)
            second, third, fourth = (
                sum((n - mean) ** power * term for n, term in terms.items()) / Decimal(total)
                for power in (2, 3, 4)
            )
            return np.array([mean, second, third if mu else 0, fourth - 3 * second**2], dtype=float)

    def polyakov_loop_abs(self, theta: float, points: int) -> float:
        """The mean of |Tr U| / 3 by Weyl's formula, on a grid of `points`² eigenphases."""
        grid = 2 * np.pi * (np.arange(points) + 0.5) / points
        first, second = np.meshgrid(grid, grid)
        phases = np.array([first, second, -first - second])
        haar = np.prod(np.sin((phases - np.roll(phases, 1, axis=0)) / 2) ** 2, axis=0)
        small = math.exp(-self._extent * math.asinh(self._mass))
        quarks = np.prod(np.abs(1 + small * np.exp(1j * (phases + theta))) ** 2, axis=0)
        weights = haar * (quarks / quarks.max()) ** self._flavors
        return float(np.average(np.abs(np.exp(1j * phases).mean(axis=0)), weights=weights))


def _canonical_sums(extent: int, mass: Decimal, flavors: int) -> list[Decimal]:
    growth = (mass + (mass**2 + 1).sqrt()) ** extent
    centre = growth + 1 / growth

    def g(k: int) -> Decimal:
        pairs = range((flavors - abs(k)) // 2 + 1)
        ways = [math.comb(flavors, j) * math.comb(flavors - j, j + abs(k)) for j in pairs]
        terms = (ways[j] * centre ** (flavors - abs(k) - 2 * j) for j in pairs)
        return sum(terms, Decimal(0))

    def toeplitz(q: int) -> Decimal:
        a, b, c, d, e = (g(q + shift) for shift in range(-2, 3))
        return c**3 - 2 * b * c * d + a * d**2 + b**2 * e - a * c * e

    return [toeplitz(q) for q in range(flavors + 1)]


def _chebyshev(terms: list[Decimal], point: Decimal) -> Decimal:
    """The sum over all q, positive and negative, of terms[|q|] cos(q x), where cos x = `point`."""
    total, previous, current = terms[0], Decimal(1), point
    for term in terms[1:]:
        total += 2 * term * current
        previous, current = current, 2 * point * current - previous
    return total
