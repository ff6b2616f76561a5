"""The Wilson Dirac operator D = m + d + H in d dimensions, for any complex chemical potential.

    H_xy = −½ Σ_ν [ (1 − γ_ν) e^{μ δ_νd} U_ν(x) δ_{x+ν,y}
                  + (1 + γ_ν) e^{−μ δ_νd} U_ν(y)† δ_{x−ν,y} ],

antiperiodic in time. D(μ)† = γ₅ D(−μ*) γ₅, so det D is real at imaginary μ, but K is not Hermitian.
The positive matrix is M = K†K, whose determinant is that of two flavours.
"""

import ctypes
import math

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import InputError
from dos_petsc.estimates import real_array
from dos_petsc.fermions.common import StencilOperator
from dos_petsc.fermions.contract import (
    KernelSolver,
    ReducedMatrix,
    ShiftedSolutions,
    Spinors,
    Split,
)
from dos_petsc.fermions.kernel import KernelLinks, boundary_signs
from dos_petsc.fermions.wilson.assembly import WilsonStencil
from dos_petsc.fermions.wilson.gamma import spins
from dos_petsc.fermions.wilson.reduced import WilsonReduced
from dos_petsc.fermions.wilson.split import WilsonSplit
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.kernels.library import BOTH, EVEN, ODD, address
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.engine import PETSc

_FERMION_FORCE = PETSc.Log.Event("FermionForce")
_DOUBLE, _ROUGH = 0, 2  # as in c/solve.h
_RECORDED = 100_000
"""The most iterations of a multishift solve whose coefficients are kept."""
_LIGHT = 0.02
"""Tolerances take D to have singular values down to this, where the mass sets no higher bound."""
_CONVERGENT = 0.6
"""Below this diagonal, over the dimension, the powers of H / diagonal grow on any usual links."""
_WIDEST_SPECTRUM = 1e10
"""The condition number of M that rational approximations allow for, where nothing bounds it."""


