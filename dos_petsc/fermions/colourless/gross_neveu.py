"""The staggered operator on unit links, with a mass that depends on the site.

    D = m + σ̄(x) + H(μ),    σ̄(x) = 2^{−d} Σ_c σ(x − c),

over the corners c of a unit cube. D is real at real μ, and ΓD is Hermitian at imaginary μ, so det D
is real at both. It changes sign where an eigenvalue crosses zero. The even-odd K would hold
1 / (m + σ̄), which has poles, so everything is solved with D†D on all sites.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import InputError
from dos_petsc.fermions.colourless.kernel import ScalarKernel, functions
from dos_petsc.fermions.colourless.slices import ScalarSlices
from dos_petsc.fermions.contract import ReducedMatrix, Spinors
from dos_petsc.fermions.matrices import Matrices
from dos_petsc.fermions.staggered.assembly import AssembledStencil
from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.kernels.library import address
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.engine import PETSc

_FERMION_FORCE = PETSc.Log.Event("FermionForce")
_TYPICAL_GAP = 0.2
"""Stands for the least singular value of D in tolerances. The true one has no lower bound."""


class _ScalarStencil(AssembledStencil):
    colours = 1

    def __init__(self, kernel: ScalarKernel, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._kernel = kernel

    def _links(self) -> NDArray[np.complex128]:
        return np.ones((*self._signs.shape, 1, 1), dtype=np.complex128)

    def _diagonal(self, mass: float) -> NDArray[np.float64]:
        return self._kernel.masses()[:, None, None]


class GrossNeveuOperator(DiracOperator):
    """D on a `ScalarField`, with spinors (columns, sites, 1).

    No part of its diagonal is the same on all sites. So the contract's d is 0 and its H is all of
    D, and solvers then use D itself, as for the lightest quarks. It has no K, and no split.
    """

    components = 1
    positive, positive_power = "normal", 2

    @staticmethod
    def _checked(mass: float) -> float:
        if not math.isfinite(mass):
            raise InputError(f"the mass must be a finite number, not {mass}.")
        return mass

    def _bind(self) -> tuple[Any, ScalarKernel]:
        return functions(self.lattice), ScalarKernel(self._field, self._mass)

    @functools.cached_property
    def _matrices(self) -> Matrices:
        return Matrices(self, functools.partial(_ScalarStencil, self._kernel))

    @property
    def diagonal(self) -> float:
        return 0.0

    @property
    def has_antihermitian_hop(self) -> bool:
        return False

    @property
    def is_gapped(self) -> bool:
        return False

    def effective_mass(self, shift: float = 0.0) -> float:
        return math.sqrt(_TYPICAL_GAP**2 + shift)

    def apply(self, x: Spinors, adjoint: bool = False) -> Spinors:
        return self._hop(x, None, adjoint, False, 1.0)  # times the table's m + σ̄

    def hop(self, x: Spinors, onto: str | None = None, adjoint: bool = False) -> Spinors:
        return super().hop(x, onto, adjoint) if onto else self.apply(x, adjoint)

    def reduced_matrix(self) -> ReducedMatrix:
        return ScalarSlices(self.lattice, self._kernel.masses)

    def heat_bath(self, stream: Stream, purpose: str, columns: int) -> Spinors:
        """φ = D†η for Gaussian η."""
        return self.apply(self.noise(stream, purpose, self.lattice.sites, columns), adjoint=True)

    def kick(self, momenta: Any, a: Spinors, b: Spinors, step: float) -> None:
        a, b = self._pair(a, b)
        self._kick(momenta, address(a), b, step)

    def schur_kick(self, momenta: Any, solution: Spinors, step: float) -> float:
        """dS = −2 Re (Dx)† dD x, with x = (D†D)⁻¹ φ."""
        x = self.spinors(solution, self.lattice.odd.stop)
        return -2 * self._kick(momenta, None, x, -2 * step) / self.lattice.shape[-1]

    def _kick(self, momenta: Any, a: int | None, b: Spinors, step: float) -> float:
        """Gives the derivative of Re a†Db by Im μ. `a` is an address, or None for D b."""
        _FERMION_FORCE.begin()
        scratch = self._layout.scratch(len(b))
        by_phase: float = self._layout.kernels.c.dos_scalar_kick(
            self._current(), len(b), a, address(b), step, momenta.address, scratch
        )
        _FERMION_FORCE.end()
        return by_phase
