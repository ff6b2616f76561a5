"""The check that every A is positive definite, without which ∫ Dφ exp(−φ†Aφ) does not exist.

For a quark of mass m and charge q, the Hermitian part of the hopping term has a norm of at most
sinh|qμ|. On any links A is therefore positive, in both splits, if sinh|qμ| < m.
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
    return all(_is_certain(one, mu) for one in model.determinants)


def check_positive(system: System, split: str, which_field: str) -> float:
    """The lowest eigenvalue of those A that might not be positive, or an InputError. Collective."""
    mu, lowest = system.mu.real, math.inf
    for operator, determinant in zip(system.operators, system.model.determinants, strict=True):
        if not _is_certain(determinant, mu):
            eigenvalue = extreme_eigenvalue(operator.split(split).matrix("A"), "smallest", PREFIX)
            if not eigenvalue > RESOLUTION:
                raise _refusal(system.model, determinant, mu, which_field, eigenvalue)
            lowest = min(lowest, eigenvalue)
    return lowest


def _is_certain(determinant: Determinant, mu: float) -> bool:
    return math.sinh(abs(determinant.charge * mu)) < determinant.mass


def _refusal(
    model: Model, determinant: Determinant, mu: float, which_field: str, eigenvalue: float
) -> InputError:
    safe = min(math.asinh(one.mass) / abs(one.charge) for one in model.determinants if one.charge)
    whose, rule = "", "sinh|mu| < mass"
    if names := [one.name for one in determinant.species if one.name is not None]:
        whose = f" for the {' and '.join(names)} quarks"
        rule = "sinh|charge * mu| < mass for every species"
    return InputError(
        f"grand_canonical.mu = {mu:g}: A is not positive definite on {which_field}{whose} (its "
        f"lowest eigenvalue is {eigenvalue:.6g}), so the pseudofermion integral does not exist. "
        f"The safe range is {rule}, here |mu| < {safe:.6g}. For a larger mu use the "
        f"canonical method: a [canonical] table with mu = [{mu:g}]."
    )