class WilsonOperator(StencilOperator):
    """Wilson's D on a gauge field, which it follows as the links change. Calls are collective.

    Spinors are arrays (columns, sites, components), and a component is 3 × spin + colour.
    `FermionOperator` describes the methods, and `gamma` the matrices γ.
    """

    stencil = WilsonStencil
    positive, positive_power, solves_any_schur = "K_normal", 2, True

    def __init__(self, field: GaugeField, mass: float, mu: complex = 0.0) -> None:
        mass, dim = float(real_array(mass, "the mass")), field.lattice.dim
        if not (math.isfinite(mass) and mass > -dim):
            raise InputError(
                f"the mass of Wilson quarks must be a number above -{dim} here, where "
                f"kappa = 1 / (2 mass + {2 * dim}) is positive, not {mass}."
            )
        super().__init__(field, mass, mu)
        self._spins = spins(dim)
        self.components = 3 * self._spins
        if mass < _LIGHT:
            self.stall_advice = (
                f"Wilson quarks of mass {mass:g} (kappa = {0.5 / self.diagonal:.6g}) may be near "
                "the critical mass of these links, or beyond it, where D has eigenvalues close to "
                "zero: raise the mass, or lower kappa."
            )
        self._splits: dict[str, WilsonSplit] = {}
        self._layout = self.lattice._layout
        self._c = self._layout.kernels.c
        self._kernel = KernelLinks(field, self.diagonal, boundary_signs)
        even, everywhere = self.lattice.even.stop, self.lattice.odd.stop
        self._parities = {  # the kernels' name, and the sites read and written
            None: (BOTH, everywhere, everywhere),
            "even": (EVEN, everywhere - even, even),
            "odd": (ODD, even, everywhere - even),
        }

    def _current(self, single: bool = False) -> int:
        """The address of the kernels' structure, for the present links and μ."""
        return self._kernel.current(self._mu, single)

    def _work(self, fields: int) -> int:
        return self._layout.scratch(self._spins * fields)

    @property
    def diagonal(self) -> float:
        return self._mass + self.lattice.dim

    @property
    def has_antihermitian_hop(self) -> bool:
        return False

    @property
    def is_gapped(self) -> bool:
        return self._mass > 0

    @property
    def schur_bounds(self) -> tuple[float, float]:
        """H is a sum of one unitary matrix for each direction, which bounds |K − diagonal²|."""
        square, reach = self.diagonal**2, self.lattice.dim**2
        upper = (square + reach) ** 2
        lower = (self._mass * (self._mass + 2 * self.lattice.dim)) ** 2
        return (lower if self.is_gapped else upper / _WIDEST_SPECTRUM), upper

    @property
    def subtracted_hops(self) -> tuple[int, int]:
        """(1 − γ)(1 + γ) = 0 forbids a step back, and only loops around time depend on μ."""
        if self.diagonal < _CONVERGENT * self.lattice.dim:
            return 0, 0
        return min(4, *self.lattice.shape), min(self.lattice.shape[-1] - 1, 7)

    def effective_mass(self, shift: float = 0.0) -> float:
        """A small singular value σ of D is one of about 2σ × diagonal for K."""
        return math.hypot(max(self._mass, _LIGHT), math.sqrt(shift) / (2 * self.diagonal))

    def reduced_matrix(self) -> ReducedMatrix:
        return WilsonReduced(self._field, self._mass)

    def split(self, name: str) -> Split:
        if name not in self._splits:
            self._splits[name] = WilsonSplit(self, name)
        return self._splits[name]

    def close(self) -> None:
        while self._splits:
            self._splits.popitem()[1].close()
        super().close()

    def gamma5(self, x: Spinors) -> Spinors:
        return np.roll(x, self.components // 2, axis=-1)

    def apply(self, x: Spinors, adjoint: bool = False) -> Spinors:
        return self._hop(x, None, adjoint, False, self.diagonal)

    def hop(self, x: Spinors, onto: str | None = None, adjoint: bool = False) -> Spinors:
        return self._hop(x, onto, adjoint, False, 0.0)

    def hop_derivative(self, x: Spinors, onto: str | None = None, adjoint: bool = False) -> Spinors:
        return self._hop(x, onto, adjoint, True, 0.0)

    def _hop(
        self, x: Spinors, onto: str | None, adjoint: bool, derivative: bool, diagonal: float
    ) -> Spinors:
        if onto not in self._parities:
            raise InputError(f'onto must be "even", "odd" or None, not {onto!r}.')
        parity, read, written = self._parities[onto]
        x = self.spinors(x, read)
        y = np.empty((len(x), written, self.components), dtype=np.complex128)
        what = (parity, adjoint, derivative, diagonal, len(x))
        self._c.dos_wilson_hop(self._current(), *what, address(x), address(y), self._work(2))
        return y

    def kernel_solver(self, system: str, source: Spinors, solution: Spinors) -> KernelSolver:
        """CG for K†K and D†D. BiCGstab for K, and where that stalls, CG on K K†."""
        matrix = (BOTH if system == "normal" else EVEN, system != "K")
        arrays, residual = (len(source), address(source), address(solution)), ctypes.c_double()
        worst, fields = ctypes.addressof(residual), self._c.dos_wilson_fields(0)

        def solve(precision: int, rtol: float, limit: int) -> tuple[int, float]:
            dirac, work = self._current(single=precision > 0), self._work(fields)
            iterations = self._c.dos_wilson_solve(
                dirac, *matrix, precision, *arrays, rtol, limit, worst, work
            )
            return iterations, residual.value

        return solve

    def solve_shifted(
        self,
        source: Spinors,
        shifts: NDArray[np.float64],
        rtols: NDArray[np.float64],
        rough: bool,
        limit: int,
    ) -> ShiftedSolutions:
        source, count = self.spinors(source, self.lattice.even.stop), len(shifts)
        shifts, rtols = (np.full(count, part, dtype=float) for part in (shifts, rtols))
        solutions = np.empty((count, *source.shape[1:]), dtype=np.complex128)
        residuals, coefficients = np.empty(count), np.empty((min(limit, _RECORDED), 2))
        recorded = ctypes.c_int(len(coefficients))
        iterations = self._c.dos_wilson_multishift(
            *(self._current(single=rough), _ROUGH if rough else _DOUBLE, count),
            *map(address, (shifts, rtols, source, solutions)),
            *(limit, address(residuals), address(coefficients), ctypes.addressof(recorded)),
            self._work(self._c.dos_wilson_fields(count)),
        )
        return ShiftedSolutions(solutions, residuals, iterations, coefficients[: recorded.value])

    def heat_bath(self, stream: Stream, purpose: str, columns: int) -> Spinors:
        """φ = K† η for Gaussian η."""
        noise = self.noise(stream, purpose, self.lattice.sites[self.lattice.even], columns)
        return self.diagonal**2 * noise - self.hop(self.hop(noise, "odd", True), "even", True)

    def kick(self, momenta: Momenta, a: Spinors, b: Spinors, step: float) -> None:
        a, b = (self.spinors(x, self.lattice.odd.stop) for x in (a, b))
        if len(a) != len(b):
            raise InputError(f"a has {len(a)} columns and b has {len(b)}; they must agree.")
        _FERMION_FORCE.begin()
        self._c.dos_wilson_kick(
            self._current(), len(a), address(a), address(b), step, momenta.address, self._work(2)
        )
        _FERMION_FORCE.end()

    def schur_kick(self, momenta: Momenta, solution: Spinors, step: float) -> float:
        x = self.spinors(solution, self.lattice.even.stop)
        _FERMION_FORCE.begin()
        by_phase: float = self._c.dos_wilson_schur_kick(
            self._current(), len(x), address(x), step, momenta.address, self._work(2)
        )
        _FERMION_FORCE.end()
        return by_phase / self.lattice.shape[-1]
