"""The table from which the kernels without colour read D: see kernels/c/colourless.h."""

import ctypes
from abc import ABC, abstractmethod
from types import SimpleNamespace

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fermions.staggered.kernel import hop_signs
from dos_petsc.fields.packed import PackedField
from dos_petsc.kernels import library
from dos_petsc.kernels.calls import Call
from dos_petsc.lattice.geometry import Lattice


def functions(lattice: Lattice) -> SimpleNamespace:
    """The staggered kernels without colour, under the names of those with three."""
    c, names = lattice._layout.kernels.c, [f"dos_{name}" for name in library.STAGGERED]
    return SimpleNamespace(**{name: getattr(c, f"{name}_colourless") for name in names})


class TableKernel(ABC):
    """The kernels' `Dirac` structure. Its table starts as that of unit links, in each precision."""

    def __init__(self, field: PackedField, mass: float) -> None:
        lattice, blocks, hops = field.lattice, field._blocks, 2 * field.lattice.dim
        self._field, self._layout, self._c = field, lattice._layout, lattice._layout.kernels.c
        self._signs, self._table = blocks.zeros(hops), blocks.zeros(2 * hops + 1)
        blocks.put(self._signs, 0.5 * hop_signs(lattice.coordinates, lattice.shape[-1]))
        self._table[:, :-1:2], self._table[:, -1] = self._signs, 1.0
        table, signs = library.address(self._table), library.address(self._signs)
        precise = library.KernelStencil(blocks.address, table, None, signs)
        self._structure = library.Dirac(precise, mass=mass)
        if single := self._layout.single:
            self._narrow = single.zeros(2 * hops + 1)
            narrow = library.address(self._narrow)
            self._structure.single = library.KernelStencil(single.address, narrow)
        self._address = ctypes.addressof(self._structure)
        self._filled = self._narrowed = -1

    def current(self, mu: complex, single: bool = False) -> int:
        """The structure's address, once it is up to date; with `single`, in that precision too."""
        self._structure.mu_real, self._structure.mu_imag = mu.real, mu.imag
        version = self._field.version
        if self._filled != version:
            self._refill()
            self._filled = version
        if single and self._layout.single and self._narrowed != version:
            self._c.dos_narrow_links_colourless(self._address)
            self._narrowed = version
        return self._address

    @abstractmethod
    def _refill(self) -> None:
        """Write the present field into the table."""


class PhaseKernel(TableKernel):
    """The links are in the hops."""

    def _refill(self) -> None:
        self._c.dos_u1_hops(self._address, self._field._address)

    def follow_calls(self) -> list[Call]:
        """What `current` does in single precision, for a loop in C."""
        narrow = [Call("narrow_links_colourless", (self._address,))] if self._layout.single else []
        return [Call("u1_hops", (self._address, self._field._address)), *narrow]


class ScalarKernel(TableKernel):
    """m + σ̄ is the factor on the diagonal, so the mass that the kernels multiply it by is 1."""

    def __init__(self, field: PackedField, mass: float) -> None:
        super().__init__(field, 1.0)
        self._mass = mass

    def masses(self) -> NDArray[np.float64]:
        """m + σ̄ on this rank's sites. Collective."""
        self.current(0j)
        return self._field._blocks.take(self._table[:, -1])

    def _refill(self) -> None:
        scratch = self._layout.scratch(1)
        self._c.dos_scalar_masses(self._address, self._field._address, self._mass, scratch)
