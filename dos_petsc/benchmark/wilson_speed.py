"""The hopping term and a trajectory of two Wilson flavours."""

import time
from collections.abc import Sequence
from contextlib import closing

from dos_petsc.benchmark.operator_speed import machine_limit
from dos_petsc.benchmark.setting import (
    THERMALIZATION,
    Row,
    acceptance,
    seconds,
    standard_run,
    steps_text,
)
from dos_petsc.fermions.wilson.operator import WilsonOperator
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.kernels.library import address
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.sampling.imaginary import ImaginarySampler

_FLOPS = 1320
"""The usual count for a site in four dimensions. It leaves out the rebuilding of third rows."""
_THEORY: Row = {
    "fermions": {"action": "wilson", "kappa": 0.156, "flavors": 2},
    "gauge": {"field": "dynamic", "beta": 5.6, "start": "hot"},
}


def hopping_term(shape: Sequence[int]) -> Row:
    """In four dimensions, in both precisions. The limit is that of double precision."""
    lattice = Lattice(shape)
    field, flops = GaugeField(lattice), _FLOPS * lattice.volume
    field.randomize(Stream(1))
    dirac = WilsonOperator(field, 0.0)
    x, repeats = dirac.noise(Stream(1), "hop", lattice.sites, 1), 4 + 16_000 // lattice.volume

    def hop_seconds(single: bool) -> float:
        arguments = dirac._current(single), single, address(x), dirac._work(2)

        def hops(count: int) -> float:
            return seconds(
                lambda: dirac._c.dos_wilson_repeat_hop(*arguments[:2], count, *arguments[2:]),
                budget=0.3,
            )

        return (hops(repeats) - hops(0)) / repeats  # which leaves out the packing of x

    double, single = hop_seconds(False), lattice._layout.single and hop_seconds(True)
    limit, bound = machine_limit(lattice, flops, dirac.components)
    return {
        "hop_gflops": flops / double / 1e9,
        "single_gflops": single and flops / single / 1e9,
        "limit_gflops": flops / limit / 1e9,
        "share_of_limit": limit / double,
        "bound_by": bound,
    }


def trajectory(shape: Sequence[int], count: int) -> Row:
    """CPU seconds for an accepted one at β = 5.6 and κ = 0.156, with default settings."""
    run = standard_run(shape, tables=_THEORY)
    with closing(ImaginarySampler(Lattice(shape), run, key=0)) as sampler:
        for index in range(THERMALIZATION):
            sampler.update(index)
        started = time.process_time()
        changes = [sampler.update(THERMALIZATION + index)["delta_h"] for index in range(count)]
        each, accepted = (time.process_time() - started) / count, acceptance(changes)
        return {"steps": steps_text(sampler), "acceptance": accepted, "seconds": each / accepted}
