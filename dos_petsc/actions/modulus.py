"""Even powers of |det D| at any fixed μ, real μ above all, as Gaussian integrals.

    |det D|^{2n} = det(D†D)^n ∝ ∫ Dχ exp(−Σ_{j ≤ n} χ_j† (D†D)⁻¹ χ_j),

with χ on all sites: Duane, Kennedy, Pendleton and Roweth, Phys. Lett. B195 (1987) 216. At real μ
D†D joins even sites to odd ones, so χ cannot be kept to one parity.
"""

import numpy as np

from dos_petsc.actions.contract import Action
from dos_petsc.actions.pseudofermion import ACTION_RTOL, PREFIX
from dos_petsc.fermions.contract import LIGHT_MASS, FermionOperator, Spinors
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.settings import fraction
from dos_petsc.solvers.bypass import rough_kernel_solve
from dos_petsc.solvers.linear import LinearSolver

FORCE_RTOL = 1e-5


class ModulusAction(Action):
    """S = Σ χ† (D†D)⁻¹ χ over `power` columns χ, shaped (power, sites, components).

    It is for chains in which μ stays fixed, and so gives no force on θ.
    """

    def __init__(self, operator: FermionOperator, power: int) -> None:
        self._operator, self._power = operator, power
        self.solver = LinearSolver(operator, PREFIX, "normal", power, ACTION_RTOL)
        self._force_rtol = fraction(PREFIX + "force_rtol", FORCE_RTOL)
        self.force_solve = rough_kernel_solve(operator, PREFIX, self._force_rtol)
        """How a loop in C solves for the force, unless options ask for the KSP."""
        shape = (power, len(operator.lattice.sites), operator.components)
        self.chi: Spinors = np.zeros(shape, dtype=np.complex128)
        """It stays in this array."""
        self._solution = np.zeros_like(self.chi)
        self._kernel_solver = operator.kernel_solver("normal", self.chi, self._solution)
        self._drawn_at: tuple[int, complex] | None = None
        self._drawn_value = 0.0

    def refresh(self, stream: Stream) -> None:
        """χ = D†η for Gaussian η. Until the links change, S is then η†η and needs no solve."""
        noise = self._operator.noise(
            stream, "determinant", self._operator.lattice.sites, self._power
        )
        self.chi[...] = self._operator.apply(noise, adjoint=True)
        self._drawn_at, self._drawn_value = self._state(), self._dot(noise, noise)

    def value(self) -> float:
        if self._drawn_at == self._state():
            return self._drawn_value
        if self.force_solve and self._operator.effective_mass() >= LIGHT_MASS:
            # On small lattices the KSP costs as much as its solve. It is left the hard cases.
            _, residual = self._kernel_solver(*self.force_solve.precisely(self.solver.rtol))
            if residual <= self.solver.rtol:
                return self._dot(self.chi, self._solution)
        return self._dot(self.chi, self.solver.solve_for_action(self.chi))

    def kick(self, momenta: Momenta, step: float) -> float:
        """dS = −2 Re (Dx)† dD x, with x = (D†D)⁻¹ χ from a rough solve that starts at zero."""
        x = self.solver.solve(self.chi, self._force_rtol, rough=True)
        self._operator.kick(momenta, self._operator.apply(x), x, -2 * step)
        return 0.0

    def close(self) -> None:
        self.solver.close()

    def _dot(self, a: Spinors, b: Spinors) -> float:
        return float(self._operator.lattice.sum(np.vdot(a, b).real))

    def _state(self) -> tuple[int, complex]:
        return self._operator.field.version, self._operator.mu
