"""The criteria for what is resolved, on Gaussian noise and on terms of known law."""

import numpy as np
import pytest
from scipy import stats

from dos_petsc.stats.resolution import (
    additive_error,
    effective_samples,
    is_significant,
    is_well_sampled,
    pareto_shape,
    sampling_allowance,
)


@pytest.mark.parametrize("shape", [0.0, 0.4, 0.9])
def test_the_tail_shape_is_recovered(shape):
    sizes = stats.genpareto(shape).rvs(100_000, random_state=4)
    assert pareto_shape(sizes) == pytest.approx(shape, abs=0.2)


def test_a_heavy_tailed_mean_does_not_pass_for_a_precise_one():
    def misleading(width):
        sizes = np.exp(width * np.random.default_rng(5).normal(size=(1000, 400)) - width**2 / 2)
        wrong = np.abs(sizes.mean(axis=0) - 1) > 4 * stats.sem(sizes, axis=0)
        return sizes, wrong

    for width in (2.0, 2.5, 3.0, 4.0):
        sizes, wrong = misleading(width)
        assert np.mean(wrong & is_well_sampled(sizes)) < 0.015
    assert is_well_sampled(misleading(1.0)[0]).mean() > 0.97
    # The broken twin: a fixed number of effective samples lets many through.
    sizes, wrong = misleading(3.0)
    assert np.mean(wrong & (effective_samples(sizes) > 10)) > 0.05


def test_sums_that_pass_narrowly_get_a_systematic_error_that_covers_their_bias():
    sizes = np.exp(1.5 * np.random.default_rng(6).normal(size=(300, 2000)) - 1.5**2 / 2)
    sizes = sizes[:, is_well_sampled(sizes)]
    pulls = (sizes.mean(axis=0) - 1) / stats.sem(sizes, axis=0)
    assert np.sqrt(np.mean(pulls**2)) > 1.3
    assert 0.6 < np.sqrt(np.mean(pulls**2 / (1 + sampling_allowance(sizes) ** 2))) < 1.2


def test_an_uncertain_factor_leaves_a_sum_significant_and_cancelling_phases_do_not():
    sign, effective = np.full(4, 0.2), np.array([900.0, 900.0, 900.0, 16.0])
    error, of_phases = np.array([0.1, 0.1, 0.3, 0.1]), np.array([0.01, 0.06, 0.01, 0.01])
    noise = additive_error(error, of_phases, sign, effective)
    assert is_significant(sign, noise).tolist() == [True, False, False, False]
    assert (noise <= error).all()
