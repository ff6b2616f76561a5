"""Wilson's gauge action: Phys. Rev. D10 (1974) 2445."""

from dos_petsc.actions.contract import Action
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.kernels.calls import Call


class PlaquetteAction(Action):
    """S = coupling × Σ (1 − Re Tr P / 3), over sites and planes."""

    def __init__(self, field: GaugeField, coupling: float) -> None:
        self._field, self._coupling = field, coupling

    def value(self) -> float:
        return self._field.action(self._coupling)

    def kick(self, momenta: Momenta, step: float) -> float:
        momenta.gauge_kick(self._coupling, step)
        return 0.0

    def kick_calls(self, momenta: Momenta) -> list[Call]:
        return [Call("gauge_kick", momenta.addresses, self._coupling)]
