"""What fields without colour share: their memory in the kernels' layout, and their momenta."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from dos_petsc.kernels.library import address
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream


class PackedField:
    """Real numbers of this `shape` at every site, at first zero. All calls are collective."""

    def __init__(self, lattice: Lattice, *shape: int) -> None:
        self.lattice = lattice
        self.version = 0
        """Changes whenever the field does, so that operators can follow it."""
        self._blocks = lattice._layout.double
        self._packed = self._blocks.zeros(*shape)
        self._address = address(self._packed)

    def _put(self, rows: NDArray[np.float64]) -> None:
        self._blocks.put(self._packed, rows)
        self.version += 1

    def _mean(self, rows: NDArray[np.float64]) -> float:
        """The mean over the whole lattice of an array with a row for each of this rank's sites."""
        return float(self.lattice.sum(rows.sum()) / (self.lattice.volume * rows[:1].size))

    def snapshot(self) -> NDArray[np.float64]:
        """An opaque copy to `revert` to."""
        return self._packed.copy()

    def revert(self, snapshot: NDArray[np.float64]) -> None:
        """Go back to a snapshot of a field on this lattice."""
        self._packed[...] = snapshot
        self.version += 1


class RealMomenta(ABC):
    """Real numbers of this `shape` at every site, with the energy Σ p² / (2 mass).

    Their field moves at the speed p / mass. All calls but `values` are collective.
    """

    def __init__(self, lattice: Lattice, mass: float, *shape: int) -> None:
        self.mass = mass
        self._lattice, self._blocks, self._shape = lattice, lattice._layout.double, shape
        self._packed = self._blocks.zeros(*shape)
        self.address = address(self._packed)

    @property
    def values(self) -> NDArray[np.float64]:
        """A copy, with a row for each site. Assign to change them."""
        return self._blocks.take(self._packed)

    @values.setter
    def values(self, values: NDArray[np.float64]) -> None:
        self._blocks.put(self._packed, values)

    def refresh(self, stream: Stream) -> None:
        """Draw from the weight exp(−energy)."""
        normal = stream.normal("momenta", self._lattice.sites, math.prod(self._shape))
        self.values = math.sqrt(self.mass) * normal.reshape(-1, *self._shape)

    def energy(self) -> float:
        """The halo and the unused lanes stay zero, so they may be summed too."""
        return float(self._lattice.sum(np.vdot(self._packed, self._packed)) / (2 * self.mass))

    @abstractmethod
    def drift(self, step: float) -> None:
        """Move the field for the time `step` at these momenta."""
