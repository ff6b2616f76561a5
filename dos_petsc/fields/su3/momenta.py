"""The momenta of the links in molecular dynamics: dU/dt = i P U, with P = Σ p_a T_a."""

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.kernels.calls import Call
from dos_petsc.kernels.library import address
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.engine import PETSc

_GAUGE_FORCE = PETSc.Log.Event("GaugeForce")
_LINK_UPDATE = PETSc.Log.Event("LinkUpdate")


class Momenta:
    """Eight real numbers for each link of a field. All calls but `values` are collective."""

    def __init__(self, field: GaugeField) -> None:
        self.field = field
        self._blocks = field.lattice._layout.double
        self._kernels = field.lattice._layout.kernels.c
        self._packed = self._blocks.zeros(field.lattice.dim, 8)
        self.address = address(self._packed)

    @property
    def values(self) -> NDArray[np.float64]:
        """A copy, (sites, directions, 8). Assign to change them."""
        return self._blocks.take(self._packed)

    @values.setter
    def values(self, values: NDArray[np.float64]) -> None:
        self._blocks.put(self._packed, values)

    def at_rest(self) -> "Momenta":
        """New momenta of the same field, all zero."""
        return Momenta(self.field)

    def refresh(self, stream: Stream) -> None:
        """Draw from the weight exp(-energy)."""
        lattice = self.field.lattice
        normal = stream.normal("momenta", lattice.sites, 8 * lattice.dim)
        self.values = normal.reshape(-1, lattice.dim, 8)

    def energy(self) -> float:
        """½ Σ p². The halo and the unused lanes stay zero, so they may be summed too."""
        return float(self.field.lattice.sum(0.5 * np.vdot(self._packed, self._packed)))

    def gauge_kick(self, beta: float, step: float) -> None:
        """p -= step ∂S/∂U for Wilson's action."""
        _GAUGE_FORCE.begin()
        self._kernels.dos_gauge_kick(
            self._blocks.address, self.field._address, self.address, beta, step
        )
        _GAUGE_FORCE.end()

    @property
    def addresses(self) -> tuple[int, int, int]:
        """Those of the grid, the links and the momenta, as their kernels take them."""
        return self._blocks.address, self.field._address, self.address

    def drift_calls(self) -> list[Call]:
        """`drift` for a loop in C."""
        return [Call("drift", self.addresses)]

    def drift(self, step: float) -> None:
        """U = exp(i step P) U."""
        _LINK_UPDATE.begin()
        self._kernels.dos_drift(self._blocks.address, self.field._address, self.address, step)
        self.field.version += 1
        _LINK_UPDATE.end()
