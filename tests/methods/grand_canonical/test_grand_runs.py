"""Whole grand canonical runs."""

import re

import numpy as np
import pytest

import dos_petsc
from dos_petsc.cli.tables import show_results
from dos_petsc.errors import InputError
from dos_petsc.exact.grand_canonical import solve
from dos_petsc.io.runfile import load_run
from dos_petsc.io.store import read_samples
from dos_petsc.methods.analysis import analyze
from dos_petsc.methods.grand_canonical import sampling as grand_canonical
from dos_petsc.methods.grand_canonical import surface
from dos_petsc.report.findings import Findings
from dos_petsc.stats import statistics
from support.cli import run_cli
from support.grand import pull, run_file
from support.grand_references import DECONFINED, FREE, ONE_DIMENSION, TWO_DIMENSIONS
from support.mpi import ROOT

SHORT = {"thermalization": 40}


def run(tables, folder):
    """The analysis, and its one row at real mu."""
    analysis = dos_petsc.run(tables, folder, report=False).analysis
    return analysis, analysis.tables["grand_canonical"]["ffa"]


def exact_pulls(tables, analysis):
    """Each observable, and each step of ln rho, against the closed form."""
    density = analysis.tables["density"]["ffa"]
    exact = solve(load_run(tables), density["x"]).tables
    row, wanted = analysis.tables["grand_canonical"]["ffa"], exact["grand_canonical"]["exact"]
    pulls = {name: pull(row[name], wanted[name].value)[0] for name in wanted if name != "mu"}
    ln_rho = density["ln_rho"]
    steps = np.diff(np.eye(len(ln_rho.value)), axis=0)
    misses = steps @ (ln_rho.value - exact["density"]["exact"]["ln_rho"].value)
    errors = np.hypot(
        np.sqrt(np.diag(steps @ ln_rho.covariance @ steps.T)), steps @ ln_rho.systematic
    )
    return pulls | {f"step {i}": value for i, value in enumerate(misses / errors)}


def worst(pulls):
    return np.abs(list(pulls.values())).max()


def small_free_run(mu=0.3, seed=1, measurements=320):
    table = {"intervals": 4, "lambdas": 1, "measurements": measurements}
    return run_file([2, 4], 0.6, mu, "free", flavors=1, seed=seed, **table)


@pytest.fixture
def short_warmup(monkeypatch):
    monkeypatch.setattr(grand_canonical, "LEAST_WARMUP", 16)


def test_a_run_plans_itself_and_can_be_extended(tmp_path, short_warmup):
    run(small_free_run(-0.3, measurements=100), tmp_path / "extended")
    tables = small_free_run(-0.3)
    (analysis, row), (_, whole) = (run(tables, tmp_path / name) for name in ("extended", "whole"))
    assert list(read_samples(tmp_path / "whole").stages) == ["pilot", "scouts", "main"]
    assert row["phase"].value == whole["phase"].value
    assert -13 < analysis.tables["density"]["ffa"]["ln_rho"].value[-1] < -7
    assert worst(exact_pulls(tables, analysis)) < 4
    assert row["quark_number"].value < 0


def sampled_pull(tables, folder):
    """The worst of the density and the phase. On free links the observables are not sampled."""
    pulls = exact_pulls(tables, run(tables, folder)[0])
    return worst({name: pulls[name] for name in pulls.keys() - {"quark_number", "condensate"}})


@pytest.mark.parametrize("broken", [False, True])
def test_a_free_run_has_the_exact_density_and_phase(broken, tmp_path, short_warmup, monkeypatch):
    """The twin's accept step leaves out the steps off the surface of constant X and back."""
    if broken:
        monkeypatch.setattr(surface, "_ln_ratio", lambda line, on, off, spring: 0 * on)
    table = {"intervals": [0, 1.5, 3, 8], "lambdas": [1.0], "measurements": 640}
    found = sampled_pull(run_file([4], 0.5, 0.4, "free", flavors=1, **table), tmp_path)
    assert 5 < found < np.inf if broken else found < 4


