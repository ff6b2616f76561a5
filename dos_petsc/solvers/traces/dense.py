"""Exact traces on small lattices, from the dense inverse of K = m² − H_eo H_oe.

As det D = det K, Tr D⁻¹ = 2m Tr K⁻¹ and Tr D⁻¹ ∂D/∂μ = Tr K⁻¹ ∂K/∂μ. Every rank of a split
lattice inverts the whole of K. Below LIGHT_MASS, where rounding spoils the m² in K, D itself is
inverted. All calls are collective.
"""

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fermions.contract import LIGHT_MASS, FermionOperator
from dos_petsc.runtime.engine import PETSc
from dos_petsc.runtime.settings import set_from_options
from dos_petsc.solvers.columns import solve_columns

Matrix = NDArray[np.complex128]


class DenseTraces:
    """Inverts K or D through a KSP, by default with one LU factorisation."""

    def __init__(self, dirac: FermionOperator, prefix: str) -> None:
        self._dirac = dirac
        self._lattice = lattice = dirac.lattice
        self._size = size = dirac.components * lattice.volume // 2
        # The first extent is even, so half the global index numbers the sites of one parity.
        self._rows = {
            "even": lattice.sites[lattice.even] // 2,
            "odd": lattice.sites[lattice.odd] // 2,
        }
        identity = np.eye(size, dtype=complex)
        self._units = {
            parity: np.ascontiguousarray(identity.reshape(size, -1, dirac.components)[:, rows])
            for parity, rows in self._rows.items()
        }
        self._mass_term = dirac.diagonal**2 * identity
        self._light = dirac.diagonal < LIGHT_MASS
        if self._light:
            size *= 2
            identity = np.eye(size, dtype=complex)
        # These arrays are the storage of the PETSc matrices, and so hold transposes.
        self._identity, self._system, self._inverse = identity, identity.copy(), identity.copy()
        self._matrices = []
        for array in (self._system, self._identity, self._inverse):
            matrix = PETSc.Mat().createDense(size, array=array.reshape(-1), comm=PETSc.COMM_SELF)
            matrix.assemble()
            self._matrices.append(matrix)
        self._ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self._ksp.setOptionsPrefix(prefix)
        self._ksp.setOperators(self._matrices[0])
        self._ksp.setType("preonly")
        self._ksp.getPC().setType("lu")
        self._ksp.setTolerances(rtol=1e-12)
        set_from_options(self._ksp)

    def traces(self) -> tuple[complex, complex]:
        """Tr D⁻¹ and Tr D⁻¹ ∂D/∂μ."""
        to_odd, to_odd_slope = self._blocks("even", "odd")
        if self._dirac.has_antihermitian_hop:
            to_even, to_even_slope = -to_odd.conj().T, to_odd_slope.conj().T
        else:
            to_even, to_even_slope = self._blocks("odd", "even")
        if self._light:
            (on_even, on_odd), zero = self._diagonals(), np.zeros_like(to_odd)
            self._system[...] = np.block([[on_even, to_odd], [to_even, on_odd]])
            self._invert()
            slope = np.block([[zero, to_odd_slope], [to_even_slope, zero]])
            return complex(self._inverse.trace()), complex(self._inverse.ravel() @ slope.T.ravel())
        np.subtract(self._mass_term, to_odd @ to_even, out=self._system)
        self._invert()
        slope = to_odd @ to_even_slope + to_odd_slope @ to_even
        inverse = 2 * self._dirac.diagonal * self._inverse.trace()
        return complex(inverse), -complex(self._inverse.ravel() @ slope.T.ravel())

    def close(self) -> None:
        """Destroy the KSP and its matrices."""
        self._ksp.destroy()
        for matrix in self._matrices:
            matrix.destroy()

    def _blocks(self, source: str, onto: str) -> tuple[Matrix, Matrix]:
        """The transposes of one block of H and of ∂H/∂μ."""
        units = self._units[source]
        hop, slope = self._dirac.hop(units, onto), self._dirac.hop_derivative(units, onto)
        if self._lattice.comm.size > 1:
            whole = np.zeros(
                (2, self._size, self._lattice.volume // 2, hop.shape[-1]), dtype=complex
            )
            whole[:, :, self._rows[onto]] = hop, slope
            hop, slope = self._lattice.sum(whole)
        return hop.reshape(self._size, -1), slope.reshape(self._size, -1)

    def _diagonals(self) -> list[Matrix]:
        """The blocks of D within the even and within the odd sites. They may vary with the site."""
        lattice, dirac = self._lattice, self._dirac
        ones = np.zeros((2, len(lattice.sites), dirac.components), dtype=complex)
        ones[0, lattice.even] = ones[1, lattice.odd] = 1
        entries = np.zeros((2, lattice.volume // 2, dirac.components), dtype=complex)
        images = dirac.apply(ones)
        entries[0, self._rows["even"]] = images[0, lattice.even]
        entries[1, self._rows["odd"]] = images[1, lattice.odd]
        return [np.diag(part.ravel()) for part in lattice.sum(entries)]

    def _invert(self) -> None:
        system, identity, inverse = self._matrices
        system.assemble()  # Tells the KSP that the entries have changed.
        solve_columns(self._ksp, identity, inverse)
