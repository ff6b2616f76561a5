"""Mass preconditioning: det M as a product of determinants that each have a small force.

    det M = det[M / (M + b_1)] det[(M + b_1) / (M + b_2)] ⋯ det(M + b_n),    0 < b_1 < … < b_n.

Hasenbusch, hep-lat/0107019. For staggered quarks M + b is M at a heavier mass, and for Wilson
quarks b is a twisted mass squared. The first factor has the dearest solves and the smallest force,
so it can take the longest steps: Urbach, Jansen, Shindler and Wenger, hep-lat/0506011.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dos_petsc.fermions.contract import FermionOperator, Spinors
from dos_petsc.lattice.random import Stream
from dos_petsc.solvers.multishift import MultishiftSolver
from dos_petsc.solvers.rational import Rational


@dataclass(frozen=True)
class Factor:
    """F = (M + a) / (M + b), or M + a if b is infinite. The default is M itself."""

    a: float = 0.0
    b: float = math.inf

    @property
    def is_ratio(self) -> bool:
        return self.b < math.inf

    @property
    def residue(self) -> float:
        """The r of F⁻¹ = constant + r / (M + a)."""
        return self.b - self.a if self.is_ratio else 1.0

    def __call__(self, eigenvalue: float) -> float:
        """The eigenvalue of F that belongs to one of M."""
        return (eigenvalue + self.a) / (eigenvalue + self.b if self.is_ratio else 1.0)

    def as_function_of_m(self, r: Rational, lower: float, upper: float) -> Rational:
        """r(F) as partial fractions in M, whose spectrum lies in [lower, upper].

        For a ratio, 1 / (F + t) = [1 + (b − s) / (M + s)] / (1 + t) with s = (a + tb) / (1 + t).
        """
        r = replace(r, lower=lower, upper=upper)
        if not self.is_ratio:
            return replace(r, shifts=r.shifts + self.a)
        shifts = (self.a + r.shifts * self.b) / (1 + r.shifts)
        weights = r.residues / (1 + r.shifts)
        residues = weights * (self.b - self.a) / (1 + r.shifts)
        return replace(r, constant=r.constant + weights.sum(), residues=residues, shifts=shifts)

    def heat_bath(
        self,
        operator: FermionOperator,
        solver: MultishiftSolver | None,
        stream: Stream,
        purpose: str,
        columns: int,
    ) -> Spinors:
        """Spinors with the covariance F. Only a ratio needs the `solver`.

        With white noise η and χ of covariance M + a, the covariance of
        η + (M + b)⁻¹ [√(b − a) χ − (b − a) η] is F² + (b − a)(M + a) / (M + b)² = F.
        """
        if self == Factor():
            return operator.heat_bath(stream, purpose, columns)
        purpose = f"{purpose} {self.a:.9e} {self.b:.9e}"
        sites = operator.lattice.sites[: operator.sites_of(operator.positive)]
        chi = operator.heat_bath(stream, purpose, columns)
        if self.a:
            chi += math.sqrt(self.a) * operator.noise(stream, f"{purpose} shift", sites, columns)
        if not self.is_ratio:
            return chi
        assert solver is not None
        eta, gap = operator.noise(stream, f"{purpose} ratio", sites, columns), self.b - self.a
        sources = math.sqrt(gap) * chi - gap * eta
        return eta + np.concatenate([solver.solve(one[None], self.b) for one in sources])


def mass_squared_per_shift(operator: FermionOperator) -> float:
    """How the square of the operator's effective mass grows with the shift of M."""
    return operator.effective_mass(1.0) ** 2 - operator.effective_mass() ** 2


def factors(operator: FermionOperator, masses: Sequence[float]) -> list[Factor | None]:
    """For each of the ascending Hasenbusch masses the ratio that ends there, and then the rest.

    A mass that is not above the quark's own gives None.
    """
    own, scale = operator.effective_mass(), mass_squared_per_shift(operator)
    shifts = [(mass**2 - own**2) / scale for mass in masses if mass > own]
    found = [Factor(a, b) for a, b in pairwise([0.0, *shifts, math.inf])]
    return [None] * (len(masses) - len(shifts)) + list[Factor | None](found)
