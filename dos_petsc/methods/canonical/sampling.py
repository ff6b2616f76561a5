"""The canonical method: which chains to run for the estimators that are asked for. Collective.

`ffa`, `number` and `spectral` share chains at fixed values of lambda. `llr` and `histogram` each
have their own, with as many measurements in all. With a list of couplings, each chain becomes a
ladder that has a rung for each.
"""

from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.ffa import lambdas_around
from dos_petsc.io.runfile import Run
from dos_petsc.io.store.ladders import COUPLING, RUNGS
from dos_petsc.methods.canonical import flattening, plan
from dos_petsc.methods.canonical.dynamic_chain import DynamicChain
from dos_petsc.methods.canonical.estimators.llr.search import Search, TiltedChain
from dos_petsc.methods.canonical.estimators.spectral.stored.sampling import measure_files
from dos_petsc.methods.canonical.free_chain import BATCH, LEAST_BATCHES, FreeChain, FreeField
from dos_petsc.methods.canonical.plan import Layout
from dos_petsc.model.couplings import Restraint
from dos_petsc.runner.chain import Chain, Parameters, Runner
from dos_petsc.runner.ladder import Ladder

Maker = Callable[[int, Parameters], Any]
Slopes = dict[float | None, NDArray[np.float64]]
"""By coupling, which is None if the run has no list of them."""

PILOT_MEASUREMENTS = 40
SEARCH_HEAD_START = 50  # trajectories that the pilot's slope is taken to be worth


def sample(run: Run, runner: Runner) -> None:
    """Run every stage, going on from what is stored."""
    if run.model.is_stored:
        measure_files(run, runner)
    elif run.model.is_free:
        with closing(FreeField(runner.lattice, run)) as free:
            _Sampling(run, runner, free).run_stages()
    else:
        _Sampling(run, runner, None).run_stages()


