"""The energy levels of free quarks, for each discretisation.

For one spatial momentum, the product over the antiperiodic frequencies of the eigenvalues of D is

    C^{N_T} (1 + ξ w)(1 + ξ / w) / ξ,    ξ = e^{−N_T E},  w = e^{N_T μ},

for each colour and each of a quark's spin states. With s² = Σ_i sin² p_i, staggered quarks have
sinh² E = m² + s² and C = ½. Wilson quarks have cosh E = (1 + C² + s²) / 2|C|, where
C = 1 + m + Σ_i (1 − cos p_i).
"""

from abc import ABC, abstractmethod
from decimal import Decimal

import numpy as np

from dos_petsc.errors import InputError
from dos_petsc.exact.partition_function import Floats
from dos_petsc.model import Model
from dos_petsc.model.gauge import COLOURS


class Dispersion(ABC):
    """The distinct levels of a lattice. Arrays have an entry for each."""

    def __init__(self, model: Model) -> None:
        self._extent = model.time_extent
        terms, counts = np.zeros((1, 2)), np.ones(1)
        for length in model.shape[:-1]:
            every = (terms[:, None] + self._terms(length)).reshape(-1, 2).round(14)
            terms, group = np.unique(every, axis=0, return_inverse=True)
            counts = np.bincount(group.ravel(), np.repeat(counts, length)).astype(float)
        self._kinetic, self._wilson = terms.T
        self.states: Floats = COLOURS * model.discretisation.levels(model.dim) * counts
        """The colours, spins and spatial momenta that have this level."""

    @abstractmethod
    def energies(self, mass: float) -> tuple[Floats, Floats]:
        """E and ∂E/∂m."""

    @abstractmethod
    def boltzmann_factors(self, mass: Decimal) -> list[Decimal]:
        """ξ, in the present decimal arithmetic."""

    @abstractmethod
    def constant_trace(self, mass: float) -> float:
        """Σ N_T ∂ ln C / ∂m over the states: the part of Tr D⁻¹ that feels neither μ nor N."""

    @abstractmethod
    def _terms(self, length: int) -> Floats:
        """sin² p and the Wilson term of each momentum along one direction, as rows."""


class _Staggered(Dispersion):
    def energies(self, mass: float) -> tuple[Floats, Floats]:
        sinh = np.hypot(mass, np.sqrt(self._kinetic))
        return np.arcsinh(sinh), mass / (sinh * np.hypot(1, sinh))

    def boltzmann_factors(self, mass: Decimal) -> list[Decimal]:
        squares = [mass**2 + Decimal(kinetic) for kinetic in self._kinetic]
        return [(square.sqrt() + (square + 1).sqrt()) ** -self._extent for square in squares]

    def constant_trace(self, mass: float) -> float:
        return 0.0

    def _terms(self, length: int) -> Floats:
        # Folded into [0, π/2], so that rounding cannot part momenta that symmetry makes equal.
        index = np.arange(length) % (length // 2)
        squares = np.sin(2 * np.pi * np.minimum(index, length // 2 - index) / length) ** 2
        return np.column_stack([squares, np.zeros(length)])


class _Wilson(Dispersion):
    def energies(self, mass: float) -> tuple[Floats, Floats]:
        c = self._diagonal(mass)
        excess = np.where(c > 0, mass + self._wilson, -c - 1)  # |C| − 1, precise for light quarks
        energy = 2 * np.arcsinh(np.sqrt((excess**2 + self._kinetic) / (4 * np.abs(c))))
        cosh_by_mass = (excess * (excess + 2) - self._kinetic) / (2 * c * np.abs(c))
        # At E = 0 the level's factor is stationary in E, and any slope will do.
        return energy, cosh_by_mass / np.where(energy > 0, np.sinh(energy), 1.0)

    def boltzmann_factors(self, mass: Decimal) -> list[Decimal]:
        factors = []
        for kinetic, wilson in zip(self._kinetic, self._wilson, strict=True):
            c = abs(1 + mass + Decimal(wilson))
            square = ((c - 1) ** 2 + Decimal(kinetic)) / (4 * c)  # sinh²(E / 2)
            factors.append((square.sqrt() + (square + 1).sqrt()) ** (-2 * self._extent))
        return factors

    def constant_trace(self, mass: float) -> float:
        return float(self._extent * self.states @ (1 / self._diagonal(mass)))

    def _terms(self, length: int) -> Floats:
        index = np.arange(length)
        p = 2 * np.pi * np.minimum(index, length - index) / length
        return np.column_stack([np.sin(p) ** 2, 1 - np.cos(p)])

    def _diagonal(self, mass: float) -> Floats:
        c = 1 + mass + self._wilson
        if np.abs(c).min() < 1e-6:
            raise InputError(
                f"at the mass {mass:g} a level of free Wilson quarks has infinite energy, and the "
                "closed form is singular. Change the mass a little."
            )
        return np.asarray(c)


def dispersion(model: Model) -> Dispersion:
    """The levels of the model's quarks on unit links. One dimension has just one."""
    return {"staggered": _Staggered, "wilson": _Wilson}[model.discretisation.name](model)
