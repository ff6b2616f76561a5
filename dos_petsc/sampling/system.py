"""A model's field and operators on a lattice. All calls are collective."""

from collections.abc import Callable, Iterable

from dos_petsc.actions.contract import Action
from dos_petsc.actions.quarks import QuarkAction
from dos_petsc.actions.smeared import SmearedAction
from dos_petsc.actions.terms import determinant_term, gauge_terms
from dos_petsc.fermions import OPERATORS
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.fields.su3.rectangles import rectangle
from dos_petsc.fields.su3.stout import StoutField
from dos_petsc.model import Model

LOOPS: dict[str, Callable[[GaugeField], float]] = {
    "plaquette": GaugeField.plaquette,
    "rectangle": rectangle,
}
"""How to measure the functions of the links that a model names."""


class System:
    """The operators D(m, q μ) of a model, one for each of its determinants, on a `field`.

    They follow the field, through its smearing if the model has one.
    """

    def __init__(self, model: Model, field: GaugeField, mu: complex = 0.0) -> None:
        self.model, self.field, self.lattice = model, field, field.lattice
        self.quark_field = field
        """The links that the quarks see."""
        if model.smearing is not None:
            self.quark_field = StoutField(field, model.smearing.steps, model.smearing.rho)
        operator = OPERATORS[model.discretisation.name]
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
        return [self.on_thin_links(quarks), *gauge_terms(self.model.gauge, self.field)]

    def on_thin_links(self, action: Action) -> Action:
        """An action of `quark_field` as one of `field`."""
        if isinstance(self.quark_field, StoutField):
            return SmearedAction(action, self.quark_field)
        return action

    def loops(self, names: Iterable[str]) -> dict[str, float]:
        """These functions of the unsmeared links."""
        return {name: LOOPS[name](self.field) for name in names}

    def close(self) -> None:
        """Destroy the operators' PETSc matrices."""
        for operator in self.operators:
            operator.close()
