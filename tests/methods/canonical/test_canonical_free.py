"""Canonical runs on free fields against the Fourier results."""

import numpy as np
import pytest

from dos_petsc import exact
from dos_petsc.io.runfile import load_run
from dos_petsc.methods.canonical import analysis as canonical
from support.canonical import deviations, make_run, sample, squeezed, tables
from support.mpi import ROOT
from support.restricted import are_honest

ALL = ["ffa", "number", "spectral", "llr", "histogram"]


@pytest.mark.parametrize("sampler", ["stratified", "metropolis"])
@pytest.mark.usefixtures("bent_intervals_resolved")
def test_every_estimator_agrees_and_a_broken_sampler_is_caught(sampler):
    edges = [0, 0.3, 0.8, 1.5, 2.2, np.pi]
    run = make_run([4, 6], 0.3, flavors=1, intervals=edges, estimators=ALL, sampler=sampler)
    samples, known = sample(run), exact.solve(run).tables
    analysis = canonical.analyze(samples)
    assert analysis.best == "spectral"
    assert analysis.warnings == []
    for name in ALL:
        table = analysis.tables["canonical"][name]
        assert table["ln_z"].resolved[:3].all()
        assert np.abs(deviations(table, known["canonical"]["exact"])).max() < 4
    densities = ("ln_rho", "ln_rho_condensate")
    found = deviations(analysis.tables["density"]["ffa"], known["density"]["exact"], densities)
    assert np.abs(found).max() < 4

    broken = canonical.analyze(squeezed(samples, 0.9))
    for name in ("ffa", "llr", "histogram"):
        assert (
            np.abs(deviations(broken.tables["canonical"][name], known["canonical"]["exact"])).max()
            > 4
        )
        assert any("disagree" in text and name in text for text in broken.warnings)


def test_listed_lambdas_and_intervals_too_wide_for_straight_pieces():
    run = make_run([4, 4], 0.1, intervals=4, lambdas=[0, 3, 6, 9], estimators=["ffa"])
    table = tables(sample(run))["ffa"]
    assert table["ln_z"].total_error[8] < 1e-4
    assert np.abs(deviations(table, exact.solve(run).tables["canonical"]["exact"])).max() < 4


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["stratified", "metropolis"])
@pytest.mark.parametrize(
    ("mass", "edges"), [(0.001, 8), (0.2, [0, 0.01, 0.02, 2, 2.01, np.pi])], ids=["zero", "uneven"]
)
@pytest.mark.usefixtures("bent_intervals_resolved")
def test_a_density_with_a_near_zero_and_very_uneven_intervals(sampler, mass, edges):
    options = {"intervals": edges, "measurements": 1000, "estimators": ["ffa"], "sampler": sampler}
    run = make_run([4, 2], mass, **options)
    table = tables(sample(run))["ffa"]
    assert table["ln_z"].resolved[:4].all()
    assert np.abs(deviations(table, exact.solve(run).tables["canonical"]["exact"])).max() < 4


def test_a_bent_interval_asks_for_more_intervals_and_not_for_more_measurements():
    edges = [0, 0.01, 0.02, 2, 2.01, np.pi]
    run = make_run([4, 2], 0.2, intervals=edges, measurements=1000, estimators=["ffa"])
    found = canonical.analyze(sample(run))
    [reason] = [one for one in found.unresolved if one.section == "canonical"]
    assert reason.cause == "systematic" and "Double canonical.intervals" in reason.message
    table, known = found.tables["canonical"]["ffa"], exact.solve(run).tables["canonical"]["exact"]
    assert np.abs(deviations(table, known)).max() < 4


def test_the_search_of_llr_finds_the_slope_from_far_off(monkeypatch):
    run = make_run([4, 4], 0.5, intervals=8, lambdas=1, measurements=8000, estimators=["llr"])
    known = exact.solve(run).tables["density"]["exact"]
    slopes = -np.diff(known["ln_rho"].value) / np.diff(known["x"])
    monkeypatch.setattr(
        "dos_petsc.methods.canonical.sampling._Sampling._slopes", lambda *_: {None: 0 * slopes}
    )
    found = [chain.series["lam"][-1] for chain in sample(run).stages["main"]]
    assert found == pytest.approx(slopes, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_paper(seed):
    run = load_run(ROOT / "drivers/paper.toml", [f"seed={seed}"])
    analysis = canonical.analyze(sample(run))
    table, known = (
        analysis.tables["canonical"]["ffa"],
        exact.solve(run).tables["canonical"]["exact"],
    )
    ratios = np.exp(table["ln_z"].value - known["ln_z"].value)[:11]
    condensates = table["condensate"].value[:9] / known["condensate"].value[:9]
    print(seed, np.abs(ratios - 1).max(), np.abs(condensates - 1).max())
    assert ratios == pytest.approx(1, abs=5e-4)
    assert condensates == pytest.approx(1, abs=3e-6)
    assert np.abs(deviations(table, known)).max() < 4
    assert analysis.warnings == []


@pytest.mark.slow
def test_plain_sampling_of_the_paper_reaches_less_and_says_so():
    run = load_run(ROOT / "drivers/paper.toml", ["canonical.sampler=metropolis"])
    table = tables(sample(run))["ffa"]
    print(table["ln_z"].value, table["ln_z"].total_error)
    assert table["ln_z"].resolved[:4].all()
    assert not table["ln_z"].resolved[8:].any()
    assert np.abs(deviations(table, exact.solve(run).tables["canonical"]["exact"])).max() < 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "names", "flaw"),
    [("stratified", ["ffa", "llr"], 1 - 1e-7), ("metropolis", ["ffa", "llr", "histogram"], 0.96)],
)
@pytest.mark.usefixtures("bent_intervals_resolved")
def test_errors_are_honest_over_twenty_seeds(sampler, names, flaw):
    runs = [make_run([4, 4], 0.5, seed=s, estimators=names, sampler=sampler) for s in range(20)]
    known = exact.solve(runs[0]).tables["canonical"]["exact"]
    samples = [sample(run) for run in runs]
    sound, broken = map(tables, samples), (tables(squeezed(one, flaw)) for one in samples[:4])
    for results, honest in ((list(sound), True), (list(broken), False)):
        for name in names:
            found = np.concatenate([deviations(result[name], known) for result in results])
            print(sampler, name, honest, np.sqrt(np.mean(found**2)), np.abs(found).max())
            assert are_honest(found, 0.6, 1.4) is honest
