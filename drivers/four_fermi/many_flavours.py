"""The Gross–Neveu model at infinitely many flavours p, on a finite lattice, for a uniform σ.

At fixed λ = coupling × p the action is p times

    Ω(σ, μ) = V σ² / 2λ − Σ_k ln[cosh N_T E_k + cosh N_T μ],   sinh² E_k = (m + σ)² + Σ_i sin² k_i,

summed over the spatial momenta, and σ sits at its minimum. ∂Ω/∂σ = 0 is the gap equation. At a
fixed N, the Legendre transform max_μ [Ω + N_T μ N / p] takes the place of Ω.
"""

import math

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]


class ManyFlavours:
    """Finds each extremum on a grid, so that a jump from one minimum to another is not missed."""

    def __init__(self, shape: tuple[int, ...], strength: float, mass: float = 0.0) -> None:
        """`strength` is λ. σ is found to 10⁻⁴ √λ."""
        *space, self._extent = shape
        self._sigma = math.sqrt(strength) * np.linspace(0, 1, 5001)
        self._field = math.prod(shape) * self._sigma**2 / (2 * strength)
        kinetic = np.zeros(1)
        for size in space:
            kinetic = np.add.outer(kinetic, np.sin(2 * np.pi * np.arange(size) / size) ** 2).ravel()
        energies = np.arcsinh(np.sqrt(np.add.outer((mass + self._sigma) ** 2, kinetic)))
        self._levels = np.cosh(self._extent * energies)

    def at_mu(self, mu: Reals) -> Reals:
        """σ at each μ."""
        return self._sigma[self._omega(mu).argmin(axis=1)]

    def at_number(self, per_flavour: Reals) -> Reals:
        """σ at each N / p, which must leave the lattice well short of full."""
        mu = np.linspace(0, 1.5, 601)
        omega = self._omega(mu)
        free = [(omega + self._extent * n * mu[:, None]).max(axis=0) for n in per_flavour]
        return self._sigma[np.argmin(free, axis=1)]

    def _omega(self, mu: Reals) -> Reals:
        fermions = [np.log(self._levels + np.cosh(self._extent * one)).sum(axis=1) for one in mu]
        return np.asarray(self._field - np.array(fermions))
