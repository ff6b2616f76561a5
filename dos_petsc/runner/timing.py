"""A `Runner` that stores nothing: it times a few steps of a few chains, and scales them up.

A step depends only on its index and the chain's state. So after a short start, which moves the
field off its first value and tunes the integrator, steps are drawn from the whole length of the
chain. All calls are collective over the ranks that share the lattice.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dos_petsc.io.store import ChainSamples
from dos_petsc.io.store.ladders import RUNGS, of_rung, rungs_of
from dos_petsc.runner.chain import Chain, Parameters
from dos_petsc.runner.stages import stream_key

SECONDS_FOR_A_CHAIN = 0.6
"""More than the fewest steps are taken while they fit into this, and so are more chains."""
FEWEST_FIRST_STEPS, MOST_FIRST_STEPS = 8, 40
MOST_TIMED_STEPS = 200
MOST_CHAINS = 4
MOST_INDICES = 20_000


@dataclass(frozen=True)
class StageCost:
    """What one stage would take."""

    name: str
    chains: int
    couplings: int
    """How many a chain holds at once."""
    steps: int
    seconds: float
    """The CPU time of one whole chain, on each of its ranks."""
    bytes: float
    """The size of one whole chain's series."""


@dataclass(frozen=True)
class _Trial:
    seconds: float
    bytes: float
    series: dict[str, Any]


class TimingRunner:
    """`kind(index)` sorts steps by the work that is due in them, so that no rare kind is missed."""

    def __init__(self, lattice: Any, directory: Path, kind: Callable[[int], Hashable]) -> None:
        self.lattice, self.directory, self._kind = lattice, directory, kind
        self.stages: list[StageCost] = []
        self.seconds_in_chains = 0.0
        self._samples: dict[str, Callable[[], list[ChainSamples]]] = {}

    def run_stage(
        self,
        name: str,
        chains: Sequence[Parameters],
        make_chain: Callable[[int, Parameters], Chain],
        steps: int,
    ) -> None:
        """Add the stage's cost to `stages`."""
        kinds, trials = self._sorted_by_kind(steps), dict[int, _Trial]()

        def trial(number: int) -> _Trial:
            if number not in trials:
                key = stream_key(name, number)
                trials[number] = self._time(lambda: make_chain(key, chains[number]), steps, kinds)
            return trials[number]

        def samples() -> list[ChainSamples]:
            return [
                ChainSamples(rung, of_rung(series, place) if RUNGS in chain else series, steps)
                for number, chain in enumerate(chains)
                for series in [trial(number).series]
                for place, rung in enumerate(rungs_of(chain))
            ]

        began = time.process_time()
        spread = (np.arange(MOST_CHAINS) + 0.5) * len(chains) / MOST_CHAINS
        for number in np.roll(spread.astype(int), -1).tolist():
            trial(number)
            if self._agreed(time.process_time() - began) > 2 * MOST_CHAINS * SECONDS_FOR_A_CHAIN:
                break
        seconds, size = np.mean([(one.seconds, one.bytes) for one in trials.values()], axis=0)
        couplings = len(rungs_of(chains[0]))
        self.stages.append(StageCost(name, len(chains), couplings, steps, seconds, size))
        self._samples[name] = samples

    def declared(self, name: str) -> list[Parameters]:
        """Nothing is stored."""
        return []

    def samples(self, name: str) -> list[ChainSamples]:
        """A few rows of every chain: enough to plan the next stage, if roughly."""
        return self._samples[name]()

    def _sorted_by_kind(self, steps: int) -> list[list[int]]:
        """The indices of each kind in random order; of a very long chain, a sample of them."""
        indices = np.random.default_rng(0).choice(steps, min(steps, MOST_INDICES), replace=False)
        kinds = defaultdict(list)
        for index in indices.tolist():
            kinds[self._kind(index)].append(index)
        return list(kinds.values())

    def _time(self, make: Callable[[], Chain], steps: int, kinds: list[list[int]]) -> _Trial:
        began = time.process_time()
        done: dict[int, tuple[float, Mapping[str, Any]]] = {}
        with closing(make()) as chain:
            setup = time.process_time() - began

            def step(index: int) -> None:
                before = time.process_time()
                row = {key: np.array(value) for key, value in chain.step(index).items()}
                done[index] = time.process_time() - before, row

            for index in range(min(steps, MOST_FIRST_STEPS)):
                spent = self._agreed(time.process_time() - began)
                if index >= FEWEST_FIRST_STEPS and spent > SECONDS_FOR_A_CHAIN / 2:
                    break
                step(index)
            typical = self._agreed(float(np.median([seconds for seconds, _ in done.values()])))
            affordable = min(SECONDS_FOR_A_CHAIN / 4 / max(typical, 1e-6), MOST_TIMED_STEPS)
            shares = np.array([len(kind) for kind in kinds]) / sum(map(len, kinds))
            drawn = [
                kind[: max(round(share * affordable), 3 if share > 0.25 else 1)]
                for kind, share in zip(kinds, shares, strict=True)
            ]
            for index in sorted({steps - 1}.union(*drawn) - done.keys()):
                step(index)
        self.seconds_in_chains += time.process_time() - began

        def total(measure: Callable[[int], float]) -> float:
            # The first step of a kind may set up a solver, which the others then keep.
            means = [np.mean([measure(i) for i in sorted(one)[len(one) > 1 :]]) for one in drawn]
            return float(steps * shares @ means)

        rows = [row for _, row in done.values()]
        names = dict.fromkeys(name for row in rows for name in row)
        return _Trial(
            setup + total(lambda index: done[index][0]),
            total(lambda index: sum(value.nbytes for value in done[index][1].values())),
            {name: np.array([row[name] for row in rows if name in row]) for name in names},
        )

    def _agreed(self, seconds: float) -> float:
        """The ranks of one lattice must take the same steps, whatever their own clocks say."""
        return float(self.lattice.comm.bcast(seconds))
