"""A power of det D as det K, with K = A + iB, A = (K + K†) / 2 and B = (K − K†) / 2i.

The `direct` split takes K = D, as Gattringer, Mandl and Törek do (arXiv:1911.05320). `paired` takes
K = D(μ) D(−μ)† = D γ₅ D γ₅, which has the determinant of two flavours and is Hermitian at μ = 0.
Both act on all sites, and hold for real μ. All calls are collective.
"""

from typing import Any

import numpy as np

from dos_petsc.errors import InputError
from dos_petsc.fermions.contract import FermionOperator, Matrix, Spinors
from dos_petsc.fermions.shell import shell_matrix
from dos_petsc.fields.su3.momenta import Momenta


class WilsonSplit:
    """The contract's `Split` of `dirac`."""

    def __init__(self, dirac: FermionOperator, name: str) -> None:
        if name not in ("direct", "paired"):
            raise InputError(f'the split must be "direct" or "paired", not {name!r}.')
        self._dirac, self._direct = dirac, name == "direct"
        self.sites = dirac.lattice.sites
        self.size = dirac.components * dirac.lattice.volume
        self._shells: dict[str, Any] = {}

    def apply(self, phi: Spinors) -> tuple[Spinors, Spinors]:
        """A φ and B φ, stacked; then γ₅ D† φ and γ₅ D γ₅ φ, which the paired `kick` needs."""
        dirac, flip = self._dirac, self._dirac.gamma5
        if self._direct:
            k_phi, adjoint_phi = dirac.apply(phi), dirac.apply(phi, adjoint=True)
            halfway = np.empty(0, dtype=complex)
        else:
            halfway = flip(np.array([dirac.apply(phi, adjoint=True), dirac.apply(flip(phi))]))
            k_phi = dirac.apply(halfway[1])
            adjoint_phi = flip(dirac.apply(halfway[0], adjoint=True))
        return np.array([0.5 * (k_phi + adjoint_phi), 0.5j * (adjoint_phi - k_phi)]), halfway

    def kick(
        self, momenta: Momenta, phi: Spinors, intermediate: Spinors, lam: float, step: float
    ) -> None:
        """φ† (A − λB) φ is Re (1 + iλ) φ† K φ, in which each D of K varies in turn."""
        left = right = phi
        if not self._direct:
            left = np.concatenate([phi, intermediate[0]])
            right = np.concatenate([intermediate[1], self._dirac.gamma5(phi)])
        self._dirac.kick(momenta, (1 - 1j * lam) * left, right, step)

    def kernels(self) -> None:
        """The Wilson kernels have no split of their own."""

    def trace_b(self) -> float:
        """Zero. Two hops that wind around N_T = 2 hold projectors whose product vanishes."""
        return 0.0

    def matrix(self, part: str) -> Any:
        if self._direct:
            return self._dirac.matrix(part)
        if part not in self._shells:
            shape, index = (1, len(self.sites), self._dirac.components), "AB".index(part)
            self._shells[part] = shell_matrix(
                lambda x, _: self.apply(x)[0][index], shape, self._dirac.lattice.comm
            )
        return self._shells[part]

    def dense(self) -> Matrix:
        units = np.eye(self.size, dtype=complex).reshape(self.size, -1, self._dirac.components)
        parts = self.apply(units[:, self.sites])[0]
        rows = self._dirac.lattice.gather(parts.transpose(2, 3, 0, 1))
        return rows.reshape(self.size, 2, self.size).swapaxes(0, 1)

    def close(self) -> None:
        """Destroy the PETSc matrices. The operator does, as their owner."""
        while self._shells:
            self._shells.popitem()[1].destroy()
