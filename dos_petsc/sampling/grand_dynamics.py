"""Molecular dynamics of φ and the links together, with a spring that keeps X near a value.

The links carry det(K K†)^f = det(D† D)^f through a second, ordinary pseudofermion for each
flavour. All calls are collective.
"""

from dataclasses import dataclass

import numpy as np

from dos_petsc.lattice.momenta import Momenta
from dos_petsc.lattice.random import Stream
from dos_petsc.operators.split import Split
from dos_petsc.sampling.grand_fields import Fields, FieldSpace, Floats, Point
from dos_petsc.sampling.integrators import integrate
from dos_petsc.solvers.linear import LinearSolver

FORCE_RTOL = 1e-6  # any force is exact, as long as each solve starts from zero
ACTION_RTOL = 1e-10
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

    def __init__(self, split: Split, beta: float, flavors: int) -> None:
        self._split, self._beta, self._flavors = split, beta, flavors
        self._dirac, self._lattice = split.dirac, split.lattice
        self.momenta = Momenta(split.dirac.field)
        self._solver = LinearSolver(split.dirac, "hmc_", system="normal", columns=flavors)

    def refresh(self, stream: Stream) -> float:
        """Draw the momenta and the pseudofermions of the determinant, and give the energy."""
        self.momenta.refresh(stream)
        noise = stream.spinors("determinant", self._lattice.sites, self._flavors)
        self._source = self._dirac.apply(noise, adjoint=True)
        return self._energy(noise, noise)

    def energy(self) -> float:
        return self._energy(self._source, self._solver.solve(self._source, ACTION_RTOL))

    def kick(self, phi: Fields, pull: float, eps: float) -> None:
        """Apply all forces on the links, that of S − pull X = Re (1 + i pull) φ† K φ included."""
        solution = self._solver.solve(self._source, FORCE_RTOL)
        left, right = self._split.variation(phi)
        left = np.concatenate([(1 - 1j * pull) * left, -2 * self._dirac.apply(solution)])
        self._dirac.kick(self.momenta, left, np.concatenate([right, solution]), eps)
        if self._lattice.dim > 1:
            self.momenta.gauge_kick(self._beta, eps)

    def close(self) -> None:
        self._solver.close()

    def _energy(self, a: Fields, b: Fields) -> float:
        gauge = self._dirac.field.action(self._beta) if self._lattice.dim > 1 else 0.0
        return float(self.momenta.energy() + gauge + self._lattice.sum(np.vdot(a, b).real))


class _Diverged(Exception):
    """The steps are too long, and going on would only overflow."""


class Dynamics:
    """Trajectories for the action S + spring(X), and for the links' own if they are dynamic."""

    def __init__(
        self, space: FieldSpace, links: LinkDynamics | None, integrator: str, length: float
    ) -> None:
        self._space, self._links = space, links
        self._integrator, self._length = integrator, length

    def run(
        self, start: Point, spring: Spring, speed: float, steps: int, stream: Stream
    ) -> tuple[Point, Floats]:
        """The end point and each walker's change of energy. The links are left at the end.

        A mode of A with the eigenvalue a turns at the rate `speed` √a.
        """
        space, links = self._space, self._links
        momentum = space.noise(stream, "phi momentum")
        phi, latest = start.phi, [start]
        limit = DIVERGED * (space.components + np.abs(spring.tilt * spring.centre).max())

        def point() -> Point:
            if latest[0].phi is not phi:
                latest[0] = space.evaluate(phi)
                if links is not None and not abs(potential(latest[0])[0]) < limit:
                    raise _Diverged
            return latest[0]

        def potential(at: Point) -> Floats:
            return at.action + spring.potential(at.x)

        def energy() -> Floats:
            return np.asarray(potential(point()) + space.dots((momentum, momentum))[0])

        def kick(eps: float) -> None:
            nonlocal momentum
            here = point()
            pull = spring.pull(here.x)
            momentum -= eps * speed * (here.a_phi - pull[:, None] * here.b_phi)
            if links is not None:
                links.kick(space.spinors(phi), pull[0], eps)

        def drift(eps: float) -> None:
            nonlocal phi
            phi = phi + eps * speed * momentum
            if links is not None:
                links.momenta.drift(eps)

        before = energy() + (links.refresh(stream) if links else 0.0)
        try:
            integrate(self._integrator, steps, self._length, kick, drift)
            change = energy() + (links.energy() if links else 0.0) - before
        except _Diverged:
            return start, np.full(space.walkers, np.inf)
        return point(), np.where(np.isfinite(change), change, np.inf)
