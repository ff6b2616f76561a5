"""Small grand canonical runs and single chains."""

from contextlib import closing, contextmanager

import numpy as np

from dos_petsc.io.runfile import load_run
from dos_petsc.io.store import ChainSamples


def run_file(shape, mass, mu, field="dynamic", *, beta=None, flavors=2, seed=1, hmc=None, **table):
    return {
        "seed": seed,
        "lattice": {"shape": list(shape)},
        "fermions": {"mass": mass, "flavors": flavors},
        "gauge": {"field": field} | ({} if beta is None else {"beta": beta}),
        "hmc": hmc or {},
        "grand_canonical": {"mu": mu, **table},
    }


@contextmanager
def sampler(tables, window, walkers=1, warmup=40, lattice=None):
    from dos_petsc.fermions.staggered.operator import DiracOperator
    from dos_petsc.fermions.staggered.split import Split
    from dos_petsc.ffa.window import Window
    from dos_petsc.fields.su3.links import GaugeField
    from dos_petsc.lattice.geometry import Lattice
    from dos_petsc.methods.grand_canonical.sampler import GrandSampler

    run = load_run(tables)
    field = GaugeField(lattice or Lattice(run.lattice.shape))
    with closing(DiracOperator(field, run.fermions.mass, run.grand_canonical.mu)) as dirac:
        split = Split(dirac, run.grand_canonical.split)
        made = GrandSampler(split, run, 1, window and Window(*window), walkers, warmup)
        with closing(made):
            yield made


def chain(tables, window, steps, walkers=1, warmup=40):
    """What a chain in the window (lower, upper, lam) measures after its warm-up."""
    rows = []
    with sampler(tables, window, walkers, warmup) as made:
        for index in range(warmup + steps):
            row = made.update(index)
            if index >= warmup:
                point = made.point
                rows.append(
                    row | {"x": point.x, "action": point.action, "slope": made.space.slope(point)}
                )
    series = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return ChainSamples(dict(zip(("lower", "upper", "lam"), window, strict=True)), series, steps)


def pull(estimate, value, error=0.0):
    """How many combined errors the estimates are from these values."""
    return (estimate.value - value) / np.hypot(estimate.total_error, error)
