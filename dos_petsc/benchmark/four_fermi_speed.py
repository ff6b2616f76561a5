"""A trajectory of each four-fermi model, against one with SU(3) links at the same steps."""

import itertools
import time
from collections.abc import Sequence
from contextlib import closing

import numpy as np

from dos_petsc.benchmark.setting import MASS, THERMALIZATION, Row, acceptance, tiled_sampler
from dos_petsc.io.runfile import load_run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.sampling.imaginary import ImaginarySampler

_TURN = 10


def trajectory(shape: Sequence[int], count: int, model: str, coupling: float) -> Row:
    """Both have two flavours of the standard mass, and the steps that the SU(3) chain tunes.

    The two take turns, so that a drift of the machine's speed cancels. A turn has several
    trajectories, so that the caches are as warm as in a run.
    """
    run = load_run(
        {
            "lattice": {"shape": list(shape)},
            "fermions": {"mass": MASS},
            "four_fermi": {"model": model, "coupling": coupling},
            "hmc": {"thermalization": THERMALIZATION},
            "ensemble": {},
        }
    )
    lattice = Lattice(shape)
    with (
        closing(ImaginarySampler(lattice, run, key=0)) as ours,
        closing(tiled_sampler(lattice)) as gauge,
    ):
        for sampler, index in itertools.product((ours, gauge), range(THERMALIZATION)):
            sampler.update(index)
        ours.hmc.tuner.steps = gauge.hmc.tuner.steps
        seconds, changes = np.zeros((2, count)), np.zeros((2, count))
        turns = np.array_split(range(count), max(count // _TURN, 1))
        for turn, (side, sampler) in itertools.product(turns, enumerate((ours, gauge))):
            for index in turn.tolist():
                started = time.process_time()
                changes[side, index] = sampler.update(THERMALIZATION + index)["delta_h"]
                seconds[side, index] = time.process_time() - started
    own, su3 = np.median(seconds, axis=1).tolist()
    return {
        "model": model,
        "steps": gauge.hmc.tuner.steps,
        "seconds": own,
        "acceptance": acceptance(changes[0].tolist()),
        "su3_seconds": su3,
        "ratio": su3 / own,
    }
