"""Free staggered quarks in any dimension, from plane waves.

With w = exp(N_T mu) and sinh² E = m² + Σ sin² p, each spatial momentum, colour and flavour gives
the determinant a factor 2 cosh(N_T E) + w + 1/w, up to a constant.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]


class FreeQuarks:
    """The partition function of `flavors` powers of the free determinant."""

    step = 1
    """Every multiple of this is an allowed quark number."""

    def __init__(self, shape: Sequence[int], mass: float, flavors: int) -> None:
        *space, self._extent = shape
        self._volume = math.prod(shape)
        kinetic, counts = np.zeros(1), np.full(1, 3.0 * flavors)
        for length in space:
            squares = np.sin(2 * np.pi * np.arange(length) / length) ** 2
            every = np.add.outer(kinetic, squares).ravel().round(14)
            kinetic, group = np.unique(every, return_inverse=True)
            counts = np.bincount(group, np.repeat(counts, length))
        sinh = np.hypot(mass, np.sqrt(kinetic))
        self._counts = counts
        self._gaps = self._extent * np.arcsinh(sinh)
        self._gaps_by_mass = self._extent * mass / (sinh * np.hypot(1, sinh))

    def canonical(self, n: int) -> tuple[float, float]:
        """ln Z_N up to a constant, and the condensate, for 0 ≤ N ≤ saturation.

        The contour goes through the real mu at which N is the mean quark number. Z_N is then one
        of the largest terms, and nothing cancels however small it is.
        """
        if n == self._counts.sum():
            return -float(self._counts @ self._gaps), 0.0
        saddle = optimize.brentq(
            lambda t: self.cumulants(t / self._extent)[0] - n, -1.0, self._gaps.max() + 50
        )
        # Terms this far from N alias onto it, and are negligible.
        points = 2 * int(10 * math.sqrt(self.cumulants(saddle / self._extent)[1]) + 24)
        ln_w = saddle + 2j * np.pi * (np.arange(points) + 0.5) / points
        exponents = self._ln_z(ln_w) - n * ln_w
        top = exponents.real.max()
        terms = np.exp(exponents - top)
        condensate = (terms @ self._condensate(ln_w)).real / terms.sum().real
        return float(top + np.log(terms.mean().real)), float(condensate)

    def ln_rho(self, theta: float) -> float:
        """ln of the partition function at mu = i theta / N_T, up to a constant."""
        return float(self._ln_z(1j * theta).real)

    def condensate(self, mu: float, theta: float = 0.0) -> float:
        """At a real chemical potential, or at an imaginary one."""
        return float(self._condensate(abs(mu) * self._extent + 1j * theta).real)

    def cumulants(self, mu: float) -> Floats:
        """The first four cumulants of N, summed over quark and antiquark levels."""
        excess = np.array([[1.0], [-1.0]]) * mu * self._extent - self._gaps
        filled, empty = special.expit(excess), special.expit(-excess)
        variance = filled * empty
        orders = [filled, variance, variance * (empty - filled), variance * (1 - 6 * variance)]
        quarks, antiquarks = (np.array(orders) @ self._counts).T
        return np.asarray(quarks + np.array([-1, 1, -1, 1]) * antiquarks)

    def _ln_z(self, ln_w: ArrayLike) -> Complexes:
        """Without the factors exp(N_T E), which do not depend on w."""
        column = np.asarray(ln_w, dtype=complex)[..., None]
        levels = _ln_one_plus_exp(column - self._gaps) + _ln_one_plus_exp(-column - self._gaps)
        return np.asarray(levels @ self._counts)

    def _condensate(self, ln_w: ArrayLike) -> Complexes:
        column = np.asarray(ln_w, dtype=complex)[..., None]
        levels = _ln_one_plus_exp(column - self._gaps) + _ln_one_plus_exp(-column - self._gaps)
        by_gap = -np.expm1(-2 * self._gaps) * np.exp(-levels)
        return np.asarray(-by_gap @ (self._counts * self._gaps_by_mass) / self._volume)


def _ln_one_plus_exp(z: Complexes) -> Complexes:
    large = z.real > 0
    return np.asarray(np.where(large, z, 0) + np.log(1 + np.exp(np.where(large, -z, z))))
