"""The part of the contract that follows from an operator's hops and its `Stencil`."""

import functools
from typing import Any, ClassVar

import numpy as np

from dos_petsc.fermions.contract import FermionOperator, LinearMap, Matrix, Spinors
from dos_petsc.fermions.matrices import Matrices


class StencilOperator(FermionOperator):
    """An operator whose PETSc matrices a `Matrices` makes and owns."""

    stencil: ClassVar[type[Any]]
    """The class of its `Stencil`."""

    @functools.cached_property
    def _matrices(self) -> Matrices:
        return Matrices(self, self.stencil)

    @property
    def uses_kernels(self) -> bool:
        return self._matrices.mat_type == "kernel"

    def matrix(self, name: str = "D") -> Any:
        return self._matrices.chosen(name)

    def assembled(self, name: str = "D") -> Any:
        return self._matrices.assembled(name)

    def linear_map(self, name: str) -> LinearMap:
        return self._matrices.linear_map(name)

    @functools.cached_property
    def _units(self) -> Spinors:
        """This rank's part of each unit vector on the even sites, in global order."""
        lattice, n = self.lattice, self.components
        # The first extent is even, so half the global index numbers the sites of one parity.
        own = (n * (lattice.sites[lattice.even, None] // 2) + np.arange(n)).ravel()
        units = np.zeros((n * lattice.volume // 2, len(own)), dtype=np.complex128)
        units[own, np.arange(len(own))] = 1.0
        return units.reshape(len(units), -1, n)

    def dense_schur(self) -> Matrix:
        size = len(self._units)
        back = there = self.hop(self._units, "odd").reshape(size, -1)
        if not self.has_antihermitian_hop:
            back = -self.hop(self._units, "odd", True).reshape(size, -1)
        schur: Matrix = self.lattice.sum(back.conj() @ there.T)
        schur.flat[:: size + 1] += self.diagonal**2
        return schur

    def close(self) -> None:
        if "_matrices" in vars(self):
            self._matrices.close()
            del self._matrices  # it refers back to us, and would keep our memory until a collection
