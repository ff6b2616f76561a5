"""Errors of results that are barely resolved, on synthetic data of known law."""

import numpy as np
import pytest
from scipy import stats

from dos_petsc.estimates import Estimates
from dos_petsc.methods.canonical.estimators.number import analysis as number
from dos_petsc.methods.canonical.estimators.spectral import analysis as spectral
from dos_petsc.methods.canonical.moments import fourier_sums
from dos_petsc.methods.canonical.sums.tables import CanonicalSums, canonical_table, derived_tables
from dos_petsc.stats.propagation import propagate
from dos_petsc.stats.reweighting import Mixture
from support.polyakov_chains import one_dimensional_run, sample_chains
from support.synthetic_slopes import Sectors, canonical_run

NOISE = 0.01


def fourier_table(z):
    """Of an estimator that finds Z_3 / Z_0 = z ± NOISE, where Z_3 times the condensate is 1."""

    def estimate(function, n):
        def moments(values):
            return function({"1": np.append(1, values), "condensate": np.ones(len(n))})

        values = np.append(z, np.zeros(len(n) - 2))
        return propagate(moments, Estimates.independent(values, NOISE))

    run = one_dimensional_run(0.1)
    return canonical_table(run, fourier_sums(run, estimate, ["condensate"]))


@pytest.mark.parametrize("name", ["ln_z", "condensate"])
def test_noise_that_lifts_a_sum_over_the_limit_rarely_gives_a_wrong_number(name):
    found = NOISE * np.arange(2.025, 11, 0.05)
    columns = [fourier_table(z)[name] for z in found]
    value, error = np.array([[column.value[1], column.total_error[1]] for column in columns]).T
    resolved = np.isfinite(value)
    assert resolved[found > 4 * NOISE].all()
    for true in NOISE * np.array([0.05, 0.5, 1, 2, 4, 6]):
        chances = 0.05 * stats.norm.pdf((found - true) / NOISE)[resolved]
        pulls = ((value - (np.log(true) if name == "ln_z" else 1 / true)) / error)[resolved]
        assert chances[np.abs(pulls) > 4.5].sum() < 3e-4
        if true >= 4 * NOISE:
            assert 0.5 < np.sqrt(np.average(pulls**2, weights=chances)) < 1.05


def test_far_from_the_limit_the_errors_are_those_of_first_order():
    table = fourier_table(0.8)
    assert table["ln_z"].total_error[1] == pytest.approx(NOISE / 0.8, rel=0.005)
    assert table["condensate"].total_error[1] == pytest.approx(NOISE / 0.8**2, rel=0.005)


def test_number_does_not_resolve_a_sum_that_is_three_and_a_half_errors_from_zero():
    def ln_z(scale):
        """The same noise about a slope that is `scale` times sin 3θ."""
        chains = Sectors(0).chains(0, measurements=200)
        for chain in chains:
            chain.series["number"] -= scale * np.sin(3 * chain.series["theta"])
        return number.analyze(canonical_run(3), chains).tables["canonical"]["number"]["ln_z"]

    clear = ln_z(0.6)
    z = np.exp(clear.value[1])
    # Z_3 / Z_0 is a sixth of the scale, plus the noise.
    lower, higher = (ln_z(0.6 + 6 * z * (k * clear.error[1] - 1)) for k in (3.5, 5))
    assert (lower.resolved[1], higher.resolved[1]) == (False, True)


def test_the_error_of_a_sum_of_skewed_terms_covers_its_long_side():
    terms = np.exp(np.random.default_rng(1).normal(size=(1000, 200)) - 0.5)
    mixture = Mixture(np.zeros((200, 1)), [200])
    errors = [mixture.covariance((row - row.mean())[:, None])[0, 0] ** 0.5 / 200 for row in terms]
    pulls = (terms.mean(axis=1) - 1) / errors
    assert 0.85 < np.sqrt(np.mean(pulls**2)) < 1.08
    # The broken twin: plain standard errors put twice as many sums two errors low as they should.
    assert np.mean((terms.mean(axis=1) - 1) / stats.sem(terms, axis=1) < -2) > 0.046


def test_a_sum_that_few_configurations_carry_casts_doubt_on_its_observables_too():
    run = one_dimensional_run(0.05)
    [chains] = sample_chains(run, [(0, np.pi / 3, 0.0)], 60, seeds=1, laziness=0)
    table = spectral.analyze(run, chains).tables["canonical"]["spectral"]
    assert table["condensate"].systematic[1] > 0.1 * table["condensate"].error[1] > 0


def test_a_later_lee_yang_zero_is_never_listed_as_the_first():
    def zeros(energies):
        """Of three flavours in one dimension whose Z(μ) has zeros at these Re μ."""
        z = np.convolve(*([1, 2 * np.cosh(12 * energy), 1] for energy in energies[:2]))
        z = np.convolve(z, [1, 2 * np.cosh(12 * energies[2]), 1])[3:]
        ln_z = Estimates.independent(np.log(z / z[0]), [0, 1e-3, 1e-3, 1e-3])
        sums = CanonicalSums({"n": 3 * np.arange(4), "ln_z": ln_z})
        return derived_tables(one_dimensional_run(0.1, flavors=3), sums)["lee_yang"]["mu_re"]

    assert zeros([0.2, 0.4, 0.6]).value == pytest.approx([0.2, 0.4, 0.6])
    assert not zeros([0.2, 0.201, 0.6]).resolved.any()
