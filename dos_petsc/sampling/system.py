"""A model's field and operators on a lattice. All calls are collective."""

from collections.abc import Iterable
from typing import Any

from dos_petsc.actions.contract import Action
from dos_petsc.actions.quarks import QuarkAction
from dos_petsc.actions.smeared import SmearedAction
from dos_petsc.actions.terms import determinant_term
from dos_petsc.fields.su3.stout import StoutField
from dos_petsc.model import Model
from dos_petsc.runner.chain import Arrays
from dos_petsc.sampling.kinds import KINDS


class System:
    """The operators D(m, q μ) of a model, one for each of its determinants, on a `field`.

    They follow the field, through its smearing if the model has one.
    """

    def __init__(self, model: Model, field: Any, mu: complex = 0.0) -> None:
        """`field` is of the kind that the model names."""
        self.kind = KINDS[model.bosons.field]
        self.model, self.field, self.lattice = model, field, field.lattice
        self.quark_field = field
        """The field that the quarks see."""
        if model.smearing is not None:
            self.quark_field = StoutField(field, model.smearing.steps, model.smearing.rho)
        operator = self.kind.operators[model.discretisation.name]
        self.operators = [operator(self.quark_field, one.mass) for one in model.determinants]
        self.mu = mu

    @property
    def mu(self) -> complex:
        """The chemical potential of a quark of charge one. Assign to change it."""
        return self._mu

    @mu.setter
    def mu(self, mu: complex) -> None:
        self._mu = complex(mu)
        for operator, determinant in zip(self.operators, self.model.determinants, strict=True):
            operator.mu = determinant.charge * self._mu

    def set_theta(self, theta: float) -> None:
        """Go to μ = iθ / N_T."""
        self.mu = 1j * theta / self.model.time_extent

    def actions(self) -> list[Action]:
        """New terms whose sum gives the model's weight at imaginary μ. The caller closes them."""
        determinants = self.model.determinants
        terms = [
            determinant_term(operator, determinant.power)
            for operator, determinant in zip(self.operators, determinants, strict=True)
        ]
        quarks = QuarkAction(terms, [determinant.charge for determinant in determinants])
        return [self.on_thin_links(quarks), *self.field_terms()]

    def field_terms(self) -> list[Action]:
        """New terms for the field's own action. They hold nothing to close."""
        return self.kind.terms(self.model, self.field)

    def momenta(self) -> Any:
        """New momenta for the field."""
        return self.kind.momenta(self.model, self.field)

    def on_thin_links(self, action: Action) -> Action:
        """An action of `quark_field` as one of `field`."""
        if isinstance(self.quark_field, StoutField):
            return SmearedAction(action, self.quark_field)
        return action

    def loops(self, names: Iterable[str]) -> dict[str, Any]:
        """These functions of the unsmeared field."""
        return {name: self.kind.observables[name](self.field) for name in names}

    def state(self) -> Arrays:
        """The field, as a chain's checkpoint holds it."""
        return {f"sites/{self.kind.stored}": getattr(self.field, self.kind.stored)}

    def restore(self, state: Arrays) -> None:
        """Set the field to that of a checkpoint."""
        setattr(self.field, self.kind.stored, state[f"sites/{self.kind.stored}"])

    def close(self) -> None:
        """Destroy the operators' PETSc matrices."""
        for operator in self.operators:
            operator.close()
