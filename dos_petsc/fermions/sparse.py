"""What an operator may offer beside its `Transfer`: a reduced matrix that is quick to apply."""

from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fermions.contract import Matrix


class SparseTransfer(Protocol):
    """The matrix P of size 2n that takes a solution of Dψ = 0 once round the lattice in time.

    Its eigenvalues pair up as λ = −1/ξ outside the unit circle and 1/λ* inside, and
    det D(θ) = e^{ln_leading} Π |1 + ξ e^{iθ}|² / |ξ|. Vectors are columns, held as a top and a
    bottom half in Fortran's order. The top half determines a growing solution. Nothing here is
    collective.
    """

    size: int
    """n."""
    spread: float
    """A guess at ln |largest / smallest λ|."""
    signs: NDArray[np.float64]
    """If bottom = Z top for all growing solutions, these signs on the rows make Z Hermitian."""
    ln_leading: float
    """ln of the modulus of the coefficient of the highest power of e^{iθ}, whatever the mass."""

    def advance(self, top: Matrix, bottom: Matrix, periods: int) -> None:
        """Multiply by a power of P, in place."""

    def rates(self, top: Matrix, bottom: Matrix, values: Matrix) -> tuple[Matrix, float]:
        """∂ ln ξ / ∂m from all n growing eigenvectors and their λ, and a bound on the worst
        relative error of a λ. That is infinite if the vectors are not independent."""


@runtime_checkable
class HasSparseTransfer(Protocol):
    """A `ReducedMatrix` with that offer."""

    def sparse_transfer(self) -> SparseTransfer | None:
        """For the links as they are now, the same on every rank. Collective."""
