"""`[grand_canonical]`: chains held in intervals of X at one real μ, after pilots that plan them."""

import time
from collections.abc import Sequence
from contextlib import closing
from typing import Any, cast

import numpy as np

from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.fermions.staggered.split import Split
from dos_petsc.ffa.window import Window
from dos_petsc.io.runfile import Run
from dos_petsc.io.runfile.schema import GrandCanonical
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.methods.grand_canonical.plan import Survey, needs_pilot, scout_positions, windows
from dos_petsc.methods.grand_canonical.positivity import check_positive, is_certain
from dos_petsc.methods.grand_canonical.sampler import GrandSampler
from dos_petsc.runner.chain import Arrays, Parameters, Runner
from dos_petsc.sampling.imaginary import start_is_gone, starting_field
from dos_petsc.solvers.traces.estimator import TraceEstimator

LEAST_WARMUP = 40  # updates, to find the window and tune
PILOT_SAMPLES = 150
MOST_WALKERS = 16
WALKER_COMPONENTS = 3000  # of all walkers: beyond this, the time is no longer that of the calls
NEGLIGIBLE_MU = 1e-7  # below this the even-odd B, a difference of two hops, drowns in rounding


def sample(run: Run, runner: Runner) -> None:
    """Check A, plan the intervals, and run the chains. Collective."""
    table = cast(GrandCanonical, run.grand_canonical)
    gone = runner.lattice.comm.bcast(start_is_gone(run))
    if not gone and not is_certain(run.fermions.mass, table.mu):
        split = _split(runner.lattice, run, key=0)
        with closing(split.dirac):
            check_positive(split, "the starting field")

    def stage(name: str, chains: Sequence[Parameters]) -> None:
        main = name == "main"
        walkers = _walkers(run)
        thermalization = run.hmc.thermalization if main else run.hmc.thermalization // 2
        warmup = max(LEAST_WARMUP, thermalization // walkers)
        samples = table.measurements if main else PILOT_SAMPLES
        runner.run_stage(
            name,
            chains,
            lambda key, parameters: GrandChain(runner.lattice, run, key, parameters, warmup, main),
            warmup + -(-samples // walkers),
        )

    if _x_vanishes(run, table):
        count = table.lambdas if isinstance(table.lambdas, int) else len(table.lambdas)
        stage("main", [{"chain": number} for number in range(count)])
        return
    survey = Survey(np.zeros(1), np.zeros(1))
    if needs_pilot(table):
        stage("pilot", [{"chain": 0}, {"chain": 1}])
        positions = scout_positions(table, runner.samples("pilot"))
        stage("scouts", [{"lower": 0.97 * x, "upper": 1.03 * x, "lam": 0.0} for x in positions])
        survey = Survey.from_scouts(runner.samples("scouts"))
    stage("main", windows(table, survey))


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
        self._split = split = _split(lattice, run, key)
        self.field = split.dirac.field
        window = None
        if "lower" in parameters:
            window = Window(*(float(parameters[name]) for name in ("lower", "upper", "lam")))
        self._sampler = GrandSampler(split, run, key, window, _walkers(run), warmup)
        self._traces = TraceEstimator(split.dirac) if observe else None
        certain = is_certain(run.fermions.mass, split.dirac.mu.real)
        self._guarded = run.gauge.field == "dynamic" and not certain
        self._observed: tuple[int, dict[str, complex]] = (-1, {})

    def step(self, index: int) -> dict[str, Any]:
        sampler = self._sampler
        started = time.perf_counter()
        row = sampler.update(index)
        row["seconds"] = time.perf_counter() - started
        if self._guarded:
            row["lowest_a"] = check_positive(self._split, "a sampled field")
        if index < self._warmup:
            return {}
        row |= {"x": sampler.point.x, "action": sampler.point.action}
        if sampler.window is not None:
            row["slope"] = sampler.space.slope(sampler.point)
        if self._traces is not None:
            if self._traces.method != "exact" or self._observed[0] != self.field.version:
                self._observed = self.field.version, self._observe(self._traces, index)
            row |= self._observed[1]
        return row

    def _observe(self, estimator: TraceEstimator, index: int) -> dict[str, complex]:
        """Derivatives of ln det D. With φ integrated out, they are quieter than those of S − iX."""
        lattice, flavors = self._run.lattice, self._run.fermions.flavors
        traces = estimator.measure(Stream(self._run.seed, self._key, index))
        observables = {
            "quark_number": flavors * traces.derivative / lattice.shape[-1],
            "condensate": -flavors * traces.inverse / lattice.volume,
        }
        if lattice.dim > 1:
            observables["plaquette"] = self.field.plaquette()
        return observables

    def state(self) -> Arrays:
        return self._sampler.state()

    def restore(self, state: Arrays) -> None:
        self._sampler.restore(state)

    def close(self) -> None:
        if self._traces is not None:
            self._traces.close()
        self._sampler.close()
        self._split.dirac.close()


def _split(lattice: Lattice, run: Run, key: int) -> Split:
    table = cast(GrandCanonical, run.grand_canonical)
    field = starting_field(lattice, run, key)
    return Split(DiracOperator(field, run.fermions.mass, table.mu), table.split)


def _walkers(run: Run) -> int:
    if run.gauge.field != "free":
        return 1
    components = 3 * run.fermions.flavors * run.lattice.volume
    return min(max(WALKER_COMPONENTS // components, 1), MOST_WALKERS)


def _x_vanishes(run: Run, table: GrandCanonical) -> bool:
    """Whether B is zero: at μ = 0, and on two free time slices, where K holds only cosh μ."""
    two_free_slices = run.gauge.field == "free" and run.lattice.shape[-1] == 2
    return table.split == "even-odd" and (abs(table.mu) < NEGLIGIBLE_MU or two_free_slices)
