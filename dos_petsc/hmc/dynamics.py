"""Molecular dynamics with the Hamiltonian H = ½ Σ p² + Σ S, over any field and any actions."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from dos_petsc.actions.contract import Action
from dos_petsc.errors import ConvergenceError
from dos_petsc.fields.contract import FieldMomenta
from dos_petsc.hmc.angle import Angle
from dos_petsc.hmc.integrators import drifts_per_step, integrate
from dos_petsc.lattice.random import Stream


class Dynamics:
    """A field and the angle θ under the sum of `actions`. All calls are collective."""

    def __init__(
        self,
        momenta: FieldMomenta,
        angle: Angle,
        actions: Sequence[Action],
        has_poles: bool = False,
    ) -> None:
        """With `has_poles`, a trajectory on which a solve fails has met one, and has ΔH = ∞."""
        self.has_poles = has_poles
        self.momenta, self.angle, self.actions = momenta, angle, actions

    def refresh(self, stream: Stream) -> None:
        """Draw the momenta and the pseudofermions from their weights."""
        self.momenta.refresh(stream)
        self.angle.refresh(stream)
        for action in self.actions:
            action.refresh(stream)

    def kinetic_energy(self) -> float:
        return self.momenta.energy() + self.angle.kinetic_energy()

    def action(self) -> float:
        """The potential energy. Its solves also serve a kick that follows with no drift between."""
        return sum(action.value() for action in self.actions) + self.angle.action()

    def kick(self, step: float) -> None:
        """Move the momenta by the force."""
        self.angle.kick(sum(action.kick(self.momenta, step) for action in self.actions), step)

    def drift(self, step: float) -> None:
        """Move the field and θ by their momenta."""
        self.momenta.drift(step)
        self.angle.drift(step)

    @contextmanager
    def displaced(self, kick: Callable[[float], object], reach: float) -> Iterator[None]:
        """Within this, the field and θ lie `reach` times the force of `kick` away."""
        momenta, angle = self.momenta, self.angle
        snapshot, theta, momentum = momenta.field.snapshot(), angle.value, angle.momentum
        self.momenta, angle.momentum = momenta.at_rest(), 0.0
        try:
            kick(reach)
            self.drift(1.0)
        finally:
            self.momenta, angle.momentum = momenta, momentum
        yield
        momenta.field.revert(snapshot)
        angle.value = theta

    def trajectory(self, integrator: str, steps: int, length: float) -> float:
        """Move along one trajectory, and give its ΔH.

        The action is taken before the first kick and before the last. Both ends are so treated
        alike, as reversibility asks, and both of those kicks get their solves for nothing.
        """
        drifts_left = steps * drifts_per_step(integrator)
        change = -self.action() - self.kinetic_energy()

        def drift(step: float) -> None:
            nonlocal drifts_left, change
            self.drift(step)
            drifts_left -= 1
            if not drifts_left:
                change += self.action()

        def displaced_kick(step: float, reach: float) -> None:
            with self.displaced(self.kick, reach):
                self.kick(step)

        try:
            integrate(integrator, steps, length, self.kick, drift, displaced_kick)
        except ConvergenceError:
            if not self.has_poles:
                raise
            return math.inf
        return change + self.kinetic_energy()

    def close(self) -> None:
        """Destroy the actions' PETSc objects."""
        for action in self.actions:
            action.close()
