"""What mass preconditioning gains on an accepted trajectory."""

import time
from collections.abc import Sequence
from contextlib import closing

import numpy as np

from dos_petsc.benchmark.setting import THERMALIZATION, Row, acceptance, standard_run, steps_text
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.sampling.imaginary import ImaginarySampler


def accepted_trajectory(shape: Sequence[int], beta: float, mass: float, count: int) -> Row:
    """CPU seconds with default settings, and with `hmc.algorithm = 1`, for `flavors = 1`.

    The second starts from the first's thermalised field. They take turns, so that a drift of the
    machine's speed cancels.
    """
    lattice = Lattice(shape)

    def sampler(algorithm: int) -> ImaginarySampler:
        tables = {
            "fermions": {"mass": mass, "flavors": 1},
            "gauge": {"field": "dynamic", "beta": beta, "start": "hot"},
            "hmc": {"thermalization": THERMALIZATION, "algorithm": algorithm},
        }
        return ImaginarySampler(lattice, standard_run(shape, mass, tables), algorithm)

    with closing(sampler(2)) as ours, closing(sampler(1)) as plain:
        for one in (ours, plain):
            for index in range(THERMALIZATION):
                one.update(index)
            plain.field.links = ours.field.links
        seconds, delta_h = np.zeros((2, 2, count))
        for turn in range(count):
            for which, one in enumerate((ours, plain)):
                started = time.process_time()
                delta_h[which, turn] = one.update(THERMALIZATION + turn)["delta_h"]
                seconds[which, turn] = time.process_time() - started
        accepted = [acceptance(list(changes)) for changes in delta_h]
        cost, plain_cost = seconds.mean(axis=1) / accepted
        return {
            "masses": ", ".join(map(str, ours.masses)),
            "steps": steps_text(ours),
            "acceptance": accepted[0],
            "seconds": cost,
            "plain_steps": steps_text(plain),
            "plain_acceptance": accepted[1],
            "plain_seconds": plain_cost,
            "ratio": plain_cost / cost,
        }
