"""Small grand canonical runs and single chains."""

from contextlib import closing, contextmanager

import numpy as np

from dos_petsc.io.runfile import load_run
from dos_petsc.io.store import ChainSamples


def run_file(shape, mass, mu, field="dynamic", *, beta=None, flavors=2, seed=1, hmc=None, **table):
    """`mass` may also be a list of quarks, or the whole table `fermions`."""
    fermions = {"quarks": mass} if isinstance(mass, list) else mass
    return {
        "seed": seed,
        "lattice": {"shape": list(shape)},
        "fermions": fermions if isinstance(fermions, dict) else {"mass": mass, "flavors": flavors},
        "gauge": {"field": field} | ({} if beta is None else {"beta": beta}),
        "hmc": hmc or {},
        "grand_canonical": {"mu": mu, **table},
    }


@contextmanager
def sampler(tables, window, walkers=1, warmup=40, lattice=None):
    from dos_petsc.ffa.window import Window
    from dos_petsc.fields.su3.links import GaugeField
    from dos_petsc.lattice.geometry import Lattice
    from dos_petsc.methods.grand_canonical.sampler import GrandSampler
    from dos_petsc.sampling.system import System

    run = load_run(tables)
    field = GaugeField(lattice or Lattice(run.lattice.shape))
    with closing(System(run.model, field, run.grand_canonical.mu)) as system:
        made = GrandSampler(system, run, 1, window and Window(*window), walkers, warmup)
        with closing(made):
            yield made


@contextmanager
def space_on(shape, links, fermions, mu, split, walkers=1, gauge=None):
    """Pseudofermions on links in global order. `fermions` may be a pair (mass, flavors)."""
    from dos_petsc.methods.grand_canonical.pseudofermions import FieldSpace
    from support.solver_cases import system_on

    if isinstance(fermions, tuple):
        fermions = dict(zip(("mass", "flavors"), fermions, strict=True))
    with system_on(shape, links, fermions, gauge) as system:
        system.mu = mu
        yield FieldSpace(system, split, walkers)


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
