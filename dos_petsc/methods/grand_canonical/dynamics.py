"""Molecular dynamics of φ and the links together, with a spring that keeps X near a value.

    H = π†π + ½ Σ p² + S + V(X) + S_G + Σ χ† (D†D)⁻¹ χ.

π and p are the momenta of φ and of the links, and V is the spring's potential. The χ are ordinary
pseudofermions, which stand for Π det(K K†)^p = Π det(D†D)^p. All calls are collective.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dos_petsc.actions.contract import Action
from dos_petsc.actions.modulus import ModulusAction
from dos_petsc.actions.quarks import QuarkAction
from dos_petsc.errors import RunError
from dos_petsc.fermions.contract import Spinors
from dos_petsc.fields.su3.stout import StoutField
from dos_petsc.hmc.integrators import integrate
from dos_petsc.lattice.random import Stream
from dos_petsc.methods.grand_canonical.loop import Ending, KernelLoop, schedule
from dos_petsc.methods.grand_canonical.pseudofermions import Fields, FieldSpace, Floats, Point
from dos_petsc.sampling.system import System

UNSTABLE = 3.0  # a |ΔH| beyond which a trajectory is run again
REFINEMENT = 4  # with this many times the steps
DIVERGED = 1e6  # times the action's natural size


@dataclass(frozen=True)
class Spring:
    """The harmonic potential V = −λ d + d² / (2 width²) of d = X − centre, for each walker.

    With λ = −d ln ρ / dx, X has a Gaussian distribution about the centre.
    """

    centre: Floats
    lam: float = 0.0
    width: float = np.inf

    def potential(self, x: Floats) -> Floats:
        stretch = x - self.centre
        return stretch * (stretch / (2 * self.width**2) - self.lam)

    def force(self, x: Floats) -> Floats:
        """−dV/dX."""
        return self.lam - (x - self.centre) / self.width**2


def link_actions(system: System, terms: Sequence[Action] | None = None) -> list[Action]:
    """New terms for the weight e^{−S_G} Π det(D†D)^p of the thin links. The caller closes them.

    `terms` are those of the determinants, if they have been made.
    """
    terms = terms or _determinant_terms(system)
    charges = [one.charge for one in system.model.determinants]
    # On small lattices a needless layer of calls shows in the time.
    quarks = terms[0] if len(terms) == 1 else QuarkAction(terms, charges)
    return [system.on_thin_links(quarks), *system.field_terms()]


def _determinant_terms(system: System) -> list[ModulusAction]:
    pairs = zip(system.operators, system.model.determinants, strict=True)
    return [ModulusAction(operator, int(one.power)) for operator, one in pairs]


class LinkDynamics:
    """The links' momenta, and the terms of H that do not hold φ."""

    def __init__(self, space: FieldSpace) -> None:
        system = space.system
        determinants = _determinant_terms(system)
        self._field, self._actions = system.field, link_actions(system, determinants)
        self.momenta = system.momenta()
        seen = system.quark_field
        self.quark_force = seen.force if isinstance(seen, StoutField) else self.momenta
        """Takes forces on the links that the quarks see. The next `kick` carries them back through
        the smearing, in one pass with those of the determinants."""
        self.loop = self._kernel_loop(space, determinants)
        """Runs whole trajectories, unless the lattice is split or some part has to be called."""

    def _kernel_loop(self, space: FieldSpace, terms: list[ModulusAction]) -> KernelLoop | None:
        splits = [kernels for split in space.splits if (kernels := split.kernels())]
        own = [action.kick_calls(self.momenta) for action in self._actions[1:]]
        in_c = len(splits) == len(terms) and None not in own and all(t.force_solve for t in terms)
        if not in_c or space.walkers > 1 or space.lattice.comm.size > 1:
            return None
        drifts, kicks = self.momenta.drift_calls(), [call for calls in own for call in calls or ()]
        if isinstance(seen := space.system.quark_field, StoutField):
            drifts, kicks = drifts + seen.smear_calls(), seen.pull_back_calls(self.momenta) + kicks
        return KernelLoop(space, splits, terms, drifts, kicks, self.quark_force.address)

    def refresh(self, stream: Stream) -> float:
        """Draw the momenta and the χ, and give the energy."""
        self.momenta.refresh(stream)
        for action in self._actions:
            action.refresh(stream)
        return self.energy()

    def energy(self) -> float:
        quarks, *gauge = (action.value() for action in self._actions)
        return self.momenta.energy() + sum(gauge) + quarks

    def kick(self, step: float) -> None:
        for action in self._actions:
            action.kick(self.momenta, step)

    def bookmark(self) -> Callable[[], None]:
        """A function that brings links and momenta back to where they are now."""
        links, momenta = self._field.snapshot(), self.momenta._packed.copy()

        def restore() -> None:
            self._field.revert(links)
            self.momenta._packed[...] = momenta

        return restore

    def close(self) -> None:
        for action in self._actions:
            action.close()


