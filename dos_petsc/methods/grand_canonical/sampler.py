"""An exact sampler of links and φ with the weight e^{−S_G − S + λX} Π det(K K†)^p, X in a window.

An update has three parts. SU(3) links try another centre sector. Steps along lines move X,
reflected at the walls. Then a trajectory moves φ and the links at fixed X: φ steps off the surface
of that X along a line, molecular dynamics runs with a spring in place of the constraint, and a
line leads back to the surface. One accept step covers these three, so the walls reject nothing and
the cost does not depend on the window's width. All calls are collective.
"""

import math
from typing import Any, cast

import numpy as np

from dos_petsc.errors import RunError
from dos_petsc.ffa.window import Window
from dos_petsc.hmc.tuning import StepTuner
from dos_petsc.io.runfile import Run
from dos_petsc.io.runfile.schema import GrandCanonical
from dos_petsc.lattice.random import Stream
from dos_petsc.methods.grand_canonical.centre import GrandCentreMove
from dos_petsc.methods.grand_canonical.dense_slope import dense_slope, has_dense_slope
from dos_petsc.methods.grand_canonical.dynamics import (
    UNSTABLE,
    KernelTrajectory,
    LinkDynamics,
    Spring,
    Trajectory,
)
from dos_petsc.methods.grand_canonical.lines import Line
from dos_petsc.methods.grand_canonical.pseudofermions import Fields, FieldSpace, Floats, Point
from dos_petsc.methods.grand_canonical.scales import Scales
from dos_petsc.methods.grand_canonical.surface import KernelSurface, Surface
from dos_petsc.runner.chain import Arrays
from dos_petsc.sampling.system import System

FREQUENCY = 1.3  # of a typical mode of φ, in radians for each unit of time
FIRST_STEPS = 6
MOST_STEPS = 10  # in unit time, times the fourth root of the volume
SMALL = 200  # components of φ: up to here a trajectory costs less than the rest of an update
FINER = 1.4  # times the tuned steps, which there buys fewer rejections cheaply
TOLERATED_DELTA_H = 3.0  # passes for free until the window is reached, on up to 4⁴ sites


