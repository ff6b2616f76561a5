"""Reweighting on Gaussian ensembles, against pymbar and closed forms."""

import numpy as np
import pytest
from scipy import stats

from dos_petsc.stats.reweighting import (
    Mixture,
    effective_samples,
    selection_bias,
    tail_shape,
    well_sampled,
)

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


@pytest.mark.parametrize("shape", [0.0, 0.4, 0.9])
def test_the_tail_shape_is_recovered(shape):
    sizes = stats.genpareto(shape).rvs(100_000, random_state=4)
    assert tail_shape(sizes) == pytest.approx(shape, abs=0.2)


def test_a_heavy_tailed_mean_does_not_pass_for_a_precise_one():
    def misleading(width):
        sizes = np.exp(width * np.random.default_rng(5).normal(size=(1000, 400)) - width**2 / 2)
        wrong = np.abs(sizes.mean(axis=0) - 1) > 4 * stats.sem(sizes, axis=0)
        return sizes, wrong

    for width in (2.0, 2.5, 3.0, 4.0):
        sizes, wrong = misleading(width)
        assert np.mean(wrong & well_sampled(sizes)) < 0.015
    assert well_sampled(misleading(1.0)[0]).mean() > 0.97
    # The broken twin: a fixed number of effective samples lets many through.
    sizes, wrong = misleading(3.0)
    assert np.mean(wrong & (effective_samples(sizes) > 10)) > 0.05


def test_sums_that_pass_narrowly_get_a_systematic_error_that_covers_their_bias():
    sizes = np.exp(1.5 * np.random.default_rng(6).normal(size=(300, 2000)) - 1.5**2 / 2)
    sizes = sizes[:, well_sampled(sizes)]
    pulls = (sizes.mean(axis=0) - 1) / stats.sem(sizes, axis=0)
    assert np.sqrt(np.mean(pulls**2)) > 1.3
    assert 0.6 < np.sqrt(np.mean(pulls**2 / (1 + selection_bias(sizes) ** 2))) < 1.2
