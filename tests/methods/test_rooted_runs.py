"""Whole runs of rational HMC: against another program, the plain sampler and closed forms."""

import os
from dataclasses import replace

import numpy as np
import pytest

import dos_petsc
from dos_petsc.actions import rational
from dos_petsc.io.runfile import load_run
from dos_petsc.model import model as model_module
from dos_petsc.model.species import Determinant
from dos_petsc.solvers.rational import approximate
from support.mpi import ROOT
from support.solver_cases import petsc_options
from support.theories import quark, tables

# OpenStaPLE 2f569fd, from about 1100 trajectories of length 2.
OPENSTAPLE = {
    "plaquette": (0.534, 0.00067),
    "rectangle": (0.29538, 0.00085),
    "condensate_light": (-0.100125, 0.00043),
    "condensate_strange": (-0.13731, 0.00035),
}


def ensemble_means(source, folder):
    summary = dos_petsc.run(source, folder, report=False).analysis.summaries["ensemble"]
    means = {name: (one.value[0], one.total_error[0]) for name, one in summary.items()}
    assert np.isfinite(list(means.values())).all()
    return means


def pulls(found, expected):
    result = {
        name: (found[name][0] - value) / np.hypot(found[name][1], error)
        for name, (value, error) in expected.items()
    }
    print({name: found[name] for name in expected}, result)
    return np.abs(list(result.values()))


def two_plus_one(measurements, **changes):
    fermions = {
        "quarks": [quark("light", 0.1, 2), quark("strange", 0.3, 1)],
        "stout_steps": 2,
        "stout_rho": 0.15,
    }
    gauge = {"action": "symanzik", "beta": 3.7}
    method = {"hmc": {"thermalization": 60}, "ensemble": {"measurements": measurements}}
    return tables([4] * 4, fermions | changes, gauge, **method)


@pytest.mark.slow
def test_two_plus_one_stout_flavours_against_openstaple(tmp_path):
    found = ensemble_means(two_plus_one(1200), tmp_path)
    assert pulls(found, OPENSTAPLE).max() < 3.5
    assert found["plaquette"][1] < 0.002


@pytest.mark.slow
def test_openstaple_tells_one_stout_step_from_two(tmp_path):
    assert pulls(ensemble_means(two_plus_one(150, stout_steps=1), tmp_path), OPENSTAPLE).max() > 6


def small_ensemble(fermions, seed):
    method = {"hmc": {"thermalization": 50}, "ensemble": {"measurements": 3000, "theta": 0.5}}
    return tables([4, 2], fermions, {"beta": 3.0}, **method) | {"seed": seed}


@pytest.mark.slow
def test_a_whole_power_and_two_halves_against_the_plain_sampler(tmp_path, monkeypatch):
    whole, halves = {"mass": 0.3, "flavors": 1}, [quark("up", 0.3, 1), quark("down", 0.3, 1)]
    plain = ensemble_means(small_ensemble(whole, 1), tmp_path / "plain")
    with petsc_options({"rational_pseudofermions": 2}):
        assert pulls(ensemble_means(small_ensemble(whole, 2), tmp_path / "a"), plain).max() < 3.5

    # Equal species would share one whole determinant, and so take the plain path.
    def one_each(species):
        return tuple(Determinant(one.mass, one.charge, (one,)) for one in species)

    monkeypatch.setattr(model_module, "determinants", one_each)
    source = small_ensemble(halves, 3)
    assert load_run(source).model.is_rooted
    assert pulls(ensemble_means(source, tmp_path / "b"), plain).max() < 3.5

    # The broken twin has one of the two halves, and its condensate is doubled to make up for it.
    half = ensemble_means(small_ensemble(halves[:1], 4), tmp_path / "c")
    half["condensate"] = tuple(2 * part for part in half["condensate"])
    assert pulls(half, plain).max() > 5


def rooted_pulls(seeds, folder):
    """For each estimator, ln Z_3 and the condensate at N = 0 against the closed form."""
    canonical = {"intervals": 2, "lambdas": [-1.0, 1.0], "measurements": 300, "max_n": 3}
    source = tables(
        [4],
        {"mass": 0.1, "flavors": 0.5},
        {"field": "dynamic"},
        hmc={"thermalization": 30},
        canonical=canonical | {"spectral_every": 1},
    )
    exact = dos_petsc.solve_exactly(source, report=False)
    found = {}
    for seed in seeds:
        results = dos_petsc.run(source | {"seed": seed}, folder / str(seed), report=False)
        for estimator in ("number", "spectral"):
            for name, row in (("ln_z", 1), ("condensate", 0)):
                ours = results.estimates("canonical", name, estimator)
                deviation = ours.value[row] - exact.estimates("canonical", name).value[row]
                found.setdefault((estimator, name), []).append(deviation / ours.total_error[row])
    spreads = {key: float(np.sqrt(np.mean(np.square(values)))) for key, values in found.items()}
    print(spreads)
    assert np.isfinite(list(spreads.values())).all()
    return np.array(list(spreads.values()))


@pytest.mark.slow
def test_the_errors_of_a_rooted_run_over_twenty_seeds(tmp_path):
    """The spread of 20 pulls has a standard deviation of 1 / √40."""
    assert np.abs(rooted_pulls(range(1, 21), tmp_path) - 1).max() < 2.5 / np.sqrt(40)


@pytest.mark.slow
def test_a_poor_approximation_in_the_action_is_caught(tmp_path, monkeypatch):
    def fitted_to_the_top_of_the_spectrum(power, lower, upper, error):
        return replace(approximate(power, upper / 2, upper, 0.1), lower=lower)

    monkeypatch.setattr(rational, "approximate", fitted_to_the_top_of_the_spectrum)
    assert rooted_pulls(range(1, 6), tmp_path).max() > 2.5


@pytest.mark.slow
def test_the_shipped_two_plus_one_flavours_reach_three_baryons(tmp_path):
    """Eleven minutes of one core, unless DOS_QCD21_RUN names the output folder of that run."""
    if folder := os.environ.get("DOS_QCD21_RUN"):
        results = dos_petsc.load_results(folder)
    else:
        results = dos_petsc.run(ROOT / "drivers/staggered/qcd21.toml", tmp_path, report=False)
    assert results.estimates("canonical", "ln_z", "spectral").resolved[:4].all()
    number, spectral = (
        results.estimates("cumulants", "chi_2", name) for name in ("number", "spectral")
    )
    error = np.hypot(number.total_error[0], spectral.total_error[0])
    assert abs(number.value[0] - spectral.value[0]) < 3.5 * error < spectral.value[0] / 2