class GrandSampler:
    """One chain on the links of `system`, at its μ. Without a window X is left free.

    Updates are exact from number `warmup` on. Before, the chain tunes itself; in the first eighth
    of them X is free, and until half of them are done it is pulled to the middle of the window.
    """

    def __init__(
        self, system: System, run: Run, key: int, window: Window | None, walkers: int, warmup: int
    ) -> None:
        self.field, self.window = system.field, window
        self.space = FieldSpace(system, cast(GrandCanonical, run.grand_canonical).split, walkers)
        self._seed, self._key, self._warmup = run.seed, key, warmup
        # Far from equilibrium ΔH grows with the volume, and would hold a large lattice for ever.
        self._tolerated = TOLERATED_DELTA_H * max(1.0, system.model.volume / 256)
        self._links = self._centre = None
        if system.model.is_dynamic:
            self._links = LinkDynamics(self.space)
        loop = self._links.loop if self._links else None
        self._evaluate = (loop or self.space).evaluate
        self._trajectory_type = KernelTrajectory if loop else Trajectory
        self._surface = KernelSurface(self.space, loop) if loop else Surface(self.space)
        if system.model.symmetry.centre > 1:
            self._centre = GrandCentreMove(self.space, learns=run.hmc.algorithm > 1)
        self._moves: dict[str, Any] = {}  # what the present update has tried and accepted
        self._integrator = "omelyan2" if run.hmc.integrator == "auto" else run.hmc.integrator
        self._length = run.hmc.length
        self._refines = self._links is not None and run.hmc.steps is None
        self._finer = FINER if run.hmc.algorithm > 1 and self.space.components <= SMALL else 1.0
        steps = run.hmc.steps or max(1, round(FIRST_STEPS * run.hmc.length))
        self._tuner = StepTuner(steps, warmup, fixed=run.hmc.steps is not None)
        self._scales = Scales()
        self._dense_slope = has_dense_slope(run)
        noise = self.space.evaluate(self.space.noise(Stream(run.seed, key, 0), "phi start"))
        self.point = self._evaluate(
            noise.phi * np.sqrt(self.space.components / noise.action)[:, None]
        )

    def update(self, index: int) -> dict[str, Any]:
        """Give each walker's `accepted` and `delta_h`, the latter with the lines' share.

        Each other move has the entries NAME_tried and NAME_accepted.
        """
        self._moves = {}
        stream = Stream(self._seed, self._key, index)
        random = stream.generator("grand")
        speed = random.uniform(0.8, 1.2) * FREQUENCY
        with np.errstate(all="ignore"):
            held = self.window is not None and index >= self._warmup // 8
            if index < self._warmup:
                held = held and self._approach(index)
                self._learn(index, stream, held)
            self._change_sector(stream, held)
            speed /= np.sqrt(self._scales.eigenvalue)
            snapshot = self.field.snapshot() if self._links else None
            watched = self._centre.sector() if self._centre and index < self._warmup else None
            if held:
                phi, proposed, delta_h = self._held_trajectory(index, speed, stream, random)
            else:
                phi = self.point.phi
                end, delta_h = self._trajectory(phi, Spring(self.point.x), speed, stream)
                proposed = end.phi
            tolerated = self._tolerated if index < self._warmup // 2 else 0.0
            accepted = delta_h < tolerated + random.standard_exponential(len(delta_h))
        if snapshot is not None and not accepted[0]:
            self.field.revert(snapshot)
        if self._centre and watched is not None:
            self._centre.learn(watched, 1 / (10 + max(0, index - self._warmup // 2)))
        # Evaluated afresh, so that the next update depends on `state` alone, to the last bit.
        self.point = self._evaluate(np.where(accepted[:, None], proposed, phi))
        if self._refines:
            self._moves["refinement_accepted"] = self._moves["refinement_tried"] & accepted
        # A move that does not exist leaves the state, and so its energy, as it is.
        delta_h = np.where(np.isnan(delta_h), 0.0, delta_h)
        return {"accepted": accepted, "delta_h": delta_h, **self._moves}

    def slope(self) -> Floats:
        """For each walker, an estimate whose mean at X = x is d ln ρ / dx."""
        if self._dense_slope:
            return dense_slope(self.space, self.point, self._scales.decay_rate)
        return self.space.slope(self.point)

    def state(self) -> Arrays:
        columns = self.space.spinors(self.point.phi)
        phi = np.zeros(
            (len(self.field.lattice.sites), len(columns), columns.shape[2]), dtype=complex
        )
        phi[: columns.shape[1]] = columns.swapaxes(0, 1)
        state = {"sites/phi": phi, "scales": self._scales.as_array()}
        if self._links is not None:
            state |= self.space.system.state()
        if self._centre is not None:
            state |= self._centre.state()
        return state | self._tuner.state()

    def restore(self, state: Arrays) -> None:
        if self._links is not None:
            self.space.system.restore(state)
        phi = state["sites/phi"][: len(self.space.sites)].swapaxes(0, 1)
        self.point = self._evaluate(np.ascontiguousarray(phi).reshape(self.space.walkers, -1))
        self._scales = Scales(*state["scales"].tolist())
        self._tuner.restore(state)
        if self._centre is not None:
            self._centre.restore(state)

    def close(self) -> None:
        """Destroy the solvers. The system stays its owner's."""
        if self._links is not None:
            self._links.close()

    def _change_sector(self, stream: Stream, held: bool) -> None:
        """Trajectories seldom do, and the larger X is, the more it favours a complex sector."""
        if self._centre is None:
            return
        due = self._centre.is_due(stream.step)
        moved = self._centre.attempt(self.point, held, stream) if due else None
        self._moves |= {"centre_tried": due, "centre_accepted": moved is not None}
        if moved is not None:
            self.point = moved

    def _approach(self, index: int) -> bool:
        """Bring X nearer to the window, and say whether it can be held there."""
        window = self.window
        if window is None or window.holds(self.point.x):
            return True
        first, last = self._warmup // 8, self._warmup // 2
        goal = window.middle * min(1.0, (index + 1 - first) / (last - first))
        tolerance = min(goal, window.width) / 10
        self.point = self.space.pushed(self.point, goal, tolerance)
        arrived = np.abs(self.point.x - goal) < tolerance
        if index == self._warmup - 1 and not arrived.all():
            raise RunError(
                f"a chain did not reach X in [{window.lower:g}, {window.upper:g}]. Raise "
                "hmc.thermalization, or lower grand_canonical.x_max."
            )
        # Where B has no mode of the right sign, the links must move freely until it has one.
        return bool(arrived.any())

    def _learn(self, index: int, stream: Stream, held: bool) -> None:
        point, space = self.point, self.space
        eigenvalue = point.action / space.dots((point.phi, point.phi))[0]
        x_step = decay_rate = np.full(1, np.nan)
        if held:
            x_step = Line(space, point, space.phases(stream, "mask")).x_step()
            decay_rate = -space.slope(point)
        self._scales.learn(eigenvalue, x_step, decay_rate, self._gain(index))

    def _gain(self, index: int) -> float:
        """Scales follow the chain on its way to the window, and are averaged once it is there."""
        return 1 / (2 + max(0, index - self._warmup // 2) / 2)

    def _trajectory(
        self, start: Fields, spring: Spring, speed: float, stream: Stream
    ) -> tuple[Point, Floats]:
        trajectory = self._trajectory_type(self.space, self._links, start, spring, speed, stream)
        steps, length = self._tuner.steps, self._length
        if self._refines:
            # Far in a long tail the steps become tiny, and a few chains that count for nothing
            # would take most of the run. Their trajectories are cut short instead.
            most = math.ceil(MOST_STEPS * length * self.field.lattice.volume**0.25)
            steps, length = min(steps, most), length * min(1.0, most / steps)
            if stream.step >= self._warmup:
                steps = min(math.ceil(self._finer * steps), most)
            coarse, change = trajectory.run_refining(self._integrator, steps, length)
            self._moves["refinement_tried"] = np.abs(coarse) >= UNSTABLE
        else:
            coarse = change = trajectory.run(self._integrator, steps, length)
        self._tuner.record(stream.step, float(coarse[0]))
        return trajectory.point, change

    def _held_trajectory(
        self, index: int, speed: float, stream: Stream, random: np.random.Generator
    ) -> tuple[Fields, Fields, Floats]:
        """Move X, then propose a move at fixed X. Gives φ before and after that, and its ΔH."""
        window, mask = self.window, self.space.phases(stream, "mask")
        if window and index < self._warmup and not window.holds(self.point.x):
            window = None  # on its way there, X stays where it was put
        start = self._surface.leave(self.point, mask, window, self._scales, random)
        for move, accepted in start.accepted.items():
            self._moves |= {f"{move}_tried": np.ones_like(accepted), f"{move}_accepted": accepted}
        end, drift = self._trajectory(start.off, start.spring, speed, stream)
        back, returning = self._surface.come_back(end, mask, start.spring)
        if window and index < self._warmup:
            self._scales.learn_spring(start.ln_ratio - returning, self._gain(index) / 2)
        return start.on, back, drift + start.ln_ratio - returning
