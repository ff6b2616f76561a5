"""The U(1) links of the Thirring model."""

from typing import ClassVar

from dos_petsc.actions.auxiliary import CosineAction
from dos_petsc.actions.contract import Action
from dos_petsc.fermions.colourless.thirring import ThirringOperator
from dos_petsc.fields.u1.links import PhaseField
from dos_petsc.fields.u1.momenta import PhaseMomenta
from dos_petsc.io.runfile import Run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.model import Model
from dos_petsc.sampling.kinds.contract import FREQUENCY, FieldKind


class U1Kind(FieldKind):
    stored = "links"
    operators: ClassVar = {"staggered": ThirringOperator}
    observables: ClassVar = {
        "auxiliary": PhaseField.mean_cosine,
        "time_links": PhaseField.time_links,
    }

    def start(self, lattice: Lattice, run: Run, key: int) -> PhaseField:
        return PhaseField(lattice)

    def momenta(self, model: Model, field: PhaseField) -> PhaseMomenta:
        """At strong coupling the fermions hold the links, with a stiffness of order one."""
        return PhaseMomenta(field, max(1.0, 1 / (FREQUENCY**2 * model.coupling)))

    def terms(self, model: Model, field: PhaseField) -> list[Action]:
        return [CosineAction(field, model.coupling)]
