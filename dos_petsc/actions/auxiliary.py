"""The actions of the auxiliary fields, whose integrals give the four-fermi interactions."""

from dos_petsc.actions.contract import Action
from dos_petsc.fields.scalar.field import ScalarField
from dos_petsc.fields.scalar.momenta import ScalarMomenta
from dos_petsc.fields.u1.links import PhaseField
from dos_petsc.fields.u1.momenta import PhaseMomenta
from dos_petsc.kernels.calls import Call


class CosineAction(Action):
    """S = Σ (1 − cos A) / coupling, over the links."""

    def __init__(self, field: PhaseField, coupling: float) -> None:
        self._field, self._coupling = field, coupling

    def value(self) -> float:
        links = self._field.lattice.volume * self._field.lattice.dim
        return links * (1 - self._field.mean_cosine()) / self._coupling

    def kick(self, momenta: PhaseMomenta, step: float) -> float:
        momenta.cosine_kick(step / self._coupling)
        return 0.0

    def kick_calls(self, momenta: PhaseMomenta) -> list[Call]:
        return [Call("u1_kick", momenta.addresses, self._coupling)]


class GaussianAction(Action):
    """S = Σ σ² / (2 coupling), over the sites."""

    def __init__(self, field: ScalarField, coupling: float) -> None:
        self._field, self._coupling = field, coupling

    def value(self) -> float:
        return self._field.lattice.volume * self._field.mean_square() / (2 * self._coupling)

    def kick(self, momenta: ScalarMomenta, step: float) -> float:
        momenta.quadratic_kick(step / self._coupling)
        return 0.0
