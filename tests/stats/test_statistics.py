"""Errors of means against series of known autocorrelation, and against pyerrors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dos_petsc.estimates import Estimates
from dos_petsc.stats.propagation import propagate
from dos_petsc.stats.statistics import autocorrelation, mean, pool, take
from support.estimates import join
from support.restricted import are_honest, autoregressive


@pytest.mark.parametrize(
    ("memory", "count"), [(0, 4000), (-0.5, 4000), (0.8, 4000), (0.98, 200_000)]
)
def test_the_autocorrelation_time_of_an_autoregressive_series(memory, count):
    rng = np.random.default_rng(1)
    times = [autocorrelation(autoregressive(rng, memory, count)).tau for _ in range(10)]
    assert np.mean(times) == pytest.approx((1 + memory) / (1 - memory) / 2, rel=0.12)


@pytest.mark.parametrize("independent", [False, True])
def test_errors_are_honest_only_with_the_autocorrelation(independent):
    rng = np.random.default_rng(2)
    means = [mean(autoregressive(rng, 0.8, 2000), independent) for _ in range(100)]
    assert are_honest([one.value / one.error for one in means]) is not independent


def test_a_ratio_from_two_chains_agrees_with_pyerrors():
    pyerrors = pytest.importorskip("pyerrors")
    rng = np.random.default_rng(3)
    slow, fast, other = (autoregressive(rng, memory, 4000) for memory in (0.8, 0.2, 0.5))
    top, bottom, factor = 5 + slow + fast, 4 + slow, 9 + other
    ours = propagate(
        lambda m: m[0] / m[1] * np.log(m[2]),
        join([mean(np.column_stack([top, bottom])), mean(factor)]),
    )
    theirs = pyerrors.Obs([top], ["a"]) / pyerrors.Obs([bottom], ["a"])
    theirs *= np.log(pyerrors.Obs([factor], ["b"]))
    theirs.gamma_method()
    assert ours.value[0] == pytest.approx(theirs.value)
    assert ours.error[0] == pytest.approx(theirs.dvalue, rel=0.15)


def test_a_small_difference_of_large_noisy_series_keeps_its_small_error():
    rng = np.random.default_rng(4)
    common, small = autoregressive(rng, 0.9, 20_000), 1e-4 * rng.normal(size=20_000)
    difference = propagate(np.diff, mean(np.column_stack([common, common + small])))
    assert difference.error[0] == pytest.approx(1e-4 / np.sqrt(20_000), rel=0.25)


@pytest.mark.parametrize(
    ("series", "value", "error"),
    [([], np.nan, np.nan), ([2.5], 2.5, np.nan), ([0.1] * 7, 0.1, 0), ([1, 3], 2, 1),
     ([1, np.nan, 2], np.nan, np.nan), ([1, np.inf, 2], np.nan, np.nan)],
)  # fmt: skip
def test_odd_series_give_no_false_error(series, value, error):
    doubled = propagate(lambda m: 2 * m, mean(series))
    assert [*doubled.value, *doubled.error] == pytest.approx([2 * value, 2 * error], nan_ok=True)
    assert autocorrelation(series).too_short


def test_a_nan_spoils_only_what_depends_on_it():
    series = np.random.default_rng(5).normal(size=(100, 2))
    series[7, 1] = np.nan
    result = propagate(lambda m: [m[0], m[0] + m[1]], mean(series))
    assert list(result.resolved) == [True, False]


def test_a_chain_is_too_short_for_a_long_memory():
    rng = np.random.default_rng(6)
    assert autocorrelation(autoregressive(rng, 0.99, 500)).too_short
    assert not autocorrelation(autoregressive(rng, 0.5, 500)).too_short


def test_pooling_weighs_values_and_errors():
    parts = [Estimates.independent([1.0, 0.0], 3.0), Estimates.independent([5.0, 0.0], 1.0)]
    pooled = take(pool(parts, [1, 3]), 0)
    assert [*pooled.value, *pooled.error] == pytest.approx([4, 0.75 * np.sqrt(2)])


@given(count=st.integers(2, 60), width=st.integers(1, 5), scale=st.floats(-100, 100))
def test_covariances_are_positive_and_scale_with_the_series(count, width, scale):
    series = np.random.default_rng(count).normal(size=(count, width))
    covariance = mean(series).covariance
    assert np.all(np.diag(covariance) > 0)
    assert np.linalg.eigvalsh(covariance).min() > -1e-12
    assert mean(10**scale * series).covariance / 100**scale == pytest.approx(covariance, abs=1e-9)
