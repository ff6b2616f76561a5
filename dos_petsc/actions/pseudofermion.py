"""Whole powers of det M at imaginary μ, as Gaussian integrals.

    (det M)^n ∝ ∫ Dφ exp(−Σ_{j ≤ n} φ_j† M⁻¹ φ_j),

with M the operator's positive matrix: the Φ algorithm of Gottlieb, Liu, Toussaint, Renken and
Sugar, Phys. Rev. D35 (1987) 2531. det M is det D for staggered quarks, and its square for Wilson's.
"""

import numpy as np

from dos_petsc.actions.contract import Action
from dos_petsc.fermions.contract import FermionOperator, Spinors
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.settings import fraction
from dos_petsc.solvers.linear import LinearSolver

PREFIX = "hmc_"
ACTION_RTOL = 1e-9


def force_rtol(mass: float) -> float:
    """The tolerance of solves for forces. Light quarks magnify their error, so it follows m."""
    return fraction(PREFIX + "force_rtol", 5e-4 * min(mass, 0.2))


class PseudofermionAction(Action):
    """S = Σ φ† M⁻¹ φ over `power` columns φ.

    Forces come from rough solves, but where `value` has just solved precisely. No solve starts
    from a guess, which would break reversibility.
    """

    def __init__(self, operator: FermionOperator, power: int) -> None:
        self._operator, self._power = operator, power
        self.solver = LinearSolver(operator, PREFIX, operator.positive, power, ACTION_RTOL)
        self._force_rtol = force_rtol(operator.effective_mass())
        shape = (power, operator.sites_of(operator.positive), operator.components)
        self._phi: Spinors = np.zeros(shape, dtype=np.complex128)
        self._solved: tuple[tuple[int, complex], Spinors] | None = None

    def refresh(self, stream: Stream) -> None:
        self._phi = self._operator.heat_bath(stream, "pseudofermions", self._power)
        self._solved = None

    def value(self) -> float:
        solution = self.solver.solve_for_action(self._phi)
        self._solved = self._state(), solution
        return float(self._operator.lattice.sum(np.vdot(self._phi, solution).real))

    def kick(self, momenta: Momenta, step: float) -> float:
        if self._solved is not None and self._solved[0] == self._state():
            solution = self._solved[1]
        else:
            self._solved = None
            solution = self.solver.solve(self._phi, self._force_rtol, rough=True)
        return self._operator.schur_kick(momenta, solution, step)

    def close(self) -> None:
        self.solver.close()

    def _state(self) -> tuple[int, complex]:
        return self._operator.field.version, self._operator.mu
