"""`[grand_canonical]`: chains held in intervals of X at one real μ, after pilots that plan them."""

import time
from collections.abc import Sequence
from contextlib import closing
from typing import Any, cast

import numpy as np

from dos_petsc.ffa.window import Window
from dos_petsc.io.runfile import Run
from dos_petsc.io.runfile.schema import GrandCanonical
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.methods.grand_canonical.dense_slope import has_dense_slope
from dos_petsc.methods.grand_canonical.plan import (
    PilotSlopes,
    needs_pilot,
    slope_positions,
    windows,
)
from dos_petsc.methods.grand_canonical.positivity import check_positive, is_certain
from dos_petsc.methods.grand_canonical.sampler import GrandSampler
from dos_petsc.model import Model
from dos_petsc.runner.chain import Arrays, Parameters, Runner
from dos_petsc.sampling.imaginary import start_is_gone, starting_field
from dos_petsc.sampling.quark_observables import QuarkObservables
from dos_petsc.sampling.system import System

LEAST_WARMUP = 40  # updates, to find the window and tune
PILOT_SAMPLES = 150
QUIET_PILOT_SAMPLES = 50  # where the slope is measured with dense matrices
MOST_WALKERS = 16
WALKER_COMPONENTS = 3000  # of all walkers: beyond this, the time is no longer that of the calls
NEGLIGIBLE_MU = 1e-7  # below this a B that is a difference of two hops, drowns in rounding
SLOPE_STAGE = "scouts"  # the second pilot run, by the name that is stored and keys its streams


def sample(run: Run, runner: Runner) -> None:
    """Check A, plan the intervals, and run the chains. Collective."""
    table = cast(GrandCanonical, run.grand_canonical)
    gone = runner.lattice.comm.bcast(start_is_gone(run))
    if not gone and not is_certain(run.model, table.mu):
        with closing(_system(runner.lattice, run, key=0)) as system:
            check_positive(system, table.split, "the starting field")

    def stage(name: str, chains: Sequence[Parameters]) -> None:
        main = name == "main"
        walkers = _walkers(run.model)
        thermalization = run.hmc.thermalization if main else run.hmc.thermalization // 2
        warmup = max(LEAST_WARMUP, thermalization // walkers)
        pilot = QUIET_PILOT_SAMPLES if has_dense_slope(run) else PILOT_SAMPLES
        samples = table.measurements if main else pilot
        runner.run_stage(
            name,
            chains,
            lambda key, parameters: GrandChain(runner.lattice, run, key, parameters, warmup, main),
            warmup + -(-samples // walkers),
        )

    if _x_vanishes(run.model, table):
        count = table.lambdas if isinstance(table.lambdas, int) else len(table.lambdas)
        stage("main", [{"chain": number} for number in range(count)])
        return
    slopes = PilotSlopes(np.zeros(1), np.zeros(1))
    if needs_pilot(table):
        stage("pilot", [{"chain": 0}, {"chain": 1}])
        positions = slope_positions(table, runner.samples("pilot"))
        stage(SLOPE_STAGE, [{"lower": 0.97 * x, "upper": 1.03 * x, "lam": 0.0} for x in positions])
        slopes = PilotSlopes.from_chains(runner.samples(SLOPE_STAGE))
    stage("main", windows(table, slopes))


class GrandChain:
    """A sampler with its measurements. X, S and the slope have one entry for each walker."""

    def __init__(
        self,
        lattice: Lattice,
        run: Run,
        key: int,
        parameters: Parameters,
        warmup: int,
        observe: bool = True,
    ) -> None:
        self._run, self._key, self._warmup = run, key, warmup
        table = cast(GrandCanonical, run.grand_canonical)
        self._system = system = _system(lattice, run, key)
        self._split, self.field = table.split, system.field
        window = None
        if "lower" in parameters:
            window = Window(*(float(parameters[name]) for name in ("lower", "upper", "lam")))
        self._sampler = GrandSampler(system, run, key, window, _walkers(run.model), warmup)
        self._quarks = QuarkObservables(system) if observe else None
        self._checks_a = run.model.is_dynamic and not is_certain(run.model, table.mu)
        self._observed: tuple[int, dict[str, complex]] = (-1, {})

    def step(self, index: int) -> dict[str, Any]:
        sampler = self._sampler
        started = time.perf_counter()
        unchanged = self._observed[0] == self.field.version
        row = sampler.update(index)
        row["seconds"] = time.perf_counter() - started
        if unchanged and not (row["accepted"].any() or row.get("centre_accepted")):
            self._observed = self.field.version, self._observed[1]  # the old links are back
        if self._checks_a:
            row["lowest_a"] = check_positive(self._system, self._split, "a sampled field")
        if index < self._warmup:
            return {}
        row |= {"x": sampler.point.x, "action": sampler.point.action}
        if sampler.window is not None:
            row["slope"] = sampler.slope()
        if self._quarks is not None:
            if not self._quarks.is_exact or self._observed[0] != self.field.version:
                self._observed = self.field.version, self._observe(self._quarks, index)
            row |= self._observed[1]
        return row

    def _observe(self, quarks: QuarkObservables, index: int) -> dict[str, complex]:
        """Derivatives of ln det D. With φ integrated out, they are quieter than those of S − iX."""
        loops = self._system.loops(self._run.model.field_observables)
        return {**quarks.at_real_mu(Stream(self._run.seed, self._key, index)), **loops}

    def state(self) -> Arrays:
        return self._sampler.state()

    def restore(self, state: Arrays) -> None:
        self._sampler.restore(state)

    def close(self) -> None:
        if self._quarks is not None:
            self._quarks.close()
        self._sampler.close()
        self._system.close()


def _system(lattice: Lattice, run: Run, key: int) -> System:
    mu = cast(GrandCanonical, run.grand_canonical).mu
    return System(run.model, starting_field(lattice, run, key), mu)


def _walkers(model: Model) -> int:
    if not model.is_free:
        return 1
    columns = sum(int(one.power) for one in model.determinants)
    components = columns * model.components * model.volume
    return min(max(WALKER_COMPONENTS // components, 1), MOST_WALKERS)


def _x_vanishes(model: Model, table: GrandCanonical) -> bool:
    """Whether every B is zero: at μ = 0, and for some quarks on two free time slices.

    Opposite charges do not cancel, since each has its own φ.
    """
    largest = max(abs(one.charge * table.mu) for one in model.determinants)
    two_free_slices = model.is_free and model.time_extent == 2
    two_free_slices &= model.discretisation.hermitian_on_two_slices
    return table.split != "direct" and (largest < NEGLIGIBLE_MU or two_free_slices)
