"""Autocorrelation, covariances and systematic errors, from the chains through to the tables."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from dos_petsc.estimates import Analysis, Estimates
from dos_petsc.io.store import ChainSamples
from dos_petsc.methods.canonical import moments
from dos_petsc.methods.canonical.estimators.ffa import analysis as ffa
from dos_petsc.methods.canonical.estimators.histogram import analysis as histogram
from dos_petsc.methods.canonical.estimators.number import analysis as number
from dos_petsc.methods.canonical.estimators.number.order import Truncation
from dos_petsc.methods.canonical.sums.tables import CanonicalSums, canonical_table, derived_tables
from dos_petsc.stats.propagation import propagate
from support.canonical import make_run
from support.restricted import draw_chains
from support.synthetic_slopes import Sectors, canonical_run

Z = np.exp(-(np.arange(25) ** 2) / 4)
"""Z_N / Z_0 up to the saturation of `FREE`."""
FREE = make_run([8, 4], 0.5, flavors=1, max_n=3, mu=[0.1])


@pytest.mark.parametrize("estimator", [ffa, histogram], ids=["ffa", "histogram"])
def test_measuring_each_configuration_six_times_gains_nothing(estimator):
    run = make_run([4], 0.2, "dynamic", intervals=1, max_n=3)
    edges, rng = [0, np.pi / 3], np.random.default_rng(1)
    [drawn] = draw_chains(lambda x: np.cos(3 * x), edges, rng, 600, 1)
    # The histogram has no λ, and so finds another density. Only errors are compared.
    series = {"theta": drawn.x, "condensate": rng.normal(size=600)}

    def error(times):
        repeated = {name: np.repeat(values, times) for name, values in series.items()}
        chain = ChainSamples({"interval": 0, "lam": drawn.lam}, repeated)
        [table] = estimator.analyze(run, [chain]).tables["canonical"].values()
        return table["condensate"].error[0]

    assert error(6) == pytest.approx(error(1), rel=0.25)


def test_both_errors_of_the_moments_reach_ln_z_and_the_free_energy():
    def estimate(function, n):
        z = Z[: len(n)]
        found = Estimates.independent(z, 1e-5 * z * (n > 0), 3e-5 * z * (n > 0))
        return propagate(lambda values: function({"1": values + 0j}), found)

    table = canonical_table(FREE, moments.fourier_sums(FREE, estimate, []))
    for name, unit in (("ln_z", 1), ("free_energy", 1 / 32)):
        assert table[name].error[1:] == pytest.approx([1e-5 * unit] * 3, rel=1e-3)
        assert table[name].systematic[1:] == pytest.approx([3e-5 * unit] * 3, rel=1e-3)


@pytest.mark.parametrize("kind", ["error", "systematic"])
def test_an_error_of_one_sum_becomes_what_it_would_change_at_real_mu(kind):
    """N_T / V_s is not 1 here, so that the thermodynamic columns have a factor to carry."""
    n = np.arange(len(Z))
    shift = 1e-6 * (n == 2)

    def columns(ln_z):
        tables = derived_tables(FREE, CanonicalSums({"n": n, "ln_z": ln_z}))
        sections = ("grand_canonical", "cumulants", "chemical_potential")
        return {(s, name): one for s in sections for name, one in list(tables[s].items())[1:]}

    found = columns(Estimates.independent(np.log(Z), **{kind: shift}))
    moved = columns(Estimates.independent(np.log(Z) + shift))
    assert {"pressure", "number_density", "chi_2"} <= {name for _, name in found}
    for key, column in found.items():
        change = np.abs(moved[key].value - column.value)
        assert change.max() > 1e-8, key
        assert getattr(column, kind) == pytest.approx(change, rel=1e-3, abs=1e-11), key


def sums_of_number():
    """What the estimator hands on to the tables."""
    with mock.patch.object(moments, "conclude", return_value=Analysis()) as conclude:
        number.analyze(canonical_run(9), Sectors(4).chains(0, measurements=100))
    sums = conclude.call_args.args[2]
    assert list(sums.significant[:2]) == [True, True]
    return sums


def test_the_joint_covariance_of_number_holds_that_of_each_column():
    sums = sums_of_number()
    variances = np.concatenate([column.error**2 for column in sums.columns.values()])
    # Each chooses the window of the autocorrelation from its own series.
    assert np.diag(sums.covariance) == pytest.approx(variances, rel=0.3)


def test_the_truncation_error_of_number_is_relative_in_ln_z(monkeypatch):
    estimate = Truncation.estimate

    def one_percent(truncation, quantity):
        found = estimate(truncation, quantity)
        return replace(found, systematic=0.01 * np.abs(found.value))

    monkeypatch.setattr(Truncation, "estimate", one_percent)
    assert sums_of_number().columns["ln_z"].systematic == pytest.approx(0.01)
