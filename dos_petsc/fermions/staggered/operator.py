"""The staggered Dirac operator D = m + H, for any complex chemical potential.

    H_xy = ½ Σ_ν η_ν(x) [ e^{μ δ_νd} U_ν(x) δ_{x+ν,y} − e^{−μ δ_νd} U_ν(y)† δ_{x−ν,y} ],

with η_ν(x) = (−1)^{x_1 + … + x_{ν−1}}, antiperiodic in time. Kogut and Susskind, Phys. Rev. D11
(1975) 395; the chemical potential is that of Hasenfratz and Karsch, Phys. Lett. B125 (1983) 308.
At imaginary μ, H† = −H, and K = m² − H_eo H_oe is positive definite.
"""

import ctypes
import math
from typing import Any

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
from dos_petsc.fermions.staggered.assembly import AssembledStencil
from dos_petsc.fermions.staggered.kernel import KernelOperator
from dos_petsc.fermions.staggered.multishift import heavier_cg, multishift_cg
from dos_petsc.fermions.staggered.slices import TimeSlices
from dos_petsc.fermions.staggered.split import StaggeredSplit
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.kernels.library import BOTH, EVEN, ODD, address
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.engine import PETSc

_FERMION_FORCE = PETSc.Log.Event("FermionForce")


class DiracOperator(StencilOperator):
    """Staggered D on a gauge field, which it follows as the links change. Calls are collective.

    Spinors are arrays (columns, sites, 3) over this rank's sites, in the order of `lattice.sites`,
    or over those of one parity. `FermionOperator` describes the methods.
    """

    components = 3
    stencil = AssembledStencil

    def __init__(self, field: GaugeField, mass: float, mu: complex = 0.0) -> None:
        super().__init__(field, self._checked(float(real_array(mass, "the mass"))), mu)
        self._layout = self.lattice._layout
        self._c, self._kernel = self._bind()
        even, everywhere = self.lattice.even.stop, self.lattice.odd.stop
        self._parities = {  # the kernels' name, and the sites read and written
            None: (BOTH, everywhere, everywhere),
            "even": (EVEN, everywhere - even, even),
            "odd": (ODD, even, everywhere - even),
        }

    @staticmethod
    def _checked(mass: float) -> float:
        if not (math.isfinite(mass) and mass > 0):
            raise InputError(f"the mass must be a positive number, not {mass}.")
        return mass

    def _bind(self) -> tuple[Any, Any]:
        """The kernels for this kind of field, and what keeps their structure `current`."""
        return self._layout.kernels.c, KernelOperator(self._field, self._mass)

    def _current(self, single: bool = False) -> int:
        """The address of the kernels' structure, for the present links and μ."""
        structure: int = self._kernel.current(self._mu, single)
        return structure

    @property
    def diagonal(self) -> float:
        return self._mass

    @property
    def has_antihermitian_hop(self) -> bool:
        return self._mu.real == 0

    @property
    def schur_bounds(self) -> tuple[float, float]:
        """H is a sum of d terms, each half the difference of two unitary matrices."""
        return self._mass**2, self._mass**2 + self.lattice.dim**2

    def reduced_matrix(self) -> ReducedMatrix:
        return TimeSlices(self)

    def split(self, name: str) -> Split:
        return StaggeredSplit(self, name, self._c, self._kernel)

    def kernel_solver(self, system: str, source: Spinors, solution: Spinors) -> KernelSolver:
        # Looking these up at each solve would cost a small lattice a tenth of its time.
        parities, columns = EVEN if system == "K" else BOTH, len(source)
        fields = 5 * columns + 3 * self.lattice.dim  # as c/solve.h and c/normal.h need
        addresses, residual = (address(source), address(solution)), ctypes.c_double()

        def solve(precision: int, rtol: float, limit: int) -> tuple[int, float]:
            iterations = self._c.dos_solve(
                self._current(single=precision > 0),
                parities,
                precision,
                columns,
                *addresses,
                rtol,
                limit,
                ctypes.addressof(residual),
                self._layout.scratch(fields),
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
        dirac, source = self._current(single=rough), self.spinors(source, self.lattice.even.stop)
        return multishift_cg(self._c, dirac, self._layout, source, shifts, rtols, rough, limit)

    def solve_one_shift(
        self, source: Spinors, shift: float, rtol: float, rough: bool, limit: int
    ) -> ShiftedSolutions:
        dirac, source = self._current(single=True), self.spinors(source, self.lattice.even.stop)
        return heavier_cg(self._c, dirac, self._layout, source, shift, rtol, rough, limit)

    def heat_bath(self, stream: Stream, purpose: str, columns: int) -> Spinors:
        """φ = (D η)_even for Gaussian η, since K is the even block of D D†."""
        noise = stream.spinors(purpose, self.lattice.sites, columns, self.components)
        return np.ascontiguousarray(self.apply(noise)[:, self.lattice.even])

    def apply(self, x: Spinors, adjoint: bool = False) -> Spinors:
        return self._hop(x, None, adjoint, False, self._mass)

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
        self._c.dos_hop(
            self._current(),
            parity,
            adjoint,
            derivative,
            diagonal,
            len(x),
            address(x),
            address(y),
            self._layout.scratch(2 * len(x)),
        )
        return y

    def _pair(self, a: Spinors, b: Spinors) -> tuple[Spinors, Spinors]:
        a, b = (self.spinors(x, self.lattice.odd.stop) for x in (a, b))
        if len(a) != len(b):
            raise InputError(f"a has {len(a)} columns and b has {len(b)}; they must agree.")
        return a, b

    def kick(self, momenta: Momenta, a: Spinors, b: Spinors, step: float) -> None:
        a, b = self._pair(a, b)
        _FERMION_FORCE.begin()
        scratch = self._layout.scratch(2 * len(a))
        self._c.dos_kick(
            self._current(), len(a), address(a), address(b), step, momenta.address, scratch
        )
        _FERMION_FORCE.end()

    def schur_kick(self, momenta: Momenta, solution: Spinors, step: float) -> float:
        x = self.spinors(solution, self.lattice.even.stop)
        _FERMION_FORCE.begin()
        scratch = self._layout.scratch(len(x))
        by_phase: float = self._c.dos_schur_kick(
            self._current(), len(x), address(x), step, momenta.address, scratch
        )
        _FERMION_FORCE.end()
        return by_phase / self.lattice.shape[-1]
