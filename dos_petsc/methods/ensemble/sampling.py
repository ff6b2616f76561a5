"""`[ensemble]`: plain HMC at one imaginary chemical potential, or the free field there."""

from pathlib import Path
from typing import Any, cast

from dos_petsc.fields.su3.files import write_field
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.io.gauge import SUFFIXES
from dos_petsc.io.runfile import Ensemble, Run
from dos_petsc.io.store.atomic import explained_write_errors
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.runner.chain import Arrays, Chain, Parameters, Runner
from dos_petsc.sampling.imaginary import ImaginarySampler
from dos_petsc.sampling.moves import sector_move
from dos_petsc.sampling.quark_observables import QuarkObservables
from dos_petsc.sampling.system import System

FOLDER = "ensemble"
CENTRE_MOVE_EVERY = 10


def sample(run: Run, runner: Runner) -> None:
    """Run the chains. Collective."""
    table = cast(Ensemble, run.ensemble)
    free = run.model.is_free

    def make_chain(key: int, parameters: Parameters) -> Chain:
        if free:
            return _UnitLinkChain(runner.lattice, run, key, table.theta)
        stem = runner.directory / FOLDER / f"chain{parameters['chain']}"
        return _HmcChain(runner.lattice, run, key, table, stem)

    chains = [{"chain": number} for number in range(table.chains)]
    steps = table.measurements + (0 if free else run.hmc.thermalization)
    runner.run_stage("main", chains, make_chain, steps)


class _HmcChain:
    def __init__(self, lattice: Lattice, run: Run, key: int, table: Ensemble, stem: Path) -> None:
        self._run = run
        self._key = key
        self._table = table
        self._stem = stem
        self._sampler = ImaginarySampler(lattice, run, key, table.theta)
        self._move = sector_move(self._sampler.system, CENTRE_MOVE_EVERY)
        self._quarks = QuarkObservables(self._sampler.system)
        self.field = self._sampler.field

    def step(self, index: int) -> dict[str, Any]:
        stream = Stream(self._run.seed, self._key, index)
        update = self._sampler.update(index)
        count = index + 1 - self._run.hmc.thermalization
        # At high temperature HMC alone stays in the sector where it began, right or wrong.
        update |= self._move.update(stream, thermalised=count > 0)
        if count <= 0:
            return {}
        if self._table.save_every and count % self._table.save_every == 0:
            self._save(trajectory=index + 1)
        return {**update, **_measure(self._sampler.system, self._quarks, stream)}

    def _save(self, trajectory: int) -> None:
        """A resumed chain may write a file again, with the same field."""
        form = self._table.save_format
        with explained_write_errors(self._stem.parent):
            self._stem.parent.mkdir(exist_ok=True)
        path = self._stem.with_name(f"{self._stem.name}.{trajectory:06d}{SUFFIXES[form]}")
        write_field(path, self.field, form, trajectory)

    def state(self) -> Arrays:
        return self._sampler.state()

    def restore(self, state: Arrays) -> None:
        self._sampler.restore(state)

    def close(self) -> None:
        self._quarks.close()
        self._move.close()
        self._sampler.close()


class _UnitLinkChain:
    """Nothing is updated. Measurements differ only where the trace is estimated from noise."""

    def __init__(self, lattice: Lattice, run: Run, key: int, theta: float) -> None:
        self._run = run
        self._key = key
        self.field = GaugeField(lattice)
        self._system = System(run.model, self.field)
        self._system.set_theta(theta)
        self._quarks = QuarkObservables(self._system)

    def step(self, index: int) -> dict[str, Any]:
        stream = Stream(self._run.seed, self._key, index)
        return _measure(self._system, self._quarks, stream)

    def state(self) -> Arrays:
        return {}

    def restore(self, state: Arrays) -> None:
        """There is no state."""

    def close(self) -> None:
        self._quarks.close()
        self._system.close()


def _measure(system: System, quarks: QuarkObservables, stream: Stream) -> dict[str, Any]:
    # Stored runs have the series `plaquette` in one dimension too, where it is 1.
    loops = system.loops(system.model.action_observables or ["plaquette"])
    return {
        **loops,
        **quarks.condensates(stream),
        **system.loops(system.model.bosons.winding_loops),
    }
