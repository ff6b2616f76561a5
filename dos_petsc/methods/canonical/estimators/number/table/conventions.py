"""The ways in which imaginary μ and the quark number are tabulated, and their factors to ours.

Ours are θ = Im μ / T of a quark, and Im ⟨N⟩ = −d ln Z / dθ of quarks on the whole lattice. A baryon
has μ_B = 3 μ and B = N / 3. The command line's help loads this file, so it imports no NumPy.
"""

import math
from dataclasses import dataclass

from dos_petsc.errors import InputError

MU_UNITS = {
    "mu/T": "the quark's Im mu / T, which is theta",
    "mu/piT": "the quark's Im mu / (pi T)",
    "amu": "the quark's Im mu in lattice units",
    "muB/T": "the baryon's Im mu_B / T",
    "muB/piT": "the baryon's Im mu_B / (pi T)",
    "amuB": "the baryon's Im mu_B in lattice units",
}
NUMBER_UNITS = {
    "N": "quarks on the whole lattice",
    "n": "quarks for each spatial site, the density in lattice units",
    "n/T3": "the density of quarks over T^3",
    "NB": "baryons on the whole lattice",
    "nB": "baryons for each spatial site, the density in lattice units",
    "nB/T3": "the density of baryons over T^3",
}
QUARKS_IN_A_BARYON = 3


@dataclass(frozen=True)
class Conventions:
    """What a table's columns hold: keys of `MU_UNITS` and `NUMBER_UNITS`."""

    mu: str
    number: str
    flip_sign: bool = False
    """Whether the table has −Im ⟨N⟩."""

    def to_theta(self, shape: tuple[int, ...]) -> float:
        """The factor from the table's chemical potential to θ."""
        factor = {"mu/T": 1.0, "mu/piT": math.pi, "amu": shape[-1]}[self.mu.replace("B", "")]
        return factor / (QUARKS_IN_A_BARYON if "B" in self.mu else 1)

    def to_quark_number(self, shape: tuple[int, ...]) -> float:
        """The factor from the table's number or density to Im ⟨N⟩."""
        if self.number.endswith("T3") and len(shape) != 4:
            raise InputError(
                f"--number-as {self.number} is for four dimensions, but the lattice has "
                f"{len(shape)}; give the total or the density in lattice units"
            )
        sites = math.prod(shape[:-1])
        factor = {"N": 1.0, "n": sites, "n/T3": sites / shape[-1] ** 3}[
            self.number.replace("B", "")
        ]
        factor *= QUARKS_IN_A_BARYON if "B" in self.number else 1
        return -factor if self.flip_sign else factor

    def __str__(self) -> str:
        return f"--mu-as {self.mu} --number-as {self.number}" + " --flip-sign" * self.flip_sign
