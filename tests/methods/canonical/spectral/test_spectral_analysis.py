"""The spectral analysis on chains of one-dimensional QCD, against its closed form."""

from dataclasses import replace

import numpy as np
import pytest

from dos_petsc.errors import RunError
from dos_petsc.io.store import ChainSamples
from dos_petsc.methods.canonical.estimators.spectral import analysis as spectral
from dos_petsc.stats import statistics
from support.estimates import join
from support.polyakov_chains import (
    EXTENT,
    exact_partition_function,
    one_dimensional_run,
    sample_chains,
)

EDGES = np.linspace(0, np.pi / 3, 3)
WINDOWS = [(*EDGES[i : i + 2], lam) for i in range(2) for lam in (-6.0, 8.0)]
# By mass: mu; ln Z_3, ln Z_6, the condensate at N = 0 and 3, quark number and condensate at mu.
REFERENCE = {
    0.05: (0.04, [-0.94585211, -4.02422603, -1.12362496, -0.81321575, 0.72911967, -0.95210838]),
    0.5: (0.3, [-4.44220888, -11.63514310, -5.21097345, -2.62556391, 0.94420834, -4.39576934]),
    1.5: (0.9, [-12.95104082, -28.67459973, -3.32788774, -1.66398305, 0.31701037, -3.15206267]),
}


def columns(analysis, section, *names):
    return [analysis.tables[section]["spectral"][name] for name in names]


def pulls(mass, chains):
    """Deviations from the reference and from the exact density, in units of the quoted errors."""
    mu, expected = REFERENCE[mass]
    analysis = spectral.analyze(one_dimensional_run(mass, mu=[mu]), chains)
    ln_z, condensate = columns(analysis, "canonical", "ln_z", "condensate")
    found = join(
        [
            statistics.take(ln_z, [1, 2]),
            statistics.take(condensate, [0, 1]),
            *columns(analysis, "grand_canonical", "quark_number", "condensate"),
            statistics.take(*columns(analysis, "density", "ln_rho"), [1, 2]),
        ]
    )
    rho = exact_partition_function(mass, 2, 1j * EDGES / EXTENT).real
    return (found.value - [*expected, *np.log(rho[1:] / rho[0])]) / np.hypot(found.error, 1e-8)


@pytest.fixture(scope="module")
def replicas():
    return sample_chains(one_dimensional_run(0.05), WINDOWS, 600, seeds=24)


@pytest.mark.parametrize("mass", [0.5, 1.5])
def test_heavy_quarks_agree_with_the_closed_form(mass):
    (chains,) = sample_chains(one_dimensional_run(mass), WINDOWS, 1000, seeds=1)
    assert np.abs(pulls(mass, chains)).max() < 4


def test_errors_are_honest_on_autocorrelated_chains(replicas):
    found = np.array([pulls(0.05, chains) for chains in replicas])
    assert np.abs(found).max() < 5
    assert np.sqrt((found**2).mean(axis=0)) == pytest.approx(1, abs=0.45)


def test_errors_that_ignore_autocorrelation_fail_that_test(replicas, monkeypatch):
    mean = statistics.mean
    monkeypatch.setattr(statistics, "mean", lambda series: mean(series, independent=True))
    found = np.array([pulls(0.05, chains) for chains in replicas[:6]])
    assert np.sqrt((found**2).mean()) > 1.35


def test_chains_with_the_wrong_weight_fail_that_test():
    (chains,) = sample_chains(one_dimensional_run(0.05, flavors=3), WINDOWS, 3000, seeds=1)
    assert np.abs(pulls(0.05, chains)).max() > 5


@pytest.mark.parametrize("flavors", [1, 3])
def test_other_flavours_cumulants_and_zeros(flavors):
    run = one_dimensional_run(0.2, flavors, mu=[0.15])
    analysis = spectral.analyze(run, *sample_chains(run, WINDOWS, 1000, seeds=1, laziness=0))
    theta = 2 * np.pi * np.arange(32) / 32
    sums = np.fft.fft(exact_partition_function(0.2, flavors, 1j * theta / EXTENT)).real
    sums = sums[: 3 * flavors + 1 : 3] / sums[0]
    # Cauchy's formula gives the derivatives of ln Z with respect to N_T mu.
    circle = np.log(
        exact_partition_function(0.2, flavors, 0.15 + 0.2 * np.exp(1j * theta) / EXTENT)
    )
    kappa = np.fft.fft(circle).real[1:5] / 32 * [1, 2, 6, 24] / 0.2 ** np.arange(1, 5)
    roots = np.sort(np.abs(np.roots([*sums[:0:-1], *sums])))[flavors:]
    expected = [
        ("canonical", "ln_z", np.log(sums)),
        ("chemical_potential", "mu", -np.diff(np.log(sums)) / 3 / EXTENT),
        ("lee_yang", "mu_re", np.log(roots) / 3 / EXTENT),
        ("lee_yang", "mu_im", np.full(flavors, np.pi / 3 / EXTENT)),
        *(("cumulants", f"kappa_{k + 1}", kappa[k : k + 1]) for k in range(4)),
    ]
    for section, name, exact in expected:
        (found,) = columns(analysis, section, name)
        rows = slice(-len(exact), None)
        assert np.all(np.abs(found.value[rows] - exact) < 4 * found.error[rows] + 1e-9), name


def test_a_users_observable_is_taken_at_the_measured_rows(replicas):
    def thinned(chain):
        series = {name: rows[::3] for name, rows in chain.series.items()}
        series["observable_marker"] = np.where(np.arange(chain.steps) % 3, -1.0, 7.0)
        return replace(chain, series=series)

    analysis = spectral.analyze(one_dimensional_run(0.05, mu=[0.1]), [*map(thinned, replicas[0])])
    for section in ("canonical", "grand_canonical"):
        assert columns(analysis, section, "marker")[0].value == pytest.approx(7)


@pytest.mark.parametrize("length", [1, 2])
def test_an_unfinished_run_gives_no_number_that_it_cannot_support(replicas, length):
    chains = [
        replace(chain, series={name: rows[:length] for name, rows in chain.series.items()})
        for chain in replicas[0][:3]
    ]
    empty = ChainSamples(replicas[0][3].parameters, {}, 0)
    analysis = spectral.analyze(one_dimensional_run(0.05, mu=[0.1]), [*chains, empty])
    ln_z, condensate = columns(analysis, "canonical", "ln_z", "condensate")
    assert ln_z.resolved.tolist() == [True, False, False]
    assert not condensate.resolved.any()
    assert not columns(analysis, "grand_canonical", "quark_number")[0].resolved.any()
    assert "too few configurations" in analysis.warnings[0]
    assert not spectral.analyze(one_dimensional_run(0.05), [empty]).tables


def test_a_damaged_spectrum_is_an_error(replicas):
    chain = replicas[0][0]
    series = {**chain.series, "spectral_ln_scale": np.full(chain.steps, np.nan)}
    with pytest.raises(RunError, match="not finite"):
        spectral.analyze(one_dimensional_run(0.05), [replace(chain, series=series)])
