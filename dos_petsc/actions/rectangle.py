"""The 2 × 1 loops that improve the gauge action: Weisz, Nucl. Phys. B212 (1983) 1."""

from dos_petsc.actions.contract import Action
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.fields.su3.rectangles import SCRATCH_COLUMNS, rectangle, rectangle_kick
from dos_petsc.kernels.calls import Call


class RectangleAction(Action):
    """S = coupling × Σ (1 − Re Tr R / 3), over sites, planes and both orientations of R."""

    def __init__(self, field: GaugeField, coupling: float) -> None:
        self._field, self._coupling = field, coupling
        lattice = field.lattice
        self._loops = lattice.volume * lattice.dim * (lattice.dim - 1)

    def value(self) -> float:
        return self._coupling * self._loops * (1.0 - rectangle(self._field))

    def kick(self, momenta: Momenta, step: float) -> float:
        rectangle_kick(momenta, self._coupling, step)
        return 0.0

    def kick_calls(self, momenta: Momenta) -> list[Call]:
        return [Call("rectangle_kick", momenta.addresses, self._coupling, SCRATCH_COLUMNS)]
