"""Errors add up as they do only if no two steps of a run share a random number."""

from collections import defaultdict

import pytest

from dos_petsc import methods
from dos_petsc.io.runfile import load_run
from dos_petsc.lattice.random import Stream
from dos_petsc.runner import stages
from dos_petsc.runner.session import sample_into
from dos_petsc.runtime.engine import MPI
from support.solver_cases import petsc_options

SEED = 17
CHAINS = {"intervals": 2, "lambdas": [0.5], "measurements": 2}
METHODS = {
    "ensemble": {"chains": 2, "measurements": 2},
    "canonical": CHAINS | {"estimators": ["number", "llr", "histogram"]},
    "grand_canonical": CHAINS | {"mu": 0.2, "x_max": 4},
}


class Watched:
    """A chain that tells `now` which of its steps is under way."""

    def __init__(self, chain, now):
        self._chain, self._now = chain, now

    def step(self, index):
        self._now[:] = self, index
        return self._chain.step(index)

    def __getattr__(self, name):
        return getattr(self._chain, name)


@pytest.mark.parametrize("field", ["dynamic", "free"])
@pytest.mark.parametrize("method", METHODS)
def test_each_step_of_each_chain_draws_its_own_numbers_from_the_seed(
    method, field, tmp_path, monkeypatch
):
    now, users, key = [], defaultdict(set), Stream._key

    def recorded_key(stream, purpose):
        assert stream.seed == SEED
        users[stream, purpose].add(tuple(now))
        return key(stream, purpose)

    monkeypatch.setattr(Stream, "_key", recorded_key)
    monkeypatch.setattr(stages, "observed", lambda chain, _: Watched(chain, now))
    monkeypatch.setattr("dos_petsc.methods.canonical.sampling.PILOT_MEASUREMENTS", 2)
    tables = {
        "seed": SEED,
        "lattice": {"shape": [4, 4]},
        "fermions": {"mass": 0.8},
        "gauge": {"field": field, "beta": 3.0} | ({"start": "hot"} if field == "dynamic" else {}),
        "hmc": {"steps": 2, "length": 0.3, "thermalization": 1},
        method: METHODS[method],
    }
    with petsc_options({"trace_method": "volume", "trace_sources": 1}):
        sample_into(tmp_path, load_run(tables), methods.sample, MPI.COMM_SELF, stages.Settings())
    assert len(set().union(*users.values())) >= 4
    assert [draw for draw, steps in users.items() if len(steps) > 1] == []
