"""Whole powers of det M at imaginary μ, as Gaussian integrals.

    (det M)^n ∝ ∫ Dφ exp(−Σ_{j ≤ n} φ_j† M⁻¹ φ_j),

with M the operator's positive matrix: the Φ algorithm of Gottlieb, Liu, Toussaint, Renken and
Sugar, Phys. Rev. D35 (1987) 2531. det M is det D for staggered quarks, and its square for Wilson's.
"""

import numpy as np

from dos_petsc.actions.contract import Action
from dos_petsc.actions.hasenbusch import Factor
from dos_petsc.fermions.contract import FermionOperator, Spinors
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.settings import fraction
from dos_petsc.solvers.linear import LinearSolver
from dos_petsc.solvers.multishift import MultishiftSolver

PREFIX = "hmc_"
SHIFTED_PREFIX = "hasenbusch_"
ACTION_RTOL = 1e-9
LOOSEST_RTOL = 0.03
UNSPLIT = Factor()


def force_rtol(mass: float, factor: float = 1.0) -> float:
    """The tolerance of solves for forces. Light quarks magnify their error, so it follows m."""
    return fraction(PREFIX + "force_rtol", min(factor * 5e-4 * min(mass, 0.2), LOOSEST_RTOL))


class PseudofermionAction(Action):
    """S = Σ φ† F⁻¹ φ over `power` columns φ, with F = M or one of its Hasenbusch factors.

    Forces come from rough solves, but where `value` has just solved precisely. No solve starts
    from a guess, which would break reversibility.
    """

    def __init__(self, operator: FermionOperator, power: int, factor: Factor = UNSPLIT) -> None:
        self._operator, self._power, self._factor = operator, power, factor
        self.solver = self._shifted = None
        if not factor.a:
            self.solver = LinearSolver(operator, PREFIX, operator.positive, power, ACTION_RTOL)
        if factor != UNSPLIT:
            self._shifted = MultishiftSolver(operator, SHIFTED_PREFIX, ACTION_RTOL, spectrum=False)
        self.loosen(1.0)
        shape = (power, operator.sites_of(operator.positive), operator.components)
        self._phi: Spinors = np.zeros(shape, dtype=np.complex128)
        self._solved: tuple[tuple[int, complex], Spinors] | None = None
        self._iterations = 0

    def refresh(self, stream: Stream) -> None:
        self._phi = self._factor.heat_bath(
            self._operator, self._shifted, stream, "pseudofermions", self._power
        )
        self._solved = None

    def value(self) -> float:
        """Without the term φ†φ of a ratio, which no trajectory changes."""
        if self.solver:
            solution = self.solver.solve_for_action(self._phi)
        else:
            assert self._shifted
            solve = self._shifted.solve_for_action
            solution = np.concatenate([solve(phi[None], [self._factor.a]) for phi in self._phi])
        self._solved = self._state(), solution
        product = self._operator.lattice.sum(np.vdot(self._phi, solution).real)
        return self._factor.residue * float(product)

    def kick(self, momenta: Momenta, step: float) -> float:
        if self._solved is None or self._solved[0] != self._state():
            self._solved = self._state(), self._rough_solution()
        residue, solution = self._factor.residue, self._solved[1]
        return residue * self._operator.schur_kick(momenta, solution, residue * step)

    @property
    def iterations(self) -> int:
        return self._iterations

    def loosen(self, factor: float) -> None:
        self._force_rtol = force_rtol(self._operator.effective_mass(self._factor.a), factor)

    def close(self) -> None:
        for solver in (self.solver, self._shifted):
            if solver:
                solver.close()

    def _rough_solution(self) -> Spinors:
        if self.solver:
            solution = self.solver.solve(self._phi, self._force_rtol, rough=True)
            self._iterations += self._power * self.solver.iterations
            return solution
        assert self._shifted
        columns = []
        for phi in self._phi:
            columns.append(self._shifted.solve(phi[None], self._factor.a, self._force_rtol, True))
            self._iterations += self._shifted.iterations
        return np.concatenate(columns)

    def _state(self) -> tuple[int, complex]:
        return self._operator.field.version, self._operator.mu
