"""An odd power of a Wilson determinant that changes sign, on made-up and on real chains."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import dos_petsc
from dos_petsc.io.runfile import load_run
from dos_petsc.io.store import ChainSamples, Samples
from dos_petsc.methods import signs
from dos_petsc.methods.canonical import analysis as canonical
from dos_petsc.methods.canonical import plan
from dos_petsc.methods.ensemble import analysis as ensemble
from support.dense_spectral import random_links
from support.theories import tables
from support.wilson import dense_wilson

SHAPE, MASS = (2, 2), -0.9
FERMIONS = {"action": "wilson", "mass": MASS, "flavors": 1}
HAAR = {"field": "dynamic", "beta": 0.0, "start": "hot"}


def made_up(theta, rng):
    """The weight is negative with the chance p(θ), and the condensate is then 2 in place of 1."""
    negative = rng.random(len(theta)) < 0.2 - 0.1 * np.cos(3 * theta)
    noise = 0.1 * rng.normal(size=(2, len(theta)))
    return {
        "theta": theta,
        "det_sign": 1.0 - 2 * negative,
        "condensate": 1 + negative + noise[0],
        "plaquette": noise[1],
        "number": noise[1],
        "polyakov_loop": np.ones(len(theta)),
        "accepted": np.ones(len(theta), bool),
    }


def pull(estimates, row, exact):
    return abs(estimates.value[row] - exact) / estimates.total_error[row]


def without_signs(chains):
    return [replace(c, series=c.series | {"det_sign": abs(c.series["det_sign"])}) for c in chains]


def test_ensemble_means_carry_the_sign():
    run, rng = load_run(tables(SHAPE, FERMIONS, HAAR, ensemble={})), np.random.default_rng(1)
    chains = [ChainSamples({}, made_up(np.zeros(2000), rng)) for _ in range(2)]
    found = ensemble.analyze(Samples(run, {"main": chains}))
    means, exact = found.summaries["ensemble"], (0.9 - 0.1 * 2) / 0.8
    assert pull(means["det_sign"], 0, 0.8) < 4
    assert pull(means["condensate"], 0, exact) < 4
    assert "negative on" in found.warnings[0]
    dropped = ensemble.analyze(Samples(run, {"main": without_signs(chains)})).summaries["ensemble"]
    assert 4 < pull(dropped["condensate"], 0, exact) < np.inf

    for chain in chains:
        chain.series["det_sign"][:] = rng.choice([-1, 1], 2000)
    lost = ensemble.analyze(Samples(run, {"main": chains})).summaries["ensemble"]
    assert not lost["condensate"].resolved[0]


def test_few_changes_of_sign_draw_a_warning():
    chain = ChainSamples({}, {"det_sign": np.repeat([1.0, -1.0, 1.0], 50)})
    assert "changed only 2 times" in signs.warning([chain])


@pytest.mark.parametrize("estimator", ["ffa", "histogram", "number"])
def test_canonical_sums_carry_the_sign_or_are_refused(estimator):
    """The modulus is flat in θ, so ρ = 0.6 + 0.2 cos 3θ, and ρ J = 0.4 + 0.3 cos 3θ."""
    method = {"estimators": [estimator], "intervals": 6}
    run, rng = load_run(tables(SHAPE, FERMIONS, HAAR, canonical=method)), np.random.default_rng(2)
    edges = plan.edges(run)[[0, -1]] if estimator == "histogram" else plan.edges(run)
    chains = [
        ChainSamples(
            {"interval": index, "lower": lower, "upper": upper, "lam": 0.0},
            made_up(rng.uniform(lower, upper, 60000 // len(edges)), rng),
        )
        for index, (lower, upper) in enumerate(itertools.pairwise(edges))
    ]
    found = canonical.analyze(Samples(run, {"main": chains}))
    if estimator == "number":
        assert not found.tables
        assert "no results, since the determinant is negative" in found.warnings[0]
        return
    table = found.tables["canonical"][estimator]
    assert pull(table["ln_z"], 1, np.log(0.1 / 0.6)) < 4
    assert pull(table["condensate"], 0, 0.4 / 0.6) < 4
    assert pull(table["condensate"], 1, 1.5) < 4
    assert pull(found.tables["density"][estimator]["ln_rho"], -1, np.log(0.5)) < 4
    dropped = canonical.analyze(Samples(run, {"main": without_signs(chains)}))
    assert 4 < pull(dropped.tables["canonical"][estimator]["condensate"], 0, 0.4 / 0.6) < np.inf


@pytest.mark.slow
def test_a_run_agrees_with_the_integral_over_the_haar_measure(tmp_path):
    """Rational HMC must cross the zeros of det D to find its negative values."""
    theta, rng = 0.5, np.random.default_rng(3)
    links = (random_links(SHAPE, rng, np.inf) for _ in range(10000))
    dense = np.array([dense_wilson(SHAPE, one, MASS, 0.5j * theta) for one in links])
    det = np.linalg.det(dense).real
    condensate = -np.einsum("cii->c", np.linalg.inv(dense)).real / 4
    run = tables(SHAPE, FERMIONS, HAAR, ensemble={"theta": theta, "measurements": 4000})
    found = dos_petsc.run(run, tmp_path / "run", report=False).analysis.summaries["ensemble"]

    def pull_from(name, values, weights):
        exact = weights @ values / weights.sum()
        error = np.linalg.norm(weights * (values - exact)) / weights.sum()
        return abs(found[name].value[0] - exact) / np.hypot(error, found[name].error[0])

    assert pull_from("det_sign", np.sign(det), abs(det)) < 4
    assert pull_from("condensate", condensate, det) < 4
    assert found["det_sign"].value[0] < 1
    assert 4 < pull_from("det_sign", np.sign(det), np.ones_like(det)) < np.inf