def test_free_observables_are_labelled_as_traces(tmp_path, short_warmup, capsys):
    table = {"intervals": [0, 1, 3, 8], "lambdas": [1.0], "measurements": 160}
    results = dos_petsc.run(run_file([4], 0.5, 0.2, "free", **table), tmp_path, report=False)
    show_results(results, None)
    shown = dict(re.findall(r"grand_canonical, by (.*)\n(.*)", capsys.readouterr().out))
    assert {name: head.split() for name, head in shown.items()} == {
        "ffa": ["mu", "phase"],
        "trace": ["mu", "quark_number", "condensate"],
    }
    findings = Findings(results.run, results.analysis)
    assert list(findings.measured("grand_canonical", "condensate")) == ["trace"]
    stored = dos_petsc.load_results(tmp_path)
    trace = stored.estimates("grand_canonical", "condensate", "trace").value
    for estimator in ("ffa", None):
        assert stored.estimates("grand_canonical", "condensate", estimator).value == trace


def test_free_traces_outlive_the_phase(tmp_path, short_warmup):
    table = {"split": "direct", "intervals": [0, 10, 20], "lambdas": [0.0], "measurements": 32}
    tables = run_file([4], 0.1, 0.05, "free", **table)
    analysis, row = run(tables, tmp_path)
    assert not row["phase"].resolved[0]
    exact = solve(load_run(tables)).tables["grand_canonical"]["exact"]["condensate"]
    assert abs(pull(analysis.tables["grand_canonical"]["trace"]["condensate"], exact.value)) < 4


def test_given_edges_and_lambdas_need_no_pilot(tmp_path, short_warmup):
    table = {"intervals": [0, 1, 3, 8], "lambdas": [0.5, 2.0], "measurements": 320}
    tables = run_file([4], 0.5, 0.2, "free", flavors=3, **table)
    analysis, _ = run(tables, tmp_path)
    assert list(read_samples(tmp_path).stages) == ["main"]
    assert analysis.tables["density"]["ffa"]["x"].tolist() == [0, 1, 3, 8]
    assert worst(exact_pulls(tables, analysis)) < 4


@pytest.mark.parametrize(
    "tables",
    [
        run_file([4], 0.5, 0.0, hmc=SHORT, lambdas=1, measurements=150),
        run_file([4, 2], 0.5, 0.3, "free", lambdas=1, measurements=50),
    ],
)
def test_where_x_vanishes_the_phase_is_one(tables, tmp_path):
    analysis, row = run(tables, tmp_path)
    exact = solve(load_run(tables)).tables["grand_canonical"]["exact"]
    assert "density" not in analysis.tables
    assert row["phase"].value == pytest.approx(1, abs=1e-12)
    for name in ("condensate", "quark_number"):
        assert abs(pull(row[name], exact[name].value)) < 4


def test_a_mu_beyond_the_safe_range_is_refused(tmp_path):
    changes = ["--set", "grand_canonical.mu=0.5", "--output", tmp_path]
    message = run_cli("run", ROOT / "drivers/grand_free_lost.toml", *changes, status=2).stderr
    for part in ("not positive definite", "-0.268", "0.0998", "[canonical]"):
        assert part in message
    assert "Traceback" not in message


def test_sampled_fields_are_checked_too(tmp_path):
    """On the cold start the lowest eigenvalue is m - sinh(mu) / sqrt(2), which is positive."""
    with pytest.raises(InputError, match="not positive definite on a sampled field"):
        run(run_file([4], 0.3, 0.38, split="direct"), tmp_path)


def test_free_fields_may_go_beyond_the_certain_range(tmp_path, short_warmup):
    tables = run_file([4], 0.3, 0.31, "free", intervals=4, lambdas=1, measurements=320)
    assert worst(exact_pulls(tables, run(tables, tmp_path)[0])) < 4


@pytest.mark.slow
@pytest.mark.parametrize("case", FREE)
def test_free_references(case, tmp_path):
    table = {"x_max": max(case.ln_rho), "intervals": 16, "lambdas": 1, "measurements": 1200}
    tables = run_file(case.shape, case.mass, case.mu, "free", split=case.split, **table)
    analysis, row = run(tables, tmp_path)
    ln_rho, rows = analysis.tables["density"]["ffa"]["ln_rho"], [1, 2, 4, 8, 16]
    errors = ln_rho.total_error[rows]
    assert np.all(np.abs(ln_rho.value[rows] - list(case.ln_rho.values())) < 4 * errors)
    assert errors.max() < 0.3
    if case.phase > 0.01:
        assert abs(pull(row["phase"], case.phase)) < 4
        assert row["phase"].total_error < 0.1 * case.phase
    else:
        assert not row["phase"].resolved[0]
        assert not row["condensate"].resolved[0]


