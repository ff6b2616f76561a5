"""What a run would cost, from a few timed steps. Importing this starts PETSc."""

import math
import resource
import sys
import time
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from dos_petsc import methods
from dos_petsc.io.runfile import Run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.methods.canonical.estimators.spectral.measurement import is_due
from dos_petsc.methods.ensemble.sampling import CENTRE_MOVE_EVERY
from dos_petsc.runner import memory
from dos_petsc.runner.agreement import check_same_run
from dos_petsc.runner.preflight import check_run
from dos_petsc.runner.timing import StageCost, TimingRunner
from dos_petsc.runtime import options
from dos_petsc.runtime.engine import MPI
from dos_petsc.runtime.together import on_root


@dataclass(frozen=True)
class Cost:
    """Of sampling a run from its start."""

    stages: list[StageCost]
    ranks_to_a_chain: int
    setup_seconds: float
    """What every rank does once, such as finding the spectrum of a free field."""
    peak_bytes: int
    """The most memory that a rank held while it was timed."""

    def seconds(self, ranks: int) -> float:
        """The wall time on so many ranks, each with a core of its own."""
        groups = ranks // self.ranks_to_a_chain
        rounds = (math.ceil(stage.chains / groups) * stage.seconds for stage in self.stages)
        return self.setup_seconds + sum(rounds)

    @property
    def cpu_seconds(self) -> float:
        return self.ranks_to_a_chain * self.seconds(self.ranks_to_a_chain)


def estimate_cost(run: Run) -> Cost:
    """Make the checks of a real run, and time some of its steps. Collective."""
    world = MPI.COMM_WORLD
    check_same_run(run, world)
    nodes = memory.nodes(world)
    notices = on_root(world, lambda: check_run(run, world.size, nodes))
    options.apply_defaults(run.petsc)
    if run.ensemble is not None:
        run = run.model_copy(update={"ensemble": run.ensemble.model_copy(update={"save_every": 0})})

    # Every group does the same, and so they compete for the memory bus as they would in the run.
    group = world.Split(world.rank // run.lattice.ranks)
    began = time.process_time()
    lattice = Lattice(run.lattice.shape, group, run.lattice.grid)
    with TemporaryDirectory() as unused, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Chains that have hardly begun may complain of anything.
        runner = TimingRunner(lattice, Path(unused), partial(_work_due, run))
        methods.sample(run, runner)
    setup = time.process_time() - began - runner.seconds_in_chains
    lattice.close()
    group.Free()

    notices += [f"The option {name} was not used." for name in options.unused(world)]
    for text in notices if world.rank == 0 else ():
        warnings.warn(text, stacklevel=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak = world.allreduce(peak if sys.platform == "darwin" else 1024 * peak, MPI.MAX)
    return Cost(runner.stages, run.lattice.ranks, setup, peak)


def _work_due(run: Run, index: int) -> Hashable:
    """What sets a step apart: measurements, a spectrum, a centre move.

    Work that this misses is still counted, but only as often as the timed steps happen to meet it.
    """
    if not run.model.is_dynamic:
        return min(index, 2)  # The first is not measured, and the second stores a spectrum.
    measured = index - run.hmc.thermalization
    if measured < 0:
        return "thermalising"
    if run.canonical and "spectral" in run.canonical.estimators and is_due(run, measured):
        return "spectrum", index % 2
    return index % (CENTRE_MOVE_EVERY if run.ensemble else 2) == 0
