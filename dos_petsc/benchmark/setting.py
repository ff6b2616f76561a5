"""The action that every figure refers to, fields that belong to it, and a stopwatch."""

import math
import statistics
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any

import numpy as np

from dos_petsc.hmc.integrators import total_steps
from dos_petsc.io.runfile import Run, load_run
from dos_petsc.lattice.decomposition import site_index
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.sampling.imaginary import ImaginarySampler

BETA, MASS = 4.4, 0.2
THERMALIZATION = 40

Row = dict[str, Any]

IMPROVED: Row = {
    "fermions": {
        "quarks": [
            {"name": "light", "mass": 0.05, "count": 2},
            {"name": "strange", "mass": 0.3, "count": 1},
        ],
        "stout_steps": 2,
        "stout_rho": 0.15,
    },
    "gauge": {"action": "symanzik", "beta": 3.7, "start": "hot"},
}
"""The tables of 2 + 1 flavours, in place of the standard ones."""


def standard_run(shape: Sequence[int], mass: float = MASS, tables: Row | None = None) -> Run:
    """Two flavours, and default settings but for a shorter thermalisation."""
    tables = tables or {}
    method: Row = {} if "canonical" in tables else {"ensemble": {}}
    return load_run(
        {
            "lattice": {"shape": list(shape)},
            "fermions": {"mass": mass},
            "gauge": {"field": "dynamic", "beta": BETA, "start": "hot"},
            "hmc": {"thermalization": THERMALIZATION},
        }
        | method
        | tables
    )


def tiled_sampler(
    lattice: Lattice, mass: float = MASS, tables: Row | None = None
) -> ImaginarySampler:
    """A sampler whose links repeat a thermalised small lattice, so that it starts near equilibrium.

    Its own updates have not begun.
    """
    tile = Lattice([min(extent, 4) for extent in lattice.shape])
    with closing(ImaginarySampler(tile, standard_run(tile.shape, tables=tables), key=1)) as small:
        for index in range(THERMALIZATION):
            small.update(index)
        links = tile.gather(small.field.links)
    sampler = ImaginarySampler(lattice, standard_run(lattice.shape, mass, tables), key=0)
    sampler.field.links = links[site_index(lattice.coordinates, tile.shape)]
    return sampler


def steps_text(sampler: ImaginarySampler) -> str:
    """The steps of each term in a trajectory, such as "6, 6, 12"."""
    steps = np.ravel(sampler.hmc.tuner.steps).tolist()
    return ", ".join(map(str, total_steps(sampler.hmc.integrator, steps)))


def acceptance(delta_h: Sequence[float]) -> float:
    """In equilibrium, a trajectory of given |ΔH| is accepted with the chance 2 / (1 + e^|ΔH|).

    Its mean is much less noisy than the share that was accepted.
    """
    return float(np.mean(1 - np.tanh(np.abs(delta_h) / 2)))


def seconds(
    task: Callable[[], object], lattice: Lattice | None = None, budget: float = 0.5
) -> float:
    """The median time of a call, repeated for about `budget` seconds. Collective over a lattice."""

    def once() -> float:
        started = time.perf_counter()
        task()
        return time.perf_counter() - started

    first = once()  # also warms the caches
    if lattice is not None:
        first = lattice.sum(first) / lattice.comm.size
    if first > 4 * budget:
        return first
    return statistics.median(once() for _ in range(math.ceil(budget / first)))