def short_table(measurements):
    return {"hmc": SHORT, "intervals": 5, "lambdas": 1, "measurements": measurements}


@pytest.mark.slow
@pytest.mark.parametrize(("case", "sign"), list(zip(ONE_DIMENSION, (1, -1, 1), strict=True)))
def test_one_dimensional_references(case, sign, tmp_path):
    _, row = run(run_file([4], case.mass, sign * case.mu, **short_table(700)), tmp_path)
    assert abs(pull(row["phase"], case.phase["even-odd"])) < 4
    assert abs(pull(row["quark_number"], sign * case.quark_number)) < 4
    assert abs(pull(row["condensate"], case.condensate)) < 4
    assert row["condensate"].total_error < 0.05 * -case.condensate


@pytest.mark.slow
def test_two_dimensional_reference(tmp_path):
    _, row = run(run_file([4, 4], 0.5, 0.2, beta=3.0, **short_table(400)), tmp_path)
    for name, reference in TWO_DIMENSIONS.items():
        assert abs(pull(row[name], *reference)) < 4
    assert row["condensate"].total_error < 0.02 * 4.09


@pytest.mark.slow
def test_mu_zero_is_the_plain_ensemble(tmp_path):
    tables = run_file([4, 4], 0.5, 0.0, beta=3.0, hmc=SHORT, lambdas=2, measurements=600)
    _, row = run(tables, tmp_path / "grand")
    del tables["grand_canonical"]
    tables["ensemble"] = {"measurements": 1500}
    plain = dos_petsc.run(tables, tmp_path / "plain", report=False).analysis.summaries["ensemble"]
    for name in ("condensate", "plaquette"):
        assert abs(pull(row[name], plain[name].value, plain[name].error)) < 4


def small_dynamic_run(seed):
    table = {"intervals": [0, 1.5, 3.5, 9], "lambdas": [0.7], "measurements": 250}
    return run_file([4], 0.5, 0.3, seed=seed, hmc=SHORT, **table)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "sampled"),
    [(small_free_run, ["phase"]), (small_dynamic_run, ["phase", "condensate", "quark_number"])],
)
def test_errors_are_honest_over_twenty_seeds(make, sampled, tmp_path):
    runs = [make(seed=seed) for seed in range(20)]
    found = [exact_pulls(tables, run(tables, tmp_path / str(tables["seed"]))[0]) for tables in runs]
    steps = [name for name in found[0] if name.startswith("step")]
    for names in (*([name] for name in sampled), steps):
        pulls = np.array([[one[name] for name in names] for one in found])
        assert np.abs(pulls).max() < 5
        # The covariance of many moments from a short chain makes errors up to 1.25 times too large.
        scatter = 3 / np.sqrt(2 * pulls.size)
        assert (1 - scatter) / 1.25 < np.sqrt(np.mean(pulls**2)) < 1 + scatter


@pytest.mark.slow
def test_errors_are_honest_over_forty_seeds_in_two_dimensions(tmp_path, monkeypatch):
    """Complex Polyakov loops are rare here. The twin's errors leave out the autocorrelation."""
    table = {"intervals": [0, 1.2, 2.8, 5.5], "lambdas": [1.6], "measurements": 400}
    for seed in range(40):
        tables = run_file([4, 2], 0.5, 0.2, beta=10.0, seed=seed, hmc=SHORT, **table)
        run(tables, tmp_path / str(seed))
    check_forty_seeds(tmp_path, monkeypatch)


def check_forty_seeds(folder, monkeypatch):
    def pulls():
        found = [analyze(read_samples(folder / str(seed))) for seed in range(40)]
        rows = [one.tables["grand_canonical"]["ffa"] for one in found]
        return np.array([[pull(r[k], *v)[0] for k, v in DECONFINED.items()] for r in rows])

    sound, scatter = pulls(), 1 / np.sqrt(2 * 40)
    print("spreads", np.sqrt(np.mean(sound**2, axis=0)), "means", sound.mean(axis=0))
    assert np.sqrt(np.mean(sound**2, axis=0)) == pytest.approx(1, abs=3 * scatter)
    assert np.abs(sound.mean(axis=0)).max() < 3 / np.sqrt(40)
    assert np.abs(sound).max() < 4
    monkeypatch.setattr(statistics, "_window", lambda bins: 0)
    twin = np.sqrt(np.mean(pulls() ** 2, axis=0))
    print("twin", twin)
    assert 1 + 3 * scatter < twin.max() < np.inf
