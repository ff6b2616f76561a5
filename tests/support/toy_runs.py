"""A method that costs nothing, to test the runner with: a random walk on every site."""

import os
import signal

import numpy as np

from dos_petsc.io.runfile import load_run
from dos_petsc.io.store import read_samples
from dos_petsc.lattice.random import Stream
from dos_petsc.runner.session import sample_into
from dos_petsc.runner.stages import Settings
from dos_petsc.runner.stopping import Stopped


class Walk:
    """Its sums are of integers, and so are the same however the lattice is split."""

    def __init__(self, lattice, key, offset, before_step):
        self.lattice, self.key, self.before_step = lattice, key, before_step
        self.walkers = np.full((len(lattice.sites), 2), offset)
        self.row = np.zeros(2)
        self.count = 0

    def step(self, index):
        self.before_step(self.key, index)
        sites = self.lattice.sites
        self.walkers += (9 * Stream(1, self.key, index).normal("walk", sites, 2)).astype(int)
        self.count += 1
        self.row[:] = self.lattice.sum((sites + 1) @ self.walkers)
        return {} if index < 2 else {"sum": self.row, "count": self.count}

    def state(self):
        return {"sites/walkers": self.walkers, "count": np.array(self.count)}

    def restore(self, state):
        self.walkers, self.count = state["sites/walkers"], int(state["count"])

    def close(self):
        self.walkers[:] = -1


def walk(directory, comm, *, steps=12, chains=5, split=1, before_step=None, kind=Walk, **settings):
    """Run a pilot and a main stage that depends on it. Tells whether the run finished."""

    def method(run, runner):
        def make(key, parameters):
            return kind(runner.lattice, key, parameters["offset"], before_step or (lambda *_: None))

        runner.run_stage("pilot", [{"offset": 0}], make, 4)
        offset = int(runner.samples("pilot")[0].series["sum"][-1, 0])
        runner.run_stage("main", [{"offset": offset}] * chains, make, steps)

    run = load_run(
        {
            "lattice": {"shape": [4, 8], "ranks": split},
            "fermions": {"mass": 1},
            "gauge": {"beta": 1},
            "ensemble": {"measurements": steps},
        }
    )
    directory.mkdir(exist_ok=True)
    chosen = Settings(**settings)
    try:
        with chosen.stop.catching_signals():
            sample_into(directory, run, method, comm, chosen)
    except Stopped:
        return False
    return True


def terminate_at(chain, step):
    """A `before_step` that sends its own process SIGTERM."""

    def before_step(key, index):
        if (key, index) == (chain, step):
            os.kill(os.getpid(), signal.SIGTERM)

    return before_step


def numbers(directory):
    """Every stored number that does not come from a clock, in a form that `==` compares."""
    return {
        (stage, number, name): (rows.shape, rows.dtype, rows.tobytes())
        for stage, chains in read_samples(directory).stages.items()
        for number, chain in enumerate(chains)
        for name, rows in chain.series.items()
        if name != "seconds"
    }
