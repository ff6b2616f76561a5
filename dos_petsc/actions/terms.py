"""Which terms make up a model's action."""

from dos_petsc.actions.contract import Action
from dos_petsc.actions.hasenbusch import Factor
from dos_petsc.actions.plaquette import PlaquetteAction
from dos_petsc.actions.pseudofermion import UNSPLIT, PseudofermionAction
from dos_petsc.actions.rational import RationalAction, is_rational
from dos_petsc.actions.rectangle import RectangleAction
from dos_petsc.fermions.contract import FermionOperator
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.model import GaugeAction


def gauge_terms(gauge: GaugeAction, field: GaugeField) -> list[Action]:
    """β c₀ on the plaquettes and β c₁ on the rectangles. One dimension has neither."""
    if field.lattice.dim == 1:
        return []
    assert gauge.beta is not None
    terms: list[Action] = [PlaquetteAction(field, gauge.beta * gauge.c0)]
    if gauge.c1:
        terms.append(RectangleAction(field, gauge.beta * gauge.c1))
    return terms


def determinant_term(operator: FermionOperator, power: float, factor: Factor = UNSPLIT) -> Action:
    """The term that stands for |det D|^power at imaginary μ, or for a factor of that."""
    power /= operator.positive_power
    if is_rational(power):
        return RationalAction(operator, power, factor=factor)
    return PseudofermionAction(operator, int(power), factor)
