"""Any action, behind a smearing of the links."""

from dos_petsc.actions.contract import Action
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.fields.su3.stout import StoutField
from dos_petsc.lattice.random import Stream


class SmearedAction(Action):
    """S[U] = S_inner[Ũ(U)], for an `inner` action that follows the smeared links Ũ.

    Its force on Ũ goes back through every step by the chain rule: Morningstar and Peardon,
    hep-lat/0311018.
    """

    def __init__(self, inner: Action, smeared: StoutField) -> None:
        self.inner, self._smeared = inner, smeared

    def refresh(self, stream: Stream) -> None:
        self.inner.refresh(stream)

    def value(self) -> float:
        return self.inner.value()

    def kick(self, momenta: Momenta, step: float) -> float:
        by_theta = self.inner.kick(self._smeared.force, step)
        self._smeared.pull_back(momenta)
        return by_theta

    def close(self) -> None:
        self.inner.close()
