"""The `number` estimator on slopes whose Fourier moments are known in closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dos_petsc.io.store import ChainSamples
from dos_petsc.methods.canonical.estimators.number import analysis as number
from dos_petsc.methods.canonical.estimators.number import order, series
from dos_petsc.stats import statistics
from support.comparisons import assert_close
from support.synthetic_slopes import FreeQuarks, Sectors, canonical_run

RUN = canonical_run(max_n=30)


def pulls(density, seeds, **sampling):
    """Deviations in units of the quoted error: of ln Z_N, of the condensate and of ln ρ."""
    found = [[], [], []]
    for seed in seeds:
        tables = number.analyze(RUN, density.chains(seed, **sampling)).tables
        sums, rho = tables["canonical"]["number"], tables["density"]["number"]
        for pool, column, exact, first in (
            (found[0], sums["ln_z"], density.ln_z(sums["n"]), 1),
            (found[1], sums["condensate"], density.condensate(sums["n"]), 0),
            (found[2], rho["ln_rho"], density.ln_rho(rho["x"]), 1),
        ):
            pull = (column.value - exact)[first:] / column.total_error[first:]
            pool.extend(pull[np.isfinite(pull)])
    return [np.array(pool) for pool in found]


def honest(pull):
    return 0.6 < np.sqrt(np.mean(pull**2)) < 1.45 and np.abs(pull).max() < 5


def test_errors_are_honest_on_autocorrelated_slopes():
    assert all(map(honest, pulls(Sectors(4), range(20), measurements=250, memory=0.7, lambdas=1)))


def test_errors_that_ignore_autocorrelation_are_caught(monkeypatch):
    mean = statistics.mean
    monkeypatch.setattr(statistics, "mean", lambda series: mean(series, independent=True))
    found = pulls(Sectors(4), range(10), measurements=250, memory=0.7, lambdas=1)[0]
    assert np.sqrt(np.mean(found**2)) > 1.45


@pytest.mark.slow
@pytest.mark.parametrize(("kappa", "noise"), [(1, 1), (40, 3), (400, 8)])
def test_errors_are_honest_from_no_kink_to_a_sharp_one(kappa, noise):
    assert all(map(honest, pulls(Sectors(kappa), range(20), noise=noise)))


def test_the_kink_between_centre_sectors_is_followed():
    for pull in pulls(Sectors(100), [0], noise=0.3):
        assert len(pull) >= 6
        assert np.abs(pull).max() < 4


def test_a_short_series_alone_misses_the_kink(monkeypatch):
    monkeypatch.setattr(order, "ORDERS", (3,))
    monkeypatch.setattr(series.CosineBasis, "widths", np.empty(0))
    density = Sectors(100)
    table = number.analyze(RUN, density.chains(0, noise=0.3)).tables["density"]["number"]
    miss = np.abs(table["ln_rho"].value - density.ln_rho(table["x"]))
    assert (miss > 5 * table["ln_rho"].error).any()
    assert (miss <= 4 * table["ln_rho"].total_error).all()  # The truncation error owns up to it.


def test_sums_below_the_noise_are_not_made_up_from_lower_terms():
    # Z_3 = 0.018 stands out, and Z_6 = 2e-5 does not. One term alone would claim Z_3² / 2.
    table = number.analyze(RUN, Sectors(1).chains(1, noise=0.3)).tables["canonical"]["number"]
    for name in ("ln_z", "free_energy", "condensate"):
        assert table[name].resolved.tolist() == [True, True] + [False] * 9


@pytest.mark.parametrize(("shape", "mass", "reach"), [((16, 16), 0.1, 13), ((4, 4), 0.01, 7)])
def test_free_quarks(shape, mass, reach):
    quarks = FreeQuarks(shape, mass)
    analysis = number.analyze(canonical_run(20, "free", shape, mass), quarks.chains())
    table = analysis.tables["canonical"]["number"]
    ln_z, resolved = table["ln_z"], table["ln_z"].resolved
    assert resolved[: reach + 1].all()
    assert ln_z.total_error[4] < 1e-3
    assert (abs(ln_z.value - quarks.ln_z()[:21]) <= 4 * ln_z.total_error)[resolved].all()
    assert table["condensate"].value[:reach] == pytest.approx(-1.5, abs=1e-3)


def test_real_chemical_potential_uses_the_sums_beyond_max_n():
    quarks, mu = FreeQuarks((16, 16), 0.1), 0.04
    run = canonical_run(1, "free", (16, 16), 0.1, [mu])
    found = number.analyze(run, quarks.chains()).tables["grand_canonical"]["number"]
    n = np.arange(-40, 41)
    weights = np.exp(quarks.ln_z()[abs(n)] + 16 * mu * n)
    assert found["quark_number"].value[0] == pytest.approx(weights @ n / weights.sum(), rel=1e-5)


@settings(max_examples=3)
@given(scale=st.floats(0.01, 100), shift=st.floats(-10, 10))
def test_observables_enter_linearly(scale, shift):
    chains = Sectors(4).chains(3, measurements=100)
    for chain in chains:
        chain.series["observable_mine"] = scale * chain.series["condensate"] + shift
    table = number.analyze(RUN, chains).tables["canonical"]["number"]
    mine, condensate = table["mine"], table["condensate"]
    assert condensate.resolved[:2].all()
    rows = condensate.resolved
    assert list(mine.resolved) == list(rows)
    assert_close(mine.value[rows], scale * condensate.value[rows] + shift, atol=1e-7)
    assert_close(mine.error[rows], scale * condensate.error[rows], rtol=1e-5)


@pytest.mark.parametrize("fault", ["empty interval", "NaN", "one sample", "three samples"])
def test_too_little_data_gives_no_number(fault):
    length = {"one sample": 1, "three samples": 3}.get(fault, 100)
    chains = Sectors(4).chains(0, measurements=length, lambdas=1)
    if fault == "empty interval":
        chains[2] = ChainSamples(chains[2].parameters, {}, 0)
    if fault == "NaN":
        chains[0].series["number"][5] = np.nan
    analysis = number.analyze(RUN, chains)
    assert len(analysis.warnings) == 1
    assert not analysis.tables["canonical"]["number"]["ln_z"].resolved.any()
    assert not analysis.tables["density"]["number"]["ln_rho"].resolved.any()


def test_a_broken_observable_spoils_only_itself():
    chains = Sectors(4).chains(0, measurements=100)
    chains[0].series["condensate"][5] = np.nan
    table = number.analyze(RUN, chains).tables["canonical"]["number"]
    assert table["ln_z"].resolved[1]
    assert not table["condensate"].resolved.any()


def test_stuck_chains_draw_a_warning():
    chains = Sectors(4).chains(0)
    assert not number.analyze(RUN, chains).warnings
    for chain in chains[2:8:2]:
        chain.series["number"] += 3
    assert "far from the fitted slope" in number.analyze(RUN, chains).warnings[0]
