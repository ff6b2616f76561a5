"""The staggered Dirac operator D = m + H, for any complex chemical potential.

    H_xy = ½ Σ_d η_d(x) [ e^{μ δ_dt} U_d(x) δ_{x+d,y} - e^{-μ δ_dt} U_d(y)† δ_{x-d,y} ]

It is antiperiodic in time. K = m² - H_eo H_oe acts on the even sites, and det K = det D.
"""

import cmath
import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import InputError
from dos_petsc.estimates import real_array
from dos_petsc.fermions.matrices import Matrices
from dos_petsc.fermions.shell import Spinors
from dos_petsc.fermions.staggered.kernel import KernelOperator
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.kernels.library import BOTH, EVEN, ODD, address
from dos_petsc.runtime.engine import PETSc

LIGHT_MASS = 1e-4
"""Below this mass the lowest eigenvalue of K, which can be m², may keep under eight digits."""

_FERMION_FORCE = PETSc.Log.Event("FermionForce")


def as_spinors(x: Spinors, sites: int) -> Spinors:
    """A contiguous (columns, sites, 3) array, which is all that keeps the kernels in bounds."""
    x = np.ascontiguousarray(x, dtype=np.complex128)
    if x.shape[1:] != (sites, 3) or not len(x):
        raise InputError(f"spinors here must have the shape (columns, {sites}, 3), not {x.shape}.")
    return x


class DiracOperator:
    """D on a gauge field, which it follows as the links change. All calls are collective.

    Spinors are arrays (columns, sites, 3) over this rank's sites, in the order of `lattice.sites`,
    or over those of one parity.
    """

    def __init__(self, field: GaugeField, mass: float, mu: complex = 0.0) -> None:
        mass = float(real_array(mass, "the mass"))
        if not (math.isfinite(mass) and mass > 0):
            raise InputError(f"the mass must be a positive number, not {mass}.")
        self._field = field
        self._mass = mass
        lattice = field.lattice
        self._layout = lattice._layout
        self._c = self._layout.kernels.c
        self._kernel = KernelOperator(field, self._mass)
        even, everywhere = lattice.even.stop, lattice.odd.stop
        self._parities = {  # the kernels' name, and the sites read and written
            None: (BOTH, everywhere, everywhere),
            "even": (EVEN, everywhere - even, even),
            "odd": (ODD, even, everywhere - even),
        }
        self.mu = mu

    @functools.cached_property
    def _matrices(self) -> Matrices:
        return Matrices(self)

    @property
    def field(self) -> GaugeField:
        return self._field

    @property
    def mass(self) -> float:
        return self._mass

    @property
    def mu(self) -> complex:
        """The chemical potential; i θ / N_T for an angle θ. Assign to change it."""
        return self._mu

    @mu.setter
    def mu(self, mu: complex) -> None:
        if not cmath.isfinite(mu):
            raise InputError(f"the chemical potential must be finite, not {mu}.")
        self._mu = complex(mu)
        structure = self._kernel.structure
        structure.mu_real, structure.mu_imag = self._mu.real, self._mu.imag

    def matrix(self, name: str = "D") -> Any:
        """A PETSc matrix, backed by the kernels unless `-dirac_mat_type` says `aij` or `baij`.

        On all sites: "D", the Hermitian "A" and "B" of D = A + iB, and "normal", D†D. On the even
        sites: "K", with its parts "K_A" and "K_B". The operator owns the matrix. After changing
        the links or μ, call this again: it refills the same matrix.
        """
        return self._matrices.chosen(name)

    def assembled(self, name: str = "D") -> Any:
        """As `matrix`, but always with explicit entries, as factorisations need."""
        return self._matrices.assembled(name)

    def apply(self, x: Spinors, adjoint: bool = False) -> Spinors:
        """D x, or D† x."""
        return self._hop(x, None, adjoint, False, self._mass)

    def hop(self, x: Spinors, onto: str | None = None, adjoint: bool = False) -> Spinors:
        """H x, or H† x: on all sites, or onto the "even" or "odd" ones from the others."""
        return self._hop(x, onto, adjoint, False, 0.0)

    def hop_derivative(self, x: Spinors, onto: str | None = None, adjoint: bool = False) -> Spinors:
        """As `hop`, for ∂H/∂μ."""
        return self._hop(x, onto, adjoint, True, 0.0)

    def _hop(
        self, x: Spinors, onto: str | None, adjoint: bool, derivative: bool, diagonal: float
    ) -> Spinors:
        if onto not in self._parities:
            raise InputError(f'onto must be "even", "odd" or None, not {onto!r}.')
        parity, read, written = self._parities[onto]
        x = as_spinors(x, read)
        y = np.empty((len(x), written, 3), dtype=np.complex128)
        self._c.dos_hop(
            self._kernel.current(),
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

    @functools.cached_property
    def _units(self) -> Spinors:
        """This rank's part of each unit vector on the even sites, in global order."""
        lattice = self.field.lattice
        # The first extent is even, so half the global index numbers the sites of one parity.
        own = (3 * (lattice.sites[lattice.even, None] // 2) + np.arange(3)).ravel()
        units = np.zeros((3 * lattice.volume // 2, len(own)), dtype=np.complex128)
        units[own, np.arange(len(own))] = 1.0
        return units.reshape(len(units), -1, 3)

    def dense_schur(self) -> NDArray[np.complex128]:
        """K as a NumPy array on every rank, its sites in global order: for small lattices only."""
        size = len(self._units)
        there = self.hop(self._units, "odd").reshape(size, -1)
        # At imaginary μ, H† = -H.
        back = -self.hop(self._units, "odd", True).reshape(size, -1) if self._mu.real else there
        schur: NDArray[np.complex128] = self.field.lattice.sum(back.conj() @ there.T)
        schur.flat[:: size + 1] += self._mass**2
        return schur

    def kick(self, momenta: Momenta, a: Spinors, b: Spinors, step: float) -> None:
        """p -= step ∂/∂U Re Σ a† H b, summed over the columns of a and b, on all sites."""
        a, b = (as_spinors(x, self.field.lattice.odd.stop) for x in (a, b))
        if len(a) != len(b):
            raise InputError(f"a has {len(a)} columns and b has {len(b)}; they must agree.")
        _FERMION_FORCE.begin()
        scratch = self._layout.scratch(2 * len(a))
        self._c.dos_kick(
            self._kernel.current(), len(a), address(a), address(b), step, momenta.address, scratch
        )
        _FERMION_FORCE.end()

    def schur_kick(self, momenta: Momenta, solution: Spinors, step: float) -> float:
        """p -= step ∂S/∂U for S = Σ φ† K⁻¹ φ at imaginary μ, given K⁻¹ φ. Gives ∂S/∂θ."""
        x = as_spinors(solution, self.field.lattice.even.stop)
        _FERMION_FORCE.begin()
        scratch = self._layout.scratch(len(x))
        by_phase: float = self._c.dos_schur_kick(
            self._kernel.current(), len(x), address(x), step, momenta.address, scratch
        )
        _FERMION_FORCE.end()
        return by_phase / self.field.lattice.shape[-1]

    def close(self) -> None:
        """Destroy the operator's PETSc matrices."""
        if "_matrices" in vars(self):
            self._matrices.close()
            del self._matrices  # it refers back to us, and would keep our memory until a collection
