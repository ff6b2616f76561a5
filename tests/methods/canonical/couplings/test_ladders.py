"""Chains at several couplings: their exchanges, and what is stored of them."""

import shutil
from contextlib import closing

import numpy as np
import pytest

import dos_petsc as dos
from dos_petsc.io.runfile import load_run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.methods.canonical.dynamic_chain import DynamicChain
from dos_petsc.methods.canonical.flattening import RestrainedChain
from dos_petsc.runner.ladder import Ladder
from support.cli import run_cli
from support.mpi import ROOT

SPECTRAL = frozenset({"spectral"})


def tables(beta, action="wilson", **canonical):
    return {
        "lattice": {"shape": [2, 2]},
        "fermions": {"mass": 0.5, "flavors": 1},
        "gauge": {"beta": beta, "action": action},
        "hmc": {"thermalization": 4},
        "canonical": {"max_n": 3, "measurements": 12, **canonical},
    }


def series(folder):
    return [
        {name: rows for name, rows in chain.series.items() if name != "seconds"}
        for chain in dos.read_samples(folder).stages["main"]
    ]


def assert_continued(before, after):
    assert before
    for old, new in zip(before, after, strict=False):
        assert old.keys() == new.keys()
        assert all(np.array_equal(new[name][: len(rows)], rows) for name, rows in old.items())


class GaussianRung:
    """The weight exp(−x² / 2 − c x), in steps so short that the exchanges do most of the work."""

    def __init__(self, key, parameters, sign=1):
        self._rng, self._c, self._sign = np.random.default_rng(key), parameters["c"], sign
        self.x = 0.0

    def step(self, index):
        self.x = -self._c + 0.9 * (self.x + self._c) + 0.19**0.5 * self._rng.normal()
        return {"x": self.x}

    def factors(self):
        return np.array([self._sign * self._c])

    def actions(self):
        return np.array([self.x])

    def swap(self, other):
        self.x, other.x = other.x, self.x

    def close(self):
        pass


@pytest.mark.parametrize("sign", [1, -1], ids=["right", "broken twin"])
def test_exchanges_keep_the_weight_of_every_rung(sign):
    rungs = [{"c": c} for c in (0.0, 1.0, 2.0)]
    ladder = Ladder(1, 0, rungs, lambda key, parameters: GaussianRung(key, parameters, sign))
    rows = [ladder.step(index) for index in range(4000)]
    means = np.array([np.mean([row[f"rung{k}_x"] for row in rows]) for k in range(3)])
    assert (np.abs(means - [0, -1, -2]).max() < 0.2) == (sign == 1)
    assert {row["rung0_replica"] for row in rows} == {0, 1, 2}


@pytest.mark.parametrize(
    ("kind", "extras"),
    [
        (DynamicChain, [{"upper": 1.0, "lam": 2.0}, {"upper": 1.0, "lam": -1.0}]),
        (
            RestrainedChain,
            [{"stiffness": 3.0, "centre": c, "upper": 0, "lam": 0} for c in (-1, -3)],
        ),
    ],
)
def test_an_exchange_is_judged_by_the_actions_that_the_chains_move_under(kind, extras):
    run = load_run(tables([2.0, 3.0], "symanzik"))
    parameters = [{"lower": 0, "coupling": b, **e} for b, e in zip((2, 3), extras, strict=True)]

    def energy(chain):
        dynamics = chain._sampler.hmc.dynamics
        return sum(term.value() for term in dynamics.actions[1:]) + dynamics.angle.action()

    with (
        closing(Lattice((2, 2))) as lattice,
        closing(kind(lattice, run, 0, parameters[0], SPECTRAL)) as one,
        closing(kind(lattice, run, 1, parameters[1], SPECTRAL)) as other,
    ):
        for index in range(4):
            one.step(index), other.step(index)
        claimed = (one.factors() - other.factors()) @ (one.actions() - other.actions())
        before = energy(one) + energy(other)
        one.swap(other)
        assert abs(claimed) > 0.01
        assert claimed == pytest.approx(before - energy(one) - energy(other), abs=1e-10)
        # The force is that of the same actions if ΔH falls as the square of the step.
        dynamics, start, changes = one._sampler.hmc.dynamics, one.state(), []
        for steps in (8, 32):
            one.restore(start)
            dynamics.refresh(Stream(5))
            changes.append(dynamics.trajectory("leapfrog", steps, 0.25))
        assert changes[0] / changes[1] == pytest.approx(16, rel=0.15)


