"""The one public name for the Dirac operators of all discretisations."""

from typing import Any

from dos_petsc.errors import InputError
from dos_petsc.fermions import OPERATORS
from dos_petsc.fermions.staggered import operator as staggered
from dos_petsc.fields.su3.links import GaugeField


class DiracOperator(staggered.DiracOperator):
    """D on a gauge field, which it follows as the links change. Calls are collective.

    `action` is "staggered" or "wilson". Spinors are arrays (columns, sites, `components`) over this
    rank's sites, in the order of `lattice.sites`, or over those of one parity. A Wilson component
    is 3 × spin + colour. `FermionOperator` describes the methods.
    """

    def __new__(cls, *arguments: Any, **named: Any) -> Any:
        if cls is not DiracOperator:  # a subclass may take other arguments
            return super().__new__(cls)
        return cls._choose(*arguments, **named)

    @classmethod
    def _choose(
        cls, field: GaugeField, mass: float, mu: complex = 0.0, action: str = "staggered"
    ) -> Any:
        if not isinstance(action, str) or action not in OPERATORS:
            raise InputError(f"action = {action!r}: choose among {', '.join(OPERATORS)}.")
        return super().__new__(cls) if action == "staggered" else OPERATORS[action](field, mass, mu)

    def __init__(
        self, field: GaugeField, mass: float, mu: complex = 0.0, action: str = "staggered"
    ) -> None:
        if action != "staggered":
            raise InputError(f"a subclass of DiracOperator is staggered, and cannot be {action!r}.")
        super().__init__(field, mass, mu)


DiracOperator.register(OPERATORS["wilson"])  # for isinstance
