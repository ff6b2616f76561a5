"""The time of a trajectory, where it goes, and how it compares with MILC's."""

import itertools
import math
import statistics
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from dos_petsc.benchmark.milc import MilcTiming, time_milc
from dos_petsc.benchmark.operator_speed import iteration_seconds
from dos_petsc.benchmark.setting import (
    BETA,
    MASS,
    THERMALIZATION,
    Row,
    acceptance,
    standard_run,
    steps_text,
    tiled_sampler,
)
from dos_petsc.fields.su3.files import write_field
from dos_petsc.hmc.update import first_guess
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.runtime.engine import MPI, PETSc
from dos_petsc.sampling.imaginary import ImaginarySampler

_PARTS = {
    "solves": "KSPSolve",
    "fermion_force": "FermionForce",
    "gauge_force": "GaugeForce",
    "link_update": "LinkUpdate",
}


def _timed(sampler: ImaginarySampler, indices: Iterator[int], count: int) -> tuple[float, float]:
    """The seconds and the acceptance of the next trajectories."""
    rows = [sampler.update(index) for index in itertools.islice(indices, count)]
    changes = [row["delta_h"] for row in rows]
    return statistics.mean(row["seconds"] for row in rows), acceptance(changes)


def trajectory(shape: Sequence[int], count: int, steps: int | None = None) -> Row:
    """With the steps tuned as in a run. Where that takes too long they are given instead, and
    the field, not quite in equilibrium, says nothing of the acceptance."""
    lattice = Lattice(shape, MPI.COMM_WORLD)
    with closing(lattice), closing(tiled_sampler(lattice)) as sampler:
        indices = itertools.count(0 if steps is None else THERMALIZATION)
        if steps is None:
            _timed(sampler, indices, THERMALIZATION)
        sampler.hmc.tuner.steps = steps or sampler.hmc.tuner.steps
        PETSc.Log.begin()
        seconds, accepted = _timed(sampler, indices, count)
    shares = {
        part: PETSc.Log.Event(event).getPerfInfo()["time"] / (count * seconds)
        for part, event in _PARTS.items()
    }
    return {
        "integrator": sampler.hmc.integrator,
        "steps": sampler.hmc.tuner.steps,
        "seconds": seconds,
        "acceptance": accepted if steps is None else None,
        **shares,
        "other": 1 - sum(shares.values()),
    }


def _best_leapfrog(
    sampler: ImaginarySampler, indices: Iterator[int], count: int
) -> tuple[int, float]:
    """The leapfrog steps that cost least for an accepted trajectory, and their acceptance.

    MILC's acceptance is that of our leapfrog, which solves the same equations far sooner.
    """
    mass, lattice = sampler.system.operators[0].mass, sampler.field.lattice
    hmc = {"hmc": {"integrator": "leapfrog", "steps": 1, "thermalization": 0}}
    leapfrog = ImaginarySampler(lattice, standard_run(lattice.shape, mass, hmc), key=2)
    leapfrog.field.links = sampler.field.links
    forces = first_guess("leapfrog", 1.0, lattice.volume) * math.sqrt(MASS / mass)
    chances: dict[int, float] = {}

    def cost(power: int) -> float:
        steps = leapfrog.hmc.tuner.steps = max(round(forces * 1.25**power), 1)
        if steps not in chances:
            chances[steps] = _timed(leapfrog, indices, count)[1]
        return steps / max(chances[steps], 1e-9)

    power = 0
    while cost(power) > 1e3 * forces:
        power += 1
    for direction in (1, -1):
        while cost(power + direction) < cost(power):
            power += direction
    cost(power)
    best = leapfrog.hmc.tuner.steps
    leapfrog.close()
    return best, chances[best]


def _milc_from(
    sampler: ImaginarySampler, program: str, steps: int, count: int, length: float = 1.0
) -> MilcTiming:
    with tempfile.TemporaryDirectory() as folder:
        start = Path(folder, "start.nersc")
        write_field(start, sampler.field, "nersc")
        shape, mass = sampler.field.lattice.shape, sampler.system.operators[0].mass
        return time_milc(program, shape, BETA, mass, steps, count, start, length=length)


def _iterations(ours: float, milc: MilcTiming) -> Row:
    theirs = milc.seconds_per_iteration
    return {
        "cg_us": 1e6 * ours,
        "milc_cg_us": theirs and 1e6 * theirs,
        "cg_ratio": theirs and theirs / ours,
        "milc_cpu_share": milc.cpu_share,
    }


def versus_milc(program: str, shape: Sequence[int], mass: float, count: int) -> Row:
    """Seconds for an accepted trajectory. MILC runs between two halves of our trajectories, so
    that a drift of the machine's speed cancels."""
    with closing(tiled_sampler(Lattice(shape), mass)) as sampler:
        indices = itertools.count()
        _timed(sampler, indices, THERMALIZATION)
        milc_steps, milc_acceptance = _best_leapfrog(sampler, indices, count)
        before, iteration = (
            _timed(sampler, indices, count),
            iteration_seconds(sampler.system.operators[0]),
        )
        milc = _milc_from(sampler, program, milc_steps, max(count // 8, 1))
        iteration = (iteration + iteration_seconds(sampler.system.operators[0])) / 2
        after = _timed(sampler, indices, count)
    ours = (before[0] + after[0]) / (before[1] + after[1])
    theirs = milc.seconds_per_trajectory / milc_acceptance
    return {
        "steps": steps_text(sampler),
        "acceptance": (before[1] + after[1]) / 2,
        "seconds": ours,
        "milc_steps": milc_steps,
        "milc_acceptance": milc_acceptance,
        "milc_seconds": theirs,
        "ratio": theirs / ours,
    } | _iterations(iteration, milc)


def iteration_versus_milc(program: str, shape: Sequence[int]) -> Row:
    """CG alone, from one short step, for lattices where MILC's trajectory takes minutes."""
    with closing(tiled_sampler(Lattice(shape), MASS)) as sampler:
        before = iteration_seconds(sampler.system.operators[0])
        milc = _milc_from(sampler, program, steps=1, count=1, length=0.02)
        return _iterations((before + iteration_seconds(sampler.system.operators[0])) / 2, milc)
