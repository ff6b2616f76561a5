"""2 + 1 rooted flavours with two stout steps and the Symanzik action: where the time goes."""

import functools
import itertools
import time
from collections.abc import Sequence
from contextlib import closing

import numpy as np

from dos_petsc.benchmark.setting import (
    IMPROVED,
    THERMALIZATION,
    Row,
    acceptance,
    steps_text,
    tiled_sampler,
)
from dos_petsc.fermions.contract import FermionOperator
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.runtime.engine import PETSc
from dos_petsc.solvers.linear import LinearSolver
from dos_petsc.solvers.multishift import MultishiftSolver

_PARTS = {
    "solves": ["KSPSolve"],
    "fermion_force": ["FermionForce"],
    "smearing": ["StoutSmear", "StoutForce"],
    "gauge_force": ["GaugeForce", "RectangleForce"],
}
_SHIFTS = np.linspace(0, 1e-5, 10)
"""So small that none converges early, and every iteration updates all ten."""


def trajectory(shape: Sequence[int], count: int) -> Row:
    """With the steps tuned as in a run; and the cost of the multishift solver."""
    with closing(tiled_sampler(Lattice(shape), tables=IMPROVED)) as sampler:
        indices = itertools.count()
        for index in itertools.islice(indices, THERMALIZATION):
            sampler.update(index)
        PETSc.Log.begin()
        rows = [sampler.update(index) for index in itertools.islice(indices, count)]
        total = sum(row["seconds"] for row in rows)
        shares = {
            part: sum(PETSc.Log.Event(name).getPerfInfo()["time"] for name in events) / total
            for part, events in _PARTS.items()
        }
        light = sampler.system.operators[0]
        return {
            "steps": steps_text(sampler),
            "seconds": total / count,
            "acceptance": acceptance([row["delta_h"] for row in rows]),
            **shares,
            "ten_shifts_single": _ten_shifts_over_one(light, "mixed"),
            "ten_shifts_double": _ten_shifts_over_one(light, "double"),
        }


def _ten_shifts_over_one(operator: FermionOperator, precision: str) -> float:
    """An iteration of the multishift CG over one of the plain CG, each with its overheads.

    The two take turns, so that a drift of the machine's speed cancels.
    """
    for solver in ("fused", "multishift"):
        PETSc.Options("bench_").setValue(f"ksp_{solver}_precision", precision)
    lattice, ratios = operator.lattice, []
    source = Stream(1).spinors("source", lattice.sites[lattice.even], 1)
    with (
        closing(LinearSolver(operator, "bench_")) as plain,
        closing(MultishiftSolver(operator, "bench_")) as shifted,
    ):
        solves = (
            functools.partial(plain.solve, source, 1e-5, rough=True),
            functools.partial(shifted.solve, source, _SHIFTS, 1e-5, rough=True),
        )
        for _ in range(9):
            times = []
            for solve in solves:
                started = time.process_time()
                solve()
                times.append(time.process_time() - started)
            ratios.append(times[1] / shifted.iterations / (times[0] / plain.iterations))
    return float(np.median(ratios))
