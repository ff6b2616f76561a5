"""Exact Metropolis moves of σ over the barriers at which trajectories turn back.

    reflection    σ → −σ − 2m joins the two vacua. It turns D into −ΓDΓ, of the same determinant.
    shift         σ → σ + δ, for a Gaussian δ, moves every eigenvalue of D by δ. So it can jump
                  over a zero of det D, where the pseudofermions' action has a pole.
    site          does the same for zeros that belong to one place: see `scalar_sites`.

Where the first two change the determinants, pseudofermions χ = D†η are drawn on the old field. The
new one is accepted with min(1, e^{−ΔS}), in which χ†(D†D)⁻¹χ takes the place of η†η.
"""

import math

import numpy as np

from dos_petsc.actions.pseudofermion import ACTION_RTOL
from dos_petsc.errors import ConvergenceError
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.settings import count
from dos_petsc.sampling.scalar_sites import SiteUpdates
from dos_petsc.sampling.system import System
from dos_petsc.solvers.linear import LinearSolver

PREFIX = "jump_"
SHIFT_WIDTH = 1.5
"""That of δ, in units of √(coupling / V), by which the mean of σ would scatter without fermions."""
SITES_EVERY = 4
"""A sweep of single sites costs about two trajectories."""


class ScalarJumps:
    """A `Move`. At m = 0 the reflection is always accepted, so it is tried at half of the steps."""

    def __init__(self, system: System) -> None:
        self._system, model = system, system.model
        (self._action,) = system.field_terms()
        self._columns = [int(one.power) // 2 for one in model.determinants]
        self._solvers = [
            LinearSolver(operator, PREFIX, "normal", columns, ACTION_RTOL)
            for operator, columns in zip(system.operators, self._columns, strict=True)
        ]
        self._sites, self._every = SiteUpdates(system, PREFIX), count(PREFIX + "every", SITES_EVERY)
        masses = [one.mass for one in model.determinants]
        self._mirror = -float(np.average(masses, weights=self._columns))
        self._one_mass = len(model.masses) == 1
        self._width = SHIFT_WIDTH * math.sqrt(model.coupling / model.volume)

    def update(self, stream: Stream, thermalised: bool) -> dict[str, int]:
        delta = self._width * stream.generator("shift/size").standard_normal()
        row = {"shift_tried": True, "shift_accepted": self._attempt(stream, "shift", False, delta)}
        due = stream.uniform("reflection/due") < 0.5
        reflected = due and self._attempt(stream, "reflection", True, 2 * self._mirror)
        row |= {"reflection_tried": due, "reflection_accepted": reflected}
        tried, accepted = (0, 0) if stream.step % self._every else self._sites.sweep(stream)
        return {**row, "site_tried": tried, "site_accepted": accepted}

    def close(self) -> None:
        self._sites.close()
        for solver in self._solvers:
            solver.close()

    def _attempt(self, stream: Stream, name: str, reflect: bool, delta: float) -> bool:
        """Propose σ → ±σ + δ, and say whether it was accepted."""
        field, lattice = self._system.field, self._system.lattice
        snapshot, change, sources = field.snapshot(), -self._action.value(), []
        if not (reflect and self._one_mass):
            for index, operator in enumerate(self._system.operators):
                noise = operator.noise(
                    stream.branch(index), name, lattice.sites, self._columns[index]
                )
                change -= lattice.sum(np.vdot(noise, noise).real)
                chi = operator.apply(noise, adjoint=True)
                sources.append(operator.gamma5(chi) if reflect else chi)
        field.sigma = (-field.sigma if reflect else field.sigma) + delta
        change += self._action.value()
        try:
            for solver, chi in zip(self._solvers, sources, strict=False):
                change += lattice.sum(np.vdot(chi, solver.solve_for_action(chi)).real)
        except ConvergenceError:  # the proposal lies on a pole
            change = math.inf
        accepted = bool(math.log(stream.uniform(f"{name}/accept")) < -change)
        if not accepted:
            field.revert(snapshot)
        return accepted