class _Diverged(Exception):
    """The steps are too long, and going on would only overflow."""


class Trajectory:
    """φ and its momenta under the action S + spring(X), and with them the `links` if they move.

    dφ/dt = `speed` × π, so a mode of A with the eigenvalue a has the frequency `speed` √a.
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
        self._limit = DIVERGED * (space.components + abs(spring.lam * spring.centre[0]))
        self.momentum = space.noise(stream, "phi momentum")
        self.point, self._intermediates = self._evaluate(phi)
        self._initial_energy = self._energy() + (links.refresh(stream) if links else 0.0)

    def run(self, integrator: str, steps: int, length: float) -> Floats:
        """Move `point` and the links, and give each walker's change of energy since the start."""
        try:
            self._move(integrator, steps, length)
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

    def _evaluate(self, phi: Fields) -> tuple[Point, list[Spinors]]:
        return self._space.evaluate_for_force(phi)

    def _move(self, integrator: str, steps: int, length: float) -> None:
        integrate(integrator, steps, length, self._kick, self._drift)

    def _bookmark(self) -> Callable[[], None]:
        """A function that brings fields and momenta back to where they are now."""
        own = self.point, self._intermediates, self.momentum
        restore_links = self._links.bookmark() if self._links else None

        def restore() -> None:
            self.point, self._intermediates, self.momentum = own
            if restore_links:
                restore_links()

        return restore

    def _energy(self) -> Floats:
        kinetic = self._space.dots((self.momentum, self.momentum))[0]
        return np.asarray(kinetic + self.point.action + self._spring.potential(self.point.x))

    def _kick(self, step: float) -> None:
        point, links = self.point, self._links
        lam = self._spring.force(point.x)
        force = lam[:, None] * point.b_phi - point.a_phi
        self.momentum = self.momentum + step * self._speed * force
        if links is not None:
            if not abs(point.action[0]) < self._limit:
                raise _Diverged
            self._space.kick(links.quark_force, point.phi, self._intermediates, float(lam[0]), step)
            links.kick(step)

    def _drift(self, step: float) -> None:
        if self._links is not None:
            self._links.momenta.drift(step)
        phi = self.point.phi + step * self._speed * self.momentum
        self.point, self._intermediates = self._evaluate(phi)


class KernelTrajectory(Trajectory):
    """The same, for `links` that have a loop in the kernels."""

    def _evaluate(self, phi: Fields) -> tuple[Point, list[Spinors]]:
        assert self._links is not None and self._links.loop is not None
        return self._links.loop.evaluate(phi), []

    def _move(self, integrator: str, steps: int, length: float) -> None:
        assert self._links is not None and self._links.loop is not None
        loop, spring = self._links.loop, self._spring
        loop.momentum[...] = self.momentum
        grand = loop.load(self.point.phi, spring.centre[0], spring.lam, spring.width)
        ending = loop.run(grand, schedule(integrator, steps, length), self._speed, self._limit)
        self.point, self.momentum = loop.point, loop.momentum.copy()
        if ending == Ending.DIVERGED:
            raise _Diverged
        if ending == Ending.UNSOLVED:
            self._links.kick(0.0)  # The KSP fails on these links too, and says why.
            raise RunError("a solve for the force failed. Try -hmc_ksp_type cg.")