@dataclass(frozen=True)
class _Sampling:
    run: Run
    runner: Runner
    free: FreeField | None

    def run_stages(self) -> None:
        settings = plan.settings(self.run)
        stages = plan.stages(self.run)
        steps = self._steps(settings.measurements)
        if settings.chains is not None:
            layout = self._untilted(settings.chains, bool(settings.flatten))
            self._run_stage("main", layout, self._maker(frozenset(stages)), steps)
            return
        edges = plan.edges(self.run)
        widths, lambdas = np.diff(edges), settings.lambdas
        count = lambdas if isinstance(lambdas, int) else len(lambdas)
        sharing = frozenset(stages).intersection(plan.SHARING)
        whole = _chains(edges[[0, -1]], [[0.0]])
        slopes: Slopes = defaultdict(lambda: np.zeros(len(widths)))
        if "llr" in stages or (sharing and isinstance(lambdas, int)):
            slopes = self._slopes(edges)

        def tilted(coupling: float | None) -> list[Parameters]:
            values = [
                list(lambdas_around(slope, width, count) if isinstance(lambdas, int) else lambdas)
                for slope, width in zip(slopes[coupling], widths, strict=True)
            ]
            return _chains(edges, values)

        def searching(coupling: float | None) -> list[Parameters]:
            return _chains(edges, [[slope] * count for slope in slopes[coupling]])

        if self.free and sharing == {"spectral"}:  # one spectrum is the whole answer
            self.runner.run_stage("main", whole, self._maker(sharing), 2)
        elif sharing:
            self._run_stage("main", tilted, self._maker(sharing), steps)
        if "llr" in stages:  # A search changes its own weight, and so takes no part in exchanges.
            self._run_stage(stages["llr"], searching, self._search, steps, exchange=False)
        if "histogram" in stages:
            steps = self._steps(settings.measurements * len(widths) * count)
            make = self._maker(frozenset(), may_stratify=False)
            self._run_stage(stages["histogram"], lambda _: whole, make, steps)

    def _untilted(self, count: int, flatten: bool) -> Layout:
        """Chains over all θ at λ = 0. Those of couplings that are added to a run are not flattened.

        Their weight is Z_0[U] = ∫ dθ W[U](θ), so no term Z_N[U] / Z_0[U] exceeds 1. At θ = 0 the
        weight Σ_N Z_N[U] reaches higher N, but the terms have no bound, and a short run that misses
        their tail has too small an error. Half of the ladders that flatten stay there, since the
        others bound the terms of the mixture (Hesterberg, Technometrics 37 (1995) 185). Without a
        sign problem θ = 0 has a bound of its own, and all chains stay there.
        """
        model = self.run.model
        fixed = count if model.bosons.real_determinant else count // 2 if flatten else 0
        plain = _chains(np.array([0, model.symmetry.theta_max]), [[0.0] * (count - fixed)])
        plain += _chains(np.zeros(2), [[0.0] * fixed])
        couplings = model.couplings
        if not flatten or couplings is None or self.runner.declared("main"):
            return lambda _: plain
        ends = [min(couplings.values), max(couplings.values)]
        stored = self.runner.declared(flattening.STAGE)
        pilot = plan.with_couplings(stored, ends, lambda _: plain[:1], exchange=False)
        make, steps = self._maker(frozenset()), self._steps(flattening.PILOT_MEASUREMENTS)
        self.runner.run_stage(flattening.STAGE, pilot, make, steps)
        found = flattening.restraints(couplings, self.runner.samples(flattening.STAGE))
        extra: dict[float | None, Parameters] = {g: one._asdict() for g, one in found.items()}
        return lambda coupling: [{**one, **extra[coupling]} for one in plain]

    def _run_stage(
        self, name: str, layout: Layout, make: Maker, steps: int, exchange: bool = True
    ) -> None:
        """Run the chains that `layout` gives, for each coupling if the run lists them."""
        couplings = self.run.model.couplings
        if couplings is None or not couplings.listed:
            self.runner.run_stage(name, layout(None), make, steps)
            return

        def make_any(key: int, parameters: Parameters) -> Chain:
            if RUNGS in parameters:
                return Ladder(self.run.seed, key, parameters[RUNGS], make)
            chain: Chain = make(key, parameters)
            return chain

        chains = plan.with_couplings(self.runner.declared(name), couplings.values, layout, exchange)
        self.runner.run_stage(name, chains, make_any, steps)

    def _started(self, parameters: Parameters) -> Run:
        """The run, with a hot start in place of a cold one for the stronger half of its couplings.

        Near a first-order transition, cold links take hundreds of trajectories to melt.
        """
        run, couplings = self.run, self.run.model.couplings
        if couplings is None or COUPLING not in parameters or run.gauge.start != "cold":
            return run
        middle = np.median([couplings.factor(value) for value in couplings.values])
        if couplings.factor(parameters[COUPLING]) >= middle:
            return run
        return run.model_copy(update={"gauge": run.gauge.model_copy(update={"start": "hot"})})

    def _slopes(self, edges: NDArray[np.float64]) -> Slopes:
        """A guess at each interval's k, around which its values of lambda are chosen."""
        if self.free:
            slopes = self.free.slope((edges[:-1] + edges[1:]) / 2)
            # Rounded, so that a run resumed on other hardware asks for the very same chains.
            return {None: np.round(-slopes, 3)}
        chains = _chains(edges, [[0.0]] * (len(edges) - 1))
        make, steps = self._maker(frozenset({"number"})), self._steps(PILOT_MEASUREMENTS)
        self._run_stage("pilot", lambda _: chains, make, steps, exchange=False)
        found = defaultdict(list)
        for chain in self.runner.samples("pilot"):
            found[chain.parameters.get(COUPLING)].append(-chain.series["number"].mean())
        return {coupling: np.array(slopes) for coupling, slopes in found.items()}

    def _steps(self, measurements: int) -> int:
        if self.free:
            return 1 + max(-(-measurements // BATCH), LEAST_BATCHES)
        return self.run.hmc.thermalization + measurements

    def _maker(
        self, extras: frozenset[str], may_stratify: bool = True
    ) -> Callable[[int, Parameters], TiltedChain]:
        stratified = may_stratify and plan.settings(self.run).sampler == "stratified"

        def make(key: int, parameters: Parameters) -> TiltedChain:
            if self.free is None:
                restrained = Restraint.of(parameters).stiffness > 0
                kind = flattening.RestrainedChain if restrained else DynamicChain
                return kind(self.runner.lattice, self._started(parameters), key, parameters, extras)
            # The one spectrum need not be stored with the chains of every interval.
            wanted = extras if parameters["interval"] == 0 else extras - {"spectral"}
            return FreeChain(self.free, key, parameters, stratified, wanted)

        return make

    def _search(self, key: int, parameters: Parameters) -> Chain:
        chain = self._maker(frozenset())(key, parameters)
        head_start = 0 if self.free else SEARCH_HEAD_START
        return Search(chain, float(parameters["lower"]), float(parameters["upper"]), head_start)


def _chains(edges: NDArray[np.float64], lambdas: list[list[float]]) -> list[Parameters]:
    return [
        {"interval": i, "lower": float(edges[i]), "upper": float(edges[i + 1]), "lam": float(lam)}
        for i, values in enumerate(lambdas)
        for lam in values
    ]
