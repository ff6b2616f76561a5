"""SU(3) links, with any discretisation of quarks."""

from typing import ClassVar

from dos_petsc.actions.contract import Action
from dos_petsc.actions.terms import gauge_terms
from dos_petsc.errors import InputError
from dos_petsc.fermions import OPERATORS
from dos_petsc.fields.su3.files import read_field
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.fields.su3.rectangles import rectangle
from dos_petsc.io.runfile import Run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.model import Model
from dos_petsc.runner.chain import RESUMING
from dos_petsc.sampling.kinds.contract import FieldKind


class Su3Kind(FieldKind):
    stored = "links"
    operators = OPERATORS
    observables: ClassVar = {
        "plaquette": GaugeField.plaquette,
        "rectangle": rectangle,
        "polyakov_loop": GaugeField.polyakov_loop,
    }

    def start(self, lattice: Lattice, run: Run, key: int) -> GaugeField:
        """The links that `gauge.start` asks for."""
        start = run.gauge.start
        if start not in ("cold", "hot") and not RESUMING.get():
            try:
                return read_field(start, lattice, run.gauge.ignore_checksums)
            except InputError as error:
                raise InputError(f"a new chain needs gauge.start: {error}") from None
        field = GaugeField(lattice)
        if start == "hot":
            field.randomize(Stream(run.seed, key))
        return field

    def momenta(self, model: Model, field: GaugeField) -> Momenta:
        return Momenta(field)

    def terms(self, model: Model, field: GaugeField) -> list[Action]:
        return gauge_terms(model.gauge, field)
