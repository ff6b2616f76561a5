"""Molecular dynamics of φ and the links together, with a spring that keeps X near a value.

The links carry det(K K†)^f = det(D† D)^f through a second, ordinary pseudofermion for each
flavour. All calls are collective.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.hmc.integrators import integrate
from dos_petsc.lattice.random import Stream
from dos_petsc.methods.grand_canonical.pseudofermions import Fields, FieldSpace, Floats
from dos_petsc.solvers.linear import LinearSolver

FORCE_RTOL = 1e-5  # any force is exact, as long as each solve starts from zero
ACTION_RTOL = 1e-9
UNSTABLE = 3.0  # a |ΔH| beyond which a trajectory is run again
REFINEMENT = 4  # with this many times the steps
DIVERGED = 1e6  # times the action's natural size


@dataclass(frozen=True)
class Spring:
    """The potential −tilt d + d² / (2 width²) of d = X − centre."""

    centre: Floats
    tilt: float = 0.0
    width: float = np.inf

    def potential(self, x: Floats) -> Floats:
        stretch = x - self.centre
        return stretch * (stretch / (2 * self.width**2) - self.tilt)

    def pull(self, x: Floats) -> Floats:
        """Minus the potential's derivative."""
        return self.tilt - (x - self.centre) / self.width**2


class LinkDynamics:
    """The links' momenta, and their action S_G − f ln det(D† D)."""

    def __init__(self, dirac: DiracOperator, beta: float, flavors: int) -> None:
        self._dirac, self._beta, self._flavors = dirac, beta, flavors
        self._lattice = dirac.field.lattice
        self.momenta = Momenta(dirac.field)
        self._solver = LinearSolver(dirac, "hmc_", "normal", flavors, ACTION_RTOL)

    def refresh(self, stream: Stream) -> float:
        """Draw the momenta and the pseudofermions of the determinant, and give the energy."""
        self.momenta.refresh(stream)
        noise = stream.spinors("determinant", self._lattice.sites, self._flavors)
        self._source = self._dirac.apply(noise, adjoint=True)
        return self._energy(noise, noise)

    def energy(self) -> float:
        return self._energy(self._source, self._solver.solve_for_action(self._source))

    def kick(self, step: float) -> None:
        solution = self._solver.solve(self._source, FORCE_RTOL, rough=True)
        self._dirac.kick(self.momenta, self._dirac.apply(solution), solution, -2 * step)
        if self._lattice.dim > 1:
            self.momenta.gauge_kick(self._beta, step)

    def bookmark(self) -> Callable[[], None]:
        """A function that brings links and momenta back to where they are now."""
        links, values = self._dirac.field.snapshot(), self.momenta.values

        def restore() -> None:
            self._dirac.field.revert(links)
            self.momenta.values = values

        return restore

    def close(self) -> None:
        self._solver.close()

    def _energy(self, a: Fields, b: Fields) -> float:
        gauge = self._dirac.field.action(self._beta) if self._lattice.dim > 1 else 0.0
        return float(self.momenta.energy() + gauge + self._lattice.sum(np.vdot(a, b).real))


class _Diverged(Exception):
    """The steps are too long, and going on would only overflow."""


class Trajectory:
    """φ and its momenta under the action S + spring(X), and with them the `links` if they move.

    A mode of A with the eigenvalue a turns at the rate `speed` √a.
    """

    def __init__(
        self,
        space: FieldSpace,
        links: LinkDynamics | None,
        phi: Fields,
        spring: Spring,
        speed: float,
        stream: Stream,
    ) -> None:
        self._space, self._links, self._spring, self._speed = space, links, spring, speed
        self._limit = DIVERGED * (space.components + abs(spring.tilt * spring.centre[0]))
        self.momentum = space.noise(stream, "phi momentum")
        self.point, self._halves = space.evaluate_for_force(phi)
        self._initial_energy = self._energy() + (links.refresh(stream) if links else 0.0)

    def run(self, integrator: str, steps: int, length: float) -> Floats:
        """Move `point` and the links, and give each walker's change of energy since the start."""
        try:
            integrate(integrator, steps, length, self._kick, self._drift)
        except _Diverged:
            return np.full(1, np.inf)
        energy = self._energy() + (self._links.energy() if self._links else 0.0)
        return np.where(np.isfinite(energy), energy - self._initial_energy, np.inf)

    def run_refining(self, integrator: str, steps: int, length: float) -> tuple[Floats, Floats]:
        """For one walker: the ΔH of `run`, and that of the move, which is finer if that failed.

        Near a zero mode of A the forces are far above those that the steps were tuned for, and a
        chain would stick there. The finer move is reversible only if the coarse one fails from
        its end as well; otherwise it does not exist, and its ΔH is NaN.
        """
        to_start = self._bookmark()
        coarse = self.run(integrator, steps, length)
        if abs(coarse[0]) < UNSTABLE:
            return coarse, coarse
        to_start()
        fine = self.run(integrator, REFINEMENT * steps, length)
        if np.isinf(fine[0]):
            return coarse, fine
        to_end = self._bookmark()
        back = self.run(integrator, steps, -length) - fine
        to_end()
        return coarse, np.where(np.abs(back) < UNSTABLE, np.nan, fine)

    def _bookmark(self) -> Callable[[], None]:
        """A function that brings fields and momenta back to where they are now."""
        own = self.point, self._halves, self.momentum
        restore_links = self._links.bookmark() if self._links else None

        def restore() -> None:
            self.point, self._halves, self.momentum = own
            if restore_links:
                restore_links()

        return restore

    def _energy(self) -> Floats:
        kinetic = self._space.dots((self.momentum, self.momentum))[0]
        return np.asarray(kinetic + self.point.action + self._spring.potential(self.point.x))

    def _kick(self, step: float) -> None:
        point, links = self.point, self._links
        pull = self._spring.pull(point.x)
        force = pull[:, None] * point.b_phi - point.a_phi
        self.momentum = self.momentum + step * self._speed * force
        if links is not None:
            if not abs(point.action[0]) < self._limit:
                raise _Diverged
            phi = self._space.spinors(point.phi)
            self._space.split.kick(links.momenta, phi, self._halves, float(pull[0]), step)
            links.kick(step)

    def _drift(self, step: float) -> None:
        if self._links is not None:
            self._links.momenta.drift(step)
        phi = self.point.phi + step * self._speed * self.momentum
        self.point, self._halves = self._space.evaluate_for_force(phi)
