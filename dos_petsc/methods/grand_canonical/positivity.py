"""The check that every A is positive definite, without which ∫ Dφ exp(−φ†Aφ) does not exist.

Below the model's `safe_mu` it is so on any links, in every split. Beyond, SLEPc decides.
"""

import math

from dos_petsc.errors import InputError
from dos_petsc.model import Determinant, Model
from dos_petsc.sampling.system import System
from dos_petsc.solvers.eigenvalues import extreme_eigenvalue

PREFIX = "positivity_"
RESOLUTION = 1e-8  # SLEPc's absolute tolerance: a smaller eigenvalue may as well be negative


def is_certain(model: Model, mu: float) -> bool:
    """Whether the A of every determinant is positive definite on all links."""
    return all(abs(mu) < model.safe_mu(one) for one in model.determinants)


def check_positive(system: System, split: str, which_field: str) -> float:
    """The lowest eigenvalue of those A that might not be positive, or an InputError. Collective."""
    mu, lowest = system.mu.real, math.inf
    for operator, determinant in zip(system.operators, system.model.determinants, strict=True):
        if abs(mu) >= system.model.safe_mu(determinant):
            eigenvalue = extreme_eigenvalue(operator.split(split).matrix("A"), "smallest", PREFIX)
            if not eigenvalue > RESOLUTION:
                raise _refusal(system.model, determinant, mu, which_field, eigenvalue)
            lowest = min(lowest, eigenvalue)
    return lowest


def _refusal(
    model: Model, determinant: Determinant, mu: float, which_field: str, eigenvalue: float
) -> InputError:
    safe, bound = min(map(model.safe_mu, model.determinants)), model.discretisation.gap_text
    whose, rule = "", f"{bound.format('mu')} < mass"
    if names := [one.name for one in determinant.species if one.name is not None]:
        whose = f" for the {' and '.join(names)} quarks"
        rule = f"{bound.format('charge * mu')} < mass for every species"
    advice = f"here |mu| < {safe:.6g}. For a larger mu use"
    if not safe:
        advice = "which no mu meets here. Try a smaller mu, or use"
    return InputError(
        f"grand_canonical.mu = {mu:g}: A is not positive definite on {which_field}{whose} (its "
        f"lowest eigenvalue is {eigenvalue:.6g}), so the pseudofermion integral does not exist. "
        f"The safe range is {rule}, {advice} the canonical method: a [canonical] table with "
        f"mu = [{mu:g}]."
    )
