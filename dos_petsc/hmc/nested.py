"""Hybrid Monte Carlo on several time scales. All calls are collective."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from dos_petsc.actions.contract import Action
from dos_petsc.fields.contract import FieldMomenta
from dos_petsc.hmc.angle import Angle
from dos_petsc.hmc.dynamics import Dynamics
from dos_petsc.hmc.integrators import (
    FORCE_GRADIENT,
    drifts_per_step,
    forces_per_step,
    integrate_nested,
    total_steps,
)
from dos_petsc.hmc.scales import Reals, ScaleTuner
from dos_petsc.hmc.update import HybridMonteCarlo, first_guess
from dos_petsc.io.runfile.schema import Hmc


class Smearing(Protocol):
    """A map of the field, behind which terms of the action may sit."""

    @property
    def force(self) -> Any:
        """Takes their kicks in place of the momenta."""

    def pull_back(self, momenta: Any) -> None:
        """Hand on to the momenta what `force` has taken, and clear it."""


class NestedDynamics(Dynamics):
    """Terms with solves, the dearest first. Each may have a finer time scale than the last.

    The field's `own` terms go with the last. Terms that kick together share one pass back through
    the `smearing`.
    """

    def __init__(
        self,
        new_momenta: Callable[[], FieldMomenta],
        angle: Angle,
        terms: Sequence[Action],
        own: Sequence[Action],
        smearing: Smearing | None = None,
    ) -> None:
        super().__init__(new_momenta(), angle, [*terms, *own])
        self._new_momenta, self.terms, self._own, self._smearing = new_momenta, terms, own, smearing
        self.shares = self.iterations = np.zeros(len(terms))
        """Of the last `measured` trajectory: each term's share of ΔH, and iterations a force."""

    def kick(self, step: float) -> None:
        self._kick_terms(np.full(len(self.terms), step))

    def nested_trajectory(
        self, integrator: str, steps: Sequence[int], length: float, measured: bool = False
    ) -> float:
        """Move along one trajectory, and give its ΔH. Both ends are as in `trajectory`.

        Kicks with no drift between them are made at once, unless the trajectory is `measured`:
        the shares of ΔH come out rightly only if each kick has its place in the symmetric order.
        """
        totals = np.array(total_steps(integrator, steps))
        drifts_left, due = totals[-1] * drifts_per_step(integrator), np.zeros(len(steps))
        shares, kinetic, iterations = -self._values(), self.kinetic_energy(), self._iterations()

        def kick(term: int, step: float) -> None:
            due[term] += step
            if measured:
                make_due_kicks()
                credit(term)

        def displaced_kick(terms: range, step: float, reach: float) -> None:
            chosen = np.isin(range(len(steps)), terms)
            with self.displaced(lambda size: self._kick_terms(size * chosen), reach):
                self._kick_terms(step * chosen)
            if measured:
                credit(terms[0])

        def credit(term: int) -> None:
            nonlocal kinetic
            before, kinetic = kinetic, self.kinetic_energy()
            shares[term] += kinetic - before

        def make_due_kicks() -> None:
            self._kick_terms(due)
            due[:] = 0

        def drift(step: float) -> None:
            nonlocal drifts_left
            make_due_kicks()
            self.drift(step)
            drifts_left -= 1
            if not drifts_left:
                shares[:] += self._values()

        integrate_nested(integrator, steps, length, kick, drift, displaced_kick)
        make_due_kicks()
        if measured:
            self.shares = _pooled(shares, steps) if integrator == FORCE_GRADIENT else shares
            forces = totals * forces_per_step(integrator)
            self.iterations = (self._iterations() - iterations) / (forces - 1).clip(1)
        return float(shares.sum()) + self.kinetic_energy() - kinetic

    def force_errors(self) -> Reals:
        """For each term, the norm of its rough force minus its precise one.

        It needs the precise solves that the end of a trajectory leaves behind.
        """
        differences = [self._new_momenta() for _ in self.terms]
        field = self.momenta.field
        for step in (1.0, -1.0):
            for difference, term in zip(differences, self.terms, strict=True):
                self._kick_through_smearing(difference, [(term, step)])
            field.revert(field.snapshot())  # which makes the terms forget their solves
        return np.sqrt([2 * difference.energy() for difference in differences])

    def _kick_terms(self, steps: Reals) -> None:
        kicks = [(term, float(step)) for term, step in zip(self.terms, steps, strict=True) if step]
        if not kicks:
            return
        self.angle.kick(self._kick_through_smearing(self.momenta, kicks), 1.0, own=False)
        if step := float(steps[-1]):
            self.angle.kick(sum(term.kick(self.momenta, step) for term in self._own), step)

    def _kick_through_smearing(self, momenta: Any, kicks: Sequence[tuple[Action, float]]) -> float:
        """Gives Σ step ∂S/∂θ."""
        target = self._smearing.force if self._smearing else momenta
        by_theta = sum(step * term.kick(target, step) for term, step in kicks)
        if self._smearing:
            self._smearing.pull_back(momenta)
        return by_theta

    def _values(self) -> Reals:
        values = np.array([term.value() for term in self.terms])
        values[-1] += sum(term.value() for term in self._own) + self.angle.action()
        return values

    def _iterations(self) -> Reals:
        return np.array([term.iterations for term in self.terms], dtype=float)


def _pooled(shares: Reals, steps: Sequence[int]) -> Reals:
    """Each scale's share goes to its first term, since only their sum is of fourth order."""
    firsts = np.flatnonzero(steps)
    pooled = np.zeros_like(shares)
    pooled[firsts] = np.add.reduceat(shares, firsts)
    return pooled


class NestedMonteCarlo(HybridMonteCarlo):
    """As its parent, with the steps and tolerances of every scale tuned while thermalising."""

    dynamics: NestedDynamics

    def __init__(
        self, dynamics: NestedDynamics, settings: Hmc, volume: int, field_cost: float
    ) -> None:
        self.dynamics, self._settings = dynamics, settings
        self.integrator = "omelyan2" if settings.integrator == "auto" else settings.integrator
        finer = len(dynamics.terms) - 1
        inner = settings.inner_steps or (0,) * (finer - 1) + (1,)
        steps = settings.steps or first_guess(self.integrator, settings.length, volume)
        fixed = [settings.steps is not None] + [
            bool(settings.inner_steps or settings.steps)
        ] * finer
        self.tuner = ScaleTuner(self.integrator, volume, (steps, *inner), fixed, field_cost)

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self._loosen()

    def _trajectory(self, index: int) -> float:
        dynamics, length = self.dynamics, self._settings.length
        tuning = index < self._settings.thermalization
        delta_h = dynamics.nested_trajectory(self.integrator, self.tuner.steps, length, tuning)
        if tuning:
            settled = 3 * index >= self._settings.thermalization
            self.tuner.record(dynamics.shares, dynamics.iterations, settled)
            if math.isfinite(delta_h):
                self.tuner.record_force_errors(length * dynamics.force_errors())
                self._loosen()
        return delta_h

    def _loosen(self) -> None:
        for term, factor in zip(self.dynamics.terms, self.tuner.loosening, strict=True):
            term.loosen(float(factor))
