"""Molecular dynamics of the links and of θ, for any number of flavours at imaginary μ.

Each flavour has one pseudofermion on the even sites, with the action φ† K⁻¹ φ.
"""

import math

import numpy as np

from dos_petsc.errors import InputError
from dos_petsc.fermions.shell import Spinors
from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.ffa.window import Window
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.hmc.integrators import forces_per_step, integrate
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.engine import PETSc
from dos_petsc.solvers.linear import LinearSolver

_ACTION_RTOL = 1e-9


class Dynamics:
    """A Hamiltonian with its kick and its drift. All calls are collective.

    With no window θ stays fixed. Within one it has a momentum, and bounces off the walls.
    Forces come from rough solves, except where the energy has just been taken. The two ends of a
    trajectory are treated alike and no solve starts from a guess, so it stays reversible, and the
    accept step corrects whatever the forces get wrong.
    """

    def __init__(self, dirac: DiracOperator, beta: float, flavors: int) -> None:
        self._dirac, self._beta, self._flavors = dirac, beta, flavors
        self._lattice = dirac.field.lattice
        self.solver = LinearSolver(dirac, "hmc_", "K", flavors, _ACTION_RTOL)
        self._force_rtol = _force_rtol(dirac.mass)
        self.momenta = Momenta(dirac.field)
        self.window: Window | None = None
        self.theta_momentum = 0.0
        self._theta = dirac.mu.imag * self._lattice.shape[-1]
        self._phi: Spinors = np.zeros((flavors, self._lattice.even.stop, 3), dtype=np.complex128)
        self._solution: Spinors | None = None

    @property
    def theta(self) -> float:
        return self._theta

    @theta.setter
    def theta(self, theta: float) -> None:
        self._theta = float(theta)
        self._dirac.mu = 1j * self._theta / self._lattice.shape[-1]

    def refresh(self, stream: Stream) -> None:
        """Draw the momenta and the pseudofermions from their weights."""
        self.momenta.refresh(stream)
        noise = stream.spinors("pseudofermions", self._lattice.sites, self._flavors)
        self._phi = np.ascontiguousarray(self._dirac.apply(noise)[:, self._lattice.even])
        if self.window:
            self.theta_momentum = float(stream.normal("theta", np.zeros(1, np.int64), 1)[0, 0])

    def kinetic_energy(self) -> float:
        return self.momenta.energy() + (0.5 * self.theta_momentum**2 if self.window else 0.0)

    def action(self) -> float:
        """The potential energy. Its solve also serves a kick that follows with no drift between."""
        self._solution = self.solver.solve_for_action(self._phi)
        fermions = self._lattice.sum(np.vdot(self._phi, self._solution).real)
        source = self.window.lam * self._theta if self.window else 0.0
        return float(self._dirac.field.action(self._beta) + fermions - source)

    def trajectory(self, integrator: str, steps: int, length: float) -> float:
        """Move along one trajectory, and give its ΔH."""
        drifts_left = steps * forces_per_step(integrator)
        change = -self.action() - self.kinetic_energy()

        def drift(step: float) -> None:
            nonlocal drifts_left, change
            self.drift(step)
            drifts_left -= 1
            if not drifts_left:
                change += self.action()

        integrate(integrator, steps, length, self.kick, drift)
        return change + self.kinetic_energy()

    def _velocity(self, window: Window) -> float:
        """Enough for θ to cross its window in a trajectory, unless the pseudofermions, whose hold
        on it grows with the volume, would then need shorter steps than the links do."""
        stiff = self._lattice.shape[-1] / math.sqrt(self._lattice.volume)
        return min(0.8 * window.width, stiff)

    def kick(self, step: float) -> None:
        """Move the momenta by the force."""
        solution = self._solution
        if solution is None:
            solution = self.solver.solve(self._phi, self._force_rtol, rough=True)
        by_theta = self._dirac.schur_kick(self.momenta, solution, step)
        if self._lattice.dim > 1:
            self.momenta.gauge_kick(self._beta, step)
        if self.window:
            self.theta_momentum += step * self._velocity(self.window) * (self.window.lam - by_theta)

    def drift(self, step: float) -> None:
        """Move the links and θ by their momenta."""
        self._solution = None
        self.momenta.drift(step)
        if window := self.window:
            width = window.width
            moved = self._theta - window.lower + step * self._velocity(window) * self.theta_momentum
            folded = moved % (2 * width)
            if folded > width:
                folded, self.theta_momentum = 2 * width - folded, -self.theta_momentum
            self.theta = min(window.lower + folded, window.upper)

    def close(self) -> None:
        self.solver.close()


def _force_rtol(mass: float) -> float:
    """Light quarks magnify the error of a solve, so the default tightens with the mass."""
    text = PETSc.Options("hmc_").getString("force_rtol", str(5e-4 * min(mass, 0.2)))
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise InputError(f"-hmc_force_rtol {text} must be a number between 0 and 1, such as 1e-6.")
