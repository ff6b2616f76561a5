"""The check that A is positive definite, without which the integral over φ does not exist."""

import math

from dos_petsc.errors import InputError
from dos_petsc.fermions.staggered.split import Split
from dos_petsc.solvers.eigenvalues import extreme_eigenvalue

PREFIX = "positivity_"
RESOLUTION = 1e-8  # SLEPc's absolute tolerance: a smaller eigenvalue may as well be negative


def is_certain(mass: float, mu: float) -> bool:
    """Whether A is positive definite on all links, for both splits."""
    return math.sinh(abs(mu)) < mass


def check_positive(split: Split, which_field: str) -> float:
    """The lowest eigenvalue of A, or an InputError if it is not positive. Collective."""
    lowest = extreme_eigenvalue(split.matrix("A"), "smallest", PREFIX)
    if lowest > RESOLUTION:
        return lowest
    mu, mass = complex(split.dirac.mu).real, split.dirac.mass
    raise InputError(
        f"grand_canonical.mu = {mu:g}: A is not positive definite on {which_field} (its lowest "
        f"eigenvalue is {lowest:.6g}), so the pseudofermion integral does not exist. The safe "
        f"range is sinh|mu| < mass, here |mu| < {math.asinh(mass):.6g}. For a larger mu use the "
        f"canonical method: a [canonical] table with mu = [{mu:g}]."
    )
