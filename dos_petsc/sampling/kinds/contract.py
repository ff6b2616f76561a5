"""What a `System` asks of a kind of field. All calls are collective."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from dos_petsc.actions.contract import Action
from dos_petsc.fermions.contract import FermionOperator
from dos_petsc.io.runfile import Run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.model import Model

FREQUENCY = 1.3
"""Of an auxiliary field under its own action, in radians for each unit of time.

Such a field is nearly a set of equal oscillators. A trajectory of length 1 should take them about
a quarter of the way round: after half a turn or a whole one, σ² or cos A would be as before.
"""


class FieldKind(ABC):
    """Each method takes and gives fields of its own kind."""

    stored: ClassVar[str]
    """The field's attribute that holds it in a checkpoint, with a row for each site."""
    operators: ClassVar[Mapping[str, type[FermionOperator]]]
    """By the name of the discretisation."""
    observables: ClassVar[Mapping[str, Callable[[Any], Any]]]
    """How to measure the functions of the field that a model names."""
    has_poles: ClassVar[bool] = False
    """Whether trajectories come close to zero modes of D as a matter of course."""

    @abstractmethod
    def start(self, lattice: Lattice, run: Run, key: int) -> Any:
        """The field that the chain with this key begins from."""

    @abstractmethod
    def momenta(self, model: Model, field: Any) -> Any:
        """New `FieldMomenta`."""

    @abstractmethod
    def terms(self, model: Model, field: Any) -> list[Action]:
        """The field's own action."""
