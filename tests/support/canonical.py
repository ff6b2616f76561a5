"""Canonical runs held in memory, and their distance from known values."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from dos_petsc.io.runfile import load_run
from dos_petsc.io.store import ChainSamples, Samples
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.methods.canonical import analysis
from dos_petsc.methods.canonical import sampling as method


class MemoryRunner:
    """Runs chains one after the other. With `remake_at`, each is rebuilt from its state there."""

    def __init__(self, lattice, remake_at=None):
        self.lattice, self.stages, self._remake_at, self._keys = lattice, {}, remake_at, 0

    def run_stage(self, name, chains, make_chain, steps):
        self.stages[name] = []
        for parameters in chains:
            self._keys += 1
            chain, rows = make_chain(self._keys, parameters), {}
            for index in range(steps):
                if index == self._remake_at:
                    state = chain.state()
                    chain.close()
                    chain = make_chain(self._keys, parameters)
                    chain.restore(state)
                for key, value in chain.step(index).items():
                    rows.setdefault(key, []).append(value)
            chain.close()
            series = {key: np.array(values) for key, values in rows.items()}
            self.stages[name].append(ChainSamples(dict(parameters), series, steps))

    def samples(self, name):
        return self.stages[name]


def make_run(shape, mass, field="free", flavors=2, seed=1, thermalization=40, **canonical):
    tables = {
        "seed": seed,
        "lattice": {"shape": shape},
        "fermions": {"mass": mass, "flavors": flavors},
        "gauge": {"field": field, "beta": 4.0},
        "hmc": {"thermalization": thermalization},
        "canonical": canonical,
    }
    return load_run(tables)


def sample(run, remake_at=None):
    with closing(Lattice(run.lattice.shape)) as lattice:
        runner = MemoryRunner(lattice, remake_at)
        method.sample(run, runner)
    return Samples(run, runner.stages)


def tables(samples, section="canonical"):
    return analysis.analyze(samples).tables[section]


def squeezed(samples, factor):
    """A broken sampler's output: every theta is drawn towards the lower wall by this factor."""

    def squeeze(chain):
        lower = chain.parameters["lower"]
        theta = lower + factor * (chain.series["theta"] - lower)
        return replace(chain, series=chain.series | {"theta": theta})

    return replace(samples, stages={k: list(map(squeeze, v)) for k, v in samples.stages.items()})


def deviations(table, exact, columns=("ln_z", "condensate")):
    """Of every resolved value that has an error, in units of its total error."""
    found = []
    for name in columns:
        rows = table[name].resolved & (table[name].total_error > 0)
        found += [*(table[name].value - exact[name].value)[rows] / table[name].total_error[rows]]
    assert found, "nothing is resolved, so nothing would be compared"
    return np.array(found)