@pytest.mark.parametrize(
    "keys",
    [
        {"intervals": 1, "lambdas": [0.5]},
        pytest.param({"chains": 1, "flatten": True}, marks=pytest.mark.slow),
    ],
)
def test_an_extended_ladder_is_the_unbroken_one(tmp_path, keys):
    keys = keys | {"estimators": "spectral"}
    observables = {"twice": lambda field: 2 * field.plaquette()}
    for folder, length in (("broken", 5), ("broken", 12), ("whole", 12)):
        run = tables([2.0, 2.5, 3.0], measurements=length, **keys)
        dos.run(run, tmp_path / folder, report=False, observables=observables)
    whole = series(tmp_path / "whole")
    assert_continued(whole, series(tmp_path / "broken"))
    assert sum(chain["exchange_accepted"].sum() for chain in whole) > 2
    assert all(np.array_equal(one["observable_twice"], 2 * one["plaquette"]) for one in whole)


def test_spectra_thin_out_sooner_with_more_couplings():
    def measured(beta):
        run = load_run(tables(beta, intervals=10, lambdas=10))
        parameters = {"lower": 0, "upper": 0, "lam": 0, "coupling": 1}
        with (
            closing(Lattice((2, 2))) as lattice,
            closing(DynamicChain(lattice, run, 0, parameters, SPECTRAL)) as chain,
        ):
            return sum("spectral_index" in chain.step(index) for index in range(500, 532))

    assert measured([1]) >= 4 * measured(list(range(1, 13))) > 0


def test_couplings_are_added_to_a_run_of_the_release_which_keeps_its_samples(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/format1/canonical", tmp_path / "run")
    before, run = series(folder), dos.read_samples(folder).run.as_dict()
    run["gauge"]["beta"] = [3.5, 3.0, 2.5]
    results = dos.run(run, folder, report=False)
    assert_continued(before, series(folder))
    chains = dos.read_samples(folder).stages["main"]
    assert [one.parameters["coupling"] for one in chains] == [3, 3, 2.5, 3.5, 2.5, 3.5]
    for section, estimators in results.analysis.tables.items():
        assert all(next(iter(table)) == "beta" for table in estimators.values()), section
    table = results.table("canonical", "number")
    assert table["beta"].tolist() == [3.5, 3.5, 3, 3, 2.5, 2.5]
    assert dos.load_results(folder).table("canonical", "spectral")["beta"].tolist()[::2] == [
        3.5,
        3,
        2.5,
    ]


@pytest.mark.slow
def test_every_estimator_gives_the_same_on_one_rank_and_on_two(tmp_path):
    estimators = 'canonical.estimators=["ffa", "number", "spectral", "llr", "histogram"]'
    changes = ["gauge.beta=[3.5, 4.5]", "hmc.thermalization=10", estimators, "lattice.shape=2x2"]
    changes += ["canonical.intervals=2", "canonical.lambdas=2", "canonical.measurements=100"]
    arguments = [word for change in changes for word in ("--set", change)]
    for ranks in (1, 2):
        output = ["--output", tmp_path / str(ranks)]
        done = run_cli("run", ROOT / "drivers/qcd2d.toml", *arguments, *output, ranks=ranks)
    assert "canonical at beta = 4.5, by spectral" in done.stdout
    assert_continued(series(tmp_path / "1"), series(tmp_path / "2"))
    assert (tmp_path / "1/canonical.csv").read_text() == (tmp_path / "2/canonical.csv").read_text()
    for table in dos.load_results(tmp_path / "2").analysis.tables["canonical"].values():
        plaquette = table["plaquette"].value[table["n"] == 0]
        assert plaquette[0] + 0.03 < plaquette[1]
