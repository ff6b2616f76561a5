"""Reweighting on Gaussian ensembles, against pymbar and closed forms."""

import numpy as np
import pytest

from dos_petsc.stats.reweighting import Mixture

CENTRES, WIDTHS = np.array([0.0, 1.5, 3.5, 5.0]), np.array([1.0, 0.7, 1.2, 0.9])
COUNTS = [3000, 1000, 2000, 4000]


def gaussians(offsets=0.0):
    x = np.random.default_rng(1).normal(np.repeat(CENTRES, COUNTS), np.repeat(WIDTHS, COUNTS))
    return x, offsets - ((x[:, None] - CENTRES) / WIDTHS) ** 2 / 2


def test_normalisations_and_their_errors_match_pymbar():
    pymbar = pytest.importorskip("pymbar")
    _, ln_weights = gaussians()
    mixture = Mixture(ln_weights, COUNTS)
    theirs = pymbar.MBAR(-ln_weights.T, COUNTS).compute_free_energy_differences()
    assert mixture.ln_normalisations == pytest.approx(-theirs["Delta_f"][0], abs=1e-7)
    terms = np.exp(ln_weights - mixture.ln_density[:, None])
    terms /= terms.sum(axis=0)
    errors = np.sqrt(np.diag(mixture.covariance(terms[:, 1:] - terms[:, :1])))
    assert errors == pytest.approx(theirs["dDelta_f"][0, 1:], rel=0.1)
    # The broken twin: holding the normalisations fixed misses most of the error.
    fixed = sum(
        np.var(part) * len(part)
        for part in np.split(terms[:, 3] - terms[:, 0], np.cumsum(COUNTS)[:-1])
    )
    assert np.sqrt(fixed) < errors[-1] / 2


def test_weights_may_differ_by_thousands_of_e_folds():
    offsets = np.array([0.0, 900.0, -2000.0, 5000.0])
    found = Mixture(gaussians(offsets)[1], COUNTS).ln_normalisations
    assert found - offsets == pytest.approx(
        Mixture(gaussians()[1], COUNTS).ln_normalisations, abs=1e-8
    )
    assert found - offsets == pytest.approx(np.log(WIDTHS), abs=0.2)


def test_a_long_ladder_of_chains_converges():
    centres = 1.5 * np.arange(20)
    x = np.random.default_rng(2).normal(np.repeat(centres, 100))
    ln_weights = np.outer(x, centres)  # tilts of one Gaussian, so f = centre² / 2
    found = Mixture(ln_weights, [100] * 20).ln_normalisations
    assert found == pytest.approx(centres**2 / 2, abs=3)


def test_chains_that_do_not_overlap_are_found():
    centres = np.array([0.0, 2.0, 4.0, 14.0, 15.0])
    x = np.random.default_rng(3).normal(np.repeat(centres, 500))
    mixture = Mixture(-((x[:, None] - centres) ** 2) / 2, [500] * 5)
    assert mixture.overlapping().tolist() == [True, True, True, False, False]


def test_repeating_each_sample_six_times_gains_nothing():
    values = np.random.default_rng(4).normal(size=600)

    def error(times):
        terms = np.repeat(values - values.mean(), times)[:, None] / (600 * times)
        return Mixture(np.zeros_like(terms), [len(terms)]).covariance(terms)[0, 0] ** 0.5

    assert [error(1), error(6)] == pytest.approx([600**-0.5] * 2, rel=0.25)


def test_chains_of_one_weight_may_share_a_column():
    x, ln_weights = gaussians()
    counts, columns = [1000, 2000, 1000, 2000, 1500, 2500], [0, 0, 1, 2, 3, 3]
    shared, apart = Mixture(ln_weights, counts, columns), Mixture(ln_weights[:, columns], counts)
    assert shared.ln_normalisations[columns] == pytest.approx(apart.ln_normalisations, abs=1e-8)
    terms = np.exp(ln_weights[:, 1:2] - shared.ln_density[:, None])
    terms *= (x - np.average(x, weights=terms[:, 0]))[:, None]
    assert shared.covariance(terms) == pytest.approx(apart.covariance(terms), rel=1e-6)


def test_the_error_includes_the_correlation_within_a_ladder():
    """Four tilted Gaussians that share most of their noise, so that f_3 − f_0 = 4.5 exactly."""
    centres, rng = np.arange(4.0), np.random.default_rng(5)
    pulls = {"ladder": [], "apart": []}
    for _ in range(100):
        x = (
            centres[:, None] + 0.9 * rng.normal(size=300) + 0.436 * rng.normal(size=(4, 300))
        ).ravel()
        for name, ladders in (("ladder", [7] * 4), ("apart", None)):
            mixture = Mixture(np.outer(x, centres), [300] * 4, ladders=ladders)
            terms = np.exp(np.outer(x, centres) - mixture.ln_density[:, None])
            terms /= terms.sum(axis=0)
            error = np.sqrt(mixture.covariance(terms[:, 3:] - terms[:, :1])[0, 0])
            pulls[name].append((mixture.ln_normalisations[3] - 4.5) / error)
    assert 0.8 < np.sqrt(np.mean(np.square(pulls["ladder"]))) < 1.2
    assert np.sqrt(np.mean(np.square(pulls["apart"]))) > 1.5  # the broken twin
