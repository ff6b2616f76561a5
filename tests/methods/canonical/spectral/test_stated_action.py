"""The Schwinger-Dyson test of a stored ensemble's action."""

import numpy as np
import pytest
from scipy import signal

import dos_petsc
from dos_petsc.io.gauge import write_links
from dos_petsc.io.runfile import load_run
from dos_petsc.io.store import ChainSamples
from dos_petsc.methods.canonical.estimators.spectral.stored import sampling
from dos_petsc.methods.canonical.estimators.spectral.stored.action_check import (
    check_action,
    significance,
)
from dos_petsc.stats import statistics
from support.cli import run_cli
from support.dense_spectral import random_links
from support.theories import quark, tables


def theory(mass=0.3, count=6, steps=2, rho=0.15, action="symanzik", shape=(4, 4), beta=1.0):
    quarks = [quark("light", mass, count), quark("strange", 0.8, 1, charge=0)]
    fermions = {"quarks": quarks, "stout_steps": steps, "stout_rho": rho}
    return tables(shape, fermions, {"field": "dynamic", "beta": beta, "action": action})


def save_ensemble(folder, run, files, theta=0.0):
    run = {name: table for name, table in run.items() if name != "canonical"}
    ensemble = {"measurements": 2 * files, "save_every": 2, "theta": theta}
    dos_petsc.run(run | {"ensemble": ensemble, "hmc": {"thermalization": 40}}, folder, report=False)
    return folder / "*/chain0.*"


def analyse(pattern, run, folder, theta=0.0):
    """The diagnostics of the test, and whether it warned."""
    gauge = run["gauge"] | {"field": "files", "files": str(pattern), "theta": theta}
    results = dos_petsc.run(run | {"gauge": gauge}, folder, report=False)
    found = dos_petsc.load_results(folder).analysis.diagnostics["schwinger_dyson"]
    return found, any("Schwinger-Dyson" in warning for warning in results.warnings)


def test_a_wrong_coupling_draws_a_warning_and_the_right_one_none(tmp_path):
    right = theory(shape=(2, 2), count=2, beta=2.0)
    pattern = save_ensemble(tmp_path / "hmc", right, 30)
    found, warned = analyse(pattern, right, tmp_path / "right")
    assert found["files"] == 30
    assert found["combined"] < 3
    assert not warned
    found, warned = analyse(pattern, theory(shape=(2, 2), count=2, beta=8.0), tmp_path / "wrong")
    assert found["pulls"]["plaquette"] > 4
    assert warned


def test_the_identities_are_those_of_the_stated_theta(tmp_path, monkeypatch):
    mus, residuals = [], sampling.residuals

    def recorded(system, stream):
        mus.extend(operator.mu for operator in system.operators)
        return residuals(system, stream)

    monkeypatch.setattr(sampling, "residuals", recorded)
    links = random_links((2, 2), np.random.default_rng(1), 0.1)
    write_links(tmp_path / "lat.1.h5", links, (2, 2), "hdf5")
    analyse(tmp_path / "lat.*", theory(shape=(2, 2)), tmp_path / "out", theta=0.4)
    assert mus == pytest.approx([0.2j, 0])


def test_what_is_not_tested_says_so_without_a_warning(tmp_path):
    for number in range(2):
        links = random_links((2, 2), np.random.default_rng(number), 0.1)
        write_links(tmp_path / f"lat.{number}.h5", links, (2, 2), "hdf5")
    run = theory(shape=(2, 2))
    found, warned = analyse(tmp_path / "lat.*", run, tmp_path / "few")
    assert "too few" in found["untested"]
    assert not warned
    del run["gauge"]["beta"]
    found, warned = analyse(tmp_path / "lat.*", run, tmp_path / "no beta")
    assert "gauge.beta is not given" in found["untested"]
    assert not warned


def test_files_that_were_measured_without_the_identities_are_passed_over():
    model, rng = load_run(theory()).model, np.random.default_rng(3)
    without = [ChainSamples({}, {"plaquette": np.ones(1)}, 1)] * 5
    assert "measured without" in check_action(model, without)[0]["untested"]
    later = [ChainSamples({}, {"schwinger_dyson_quarks": rng.normal(size=1)}, 1) for _ in range(20)]
    assert check_action(model, without + later)[0]["files"] == 20


def test_files_too_few_for_the_combination_still_show_a_gross_mistake():
    residuals = np.random.default_rng(4).normal(size=(7, 6, 1)) + 100
    series = [{f"schwinger_dyson_{k}": x for k, x in enumerate(row)} for row in residuals]
    found, warnings = check_action(
        load_run(theory()).model, [ChainSamples({}, s, 1) for s in series]
    )
    assert found["combined"] is None
    assert len(warnings) == 1


def false_alarms(replicas=150):
    """The share of autocorrelated series of mean zero that lie beyond two standard deviations."""
    rng = np.random.default_rng(1)
    noise = rng.normal(size=(replicas, 250, 4)) @ rng.normal(size=(4, 4))
    series = signal.lfilter([1], [1, -0.6], noise, axis=1)[:, 50:]
    return np.mean([significance(one) > 2 for one in series])


def test_the_significance_allows_for_autocorrelation():
    assert false_alarms() < 0.08


def test_a_significance_that_ignores_autocorrelation_fails_that_test(monkeypatch):
    mean = statistics.mean
    monkeypatch.setattr(statistics, "mean", lambda series: mean(series, independent=True))
    assert false_alarms(40) > 0.3


def test_a_combination_is_seen_that_no_single_series_shows():
    common, own = np.random.default_rng(2).normal(size=(2, 100))
    residuals = np.column_stack([common, common + 0.01 * (own + 1)])
    assert max(significance(residuals[:, [i]]) for i in range(2)) < 3
    assert significance(residuals) > 5


@pytest.fixture(scope="module")
def ensemble(tmp_path_factory):
    return save_ensemble(tmp_path_factory.mktemp("hmc"), theory(), 300, theta=0.4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "mistake",
    [{}, {"mass": 0.6}, {"count": 4}, {"rho": 0.05}, {"steps": 0}, {"action": "wilson"}],
    ids=str,
)
def test_each_wrongly_stated_parameter_draws_a_warning(ensemble, mistake, tmp_path):
    found, warned = analyse(ensemble, theory(**mistake), tmp_path, theta=0.4)
    print(mistake, found)
    assert warned == bool(mistake)


@pytest.mark.slow
def test_a_split_lattice_gives_the_same_residuals(tmp_path):
    for number in range(2):
        links = random_links((4, 8), np.random.default_rng(number), 0.3)
        write_links(tmp_path / f"lat.{number}.h5", links, (4, 8), "hdf5")
    path = tmp_path / "files.toml"
    path.write_text(
        "[lattice]\nshape = [4, 8]\n[fermions]\nmass = 0.3\nflavors = 0.5\nstout_steps = 1\n"
        'stout_rho = 0.1\n[gauge]\nfield = "files"\nfiles = "lat.*"\nbeta = 2.0\n[canonical]\n'
    )
    dos_petsc.run(path, tmp_path / "whole")
    assert "2 files are too few" in (tmp_path / "whole/report.html").read_text()
    options = "--set", "lattice.ranks=2", "--no-report"
    run_cli("run", str(path), "--output", str(tmp_path / "split"), *options, ranks=2)
    whole, split = (
        dos_petsc.read_samples(tmp_path / name).stages["main"][1].series
        for name in ("whole", "split")
    )
    names = [name for name in whole if name.startswith("schwinger_dyson_")]
    assert len(names) == 6
    for name in names:
        assert split[name] == pytest.approx(whole[name], rel=1e-4)
