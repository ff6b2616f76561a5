"""Whole runs of the four-fermi models: against closed forms, other programs and identities."""

import json
import re
import runpy

import numpy as np
import pytest

import dos_petsc
from dos_petsc import InputError, read_samples, solve_exactly
from dos_petsc.actions.auxiliary import CosineAction, GaussianAction
from dos_petsc.io.runfile.schema import ESTIMATORS
from support.cli import run_cli
from support.comparisons import assert_close
from support.four_fermi import MODELS, REFERENCES, dense_dirac, tables
from support.mpi import ROOT, run_python
from support.theories import quark

HMC = {"hmc": {"thermalization": 30}}
SPECTRAL_ALONE = {"chains": 1, "spectral_every": 1, "max_n": 3}


def analysed(run, folder, **more):
    return dos_petsc.run(HMC | run, folder, report=False, **more).analysis


def pulls(found, values, errors=0.0):
    """(found − values) in errors, for the resolved rows, of which there must be some."""
    rows = min(len(found.value), np.size(values))
    resolved = found.resolved[:rows]
    assert resolved.any()
    error = np.hypot(found.total_error[:rows], np.resize(errors, rows)) + 1e-8
    return np.abs((found.value[:rows] - np.ravel(values)[:rows]) / error)[resolved]


@pytest.mark.parametrize(("charge", "power"), [(1, 0.5), (-2, 3)])
def test_the_average_over_phases_leaves_no_noise_in_one_dimension(tmp_path, charge, power):
    method = SPECTRAL_ALONE | {"measurements": 60, "max_n": 3 * abs(charge)}
    run = tables("thirring", (6,), 0.7, 1.0, canonical=method | {"report_coupling": [0.7, 0.6]})
    run["fermions"] = {"quarks": [quark("a", 0.4, power, charge)]}
    found = analysed(run, tmp_path).tables["canonical"]["spectral"]
    exact = solve_exactly(run).analysis.tables["canonical"]["exact"]
    positive = exact["ln_z"].resolved
    assert_close(found["ln_z"].value[positive], exact["ln_z"].value[positive], atol=1e-8)
    for name in ("condensate", "auxiliary"):
        assert_close(found[name].value, exact[name].value, atol=1e-8)


def test_users_observables_are_not_averaged_over_phases(tmp_path):
    """A copy of `auxiliary` has its mean, but keeps the sign problem, and so ends earlier."""
    run = tables("thirring", (4,), 0.5, 0.5, canonical=SPECTRAL_ALONE | {"measurements": 500})
    observables = {"cosine": lambda field: field.links.real.mean()}
    table = analysed(run, tmp_path, observables=observables).tables["canonical"]["spectral"]
    assert table["cosine"].resolved.tolist() == [True, True, False]
    assert pulls(table["cosine"], REFERENCES["thirring 4"]["canonical"]["auxiliary"][0]).max() < 4


def test_an_observable_that_conjugation_changes_is_refused(tmp_path):
    run = tables("thirring", (2, 2), 0.5, 0.5, canonical=SPECTRAL_ALONE | {"measurements": 5})
    with pytest.raises(InputError, match="conjugating all links"):
        analysed(run, tmp_path, observables={"sine": lambda field: field.links.imag.mean()})


@pytest.mark.parametrize("broken", [False, True])
@pytest.mark.parametrize(
    ("name", "action"), [("thirring 4x4", CosineAction), ("gross-neveu 4x4", GaussianAction)]
)
def test_a_short_run_against_the_reference(tmp_path, monkeypatch, name, action, broken):
    if broken:  # the field is sampled at 1.5 times the coupling
        make = action.__init__
        monkeypatch.setattr(action, "__init__", lambda self, f, g: make(self, f, 1.5 * g))
    case = REFERENCES[name]
    run = case["run"] | {"canonical": SPECTRAL_ALONE | {"measurements": 100 if broken else 250}}
    table = analysed(run, tmp_path).tables["canonical"]["spectral"]
    assert table["ln_z"].resolved[1]
    worst = max(pulls(table[key], *wanted).max() for key, wanted in case["canonical"].items())
    assert (worst < 4) != broken


SHORT = {"intervals": 2, "lambdas": [0.5], "measurements": 4}
METHODS = {
    "ensemble": {"ensemble": {"theta": 2.7, "measurements": 4}},
    "canonical": {"canonical": SHORT | {"estimators": ["ffa", "number", "spectral"]}},
    "noise": {"canonical": SHORT | {"estimators": ["number"]}, "petsc": {"trace_method": "volume"}},
    "grand_canonical": {"grand_canonical": SHORT | {"mu": 0.2, "x_max": 1}},
}
CASES = [(m, name) for m in MODELS for name in METHODS if m == "thirring" or "grand" not in name]


def short_run(model, name, shape=(4, 6)):
    hmc = {"steps": 3, "length": 0.5, "thermalization": 1}
    return tables(model, shape, 0.3, 0.6, hmc=hmc, **METHODS[name])


def assert_same_series(folder, other, tolerance):
    for one, two in zip(*(read_samples(f).stages["main"] for f in (folder, other)), strict=True):
        assert one.series.keys() == two.series.keys() > {"auxiliary"}
        for key in one.series.keys() - {"seconds"}:
            pair = [chain.series[key].astype(complex) for chain in (one, two)]
            if key == "delta_h":  # It is infinite where a trajectory has diverged.
                pair = [rows.real.clip(max=10) for rows in pair]
            if key.startswith("spectral_"):  # The modes come in no fixed order.
                pair = [rows.real.reshape(len(rows), -1).sum(axis=1) for rows in pair]
            assert_close(*pair, rtol=tolerance, atol=tolerance, err_msg=key)


@pytest.mark.parametrize(("model", "name"), [case for case in CASES if case[1] != "noise"])
def test_a_continued_run_repeats_an_unbroken_one(tmp_path, model, name):
    run = short_run(model, name, (4, 2))
    dos_petsc.run(run, tmp_path / "whole", report=False)
    dos_petsc.run(run, tmp_path / "parts", overrides=[f"{name}.measurements=2"], report=False)
    dos_petsc.run(run, tmp_path / "parts", report=False)
    assert_same_series(tmp_path / "whole", tmp_path / "parts", 1e-15)


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "grid"), [(2, [1, 2]), (4, [2, 2])])
def test_split_lattices(tmp_path, ranks, grid):
    runs = {" ".join(case): short_run(*case) for case in CASES}
    runs["winding"] = short_run("thirring", "noise") | {"petsc": {"trace_method": "winding"}}
    split = {key: run | {"lattice": run["lattice"] | {"grid": grid}} for key, run in runs.items()}
    program = """
        import json, sys, dos_petsc
        for name, run in json.loads(sys.argv[1]).items():
            dos_petsc.run(run, "split " + name, report=False)
    """
    run_python(program, json.dumps(split), ranks=ranks, cwd=tmp_path, timeout=900)
    for key, run in runs.items():
        dos_petsc.run(run, tmp_path / key, report=False)
        assert_same_series(tmp_path / key, tmp_path / f"split {key}", 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", REFERENCES)
def test_every_estimator_against_the_reference(tmp_path, name):
    case = REFERENCES[name]
    method = {"intervals": 4, "lambdas": 2, "measurements": 700, "max_n": 4, "mu": [case["mu"]]}
    found = analysed(case["run"] | {"canonical": method | {"estimators": ESTIMATORS}}, tmp_path)
    for estimator in ESTIMATORS:
        table = found.tables["canonical"][estimator]
        for key, wanted in case["canonical"].items():
            assert pulls(table[key], *wanted).max() < 4, (estimator, key)
    table = found.tables["canonical"]["spectral"]
    assert table["ln_z"].resolved.all()
    for key, wanted in case["grand_canonical"].items():
        assert pulls(found.tables["grand_canonical"]["spectral"][key], *wanted).max() < 4, key
    if name.startswith("gross"):
        factor = -case["run"]["four_fermi"]["coupling"]
        condensate = table["condensate"]
        assert (
            pulls(table["auxiliary"], factor * condensate.value, factor * condensate.error).max()
            < 4
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["thirring 4", "thirring 4x4"])
def test_the_grand_canonical_method_against_the_reference(tmp_path, name):
    case = REFERENCES[name]
    method = {"mu": case["mu"], "intervals": 8, "lambdas": 2, "measurements": 400}
    run = case["run"] | {"grand_canonical": method, "hmc": {"thermalization": 80}}
    found = analysed(run, tmp_path)
    table, wanted = found.tables["grand_canonical"]["ffa"], dict(case["grand_canonical"])
    if name == "thirring 4":
        exact = solve_exactly(run).analysis.tables["grand_canonical"]["exact"]
        wanted["phase"] = exact["phase"].value[0], 0.0
    for key, (value, error) in wanted.items():
        assert pulls(table[key], value, error).max() < 4, key


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "name"), [("thirring", "grand_canonical"), ("gross-neveu", "canonical")]
)
def test_nothing_speaks_of_gauge_theories(tmp_path, model, name):
    run = short_run(model, name, (4, 2))
    run[name] = run[name] | {"measurements": 60, "mu": 0.1}
    lines = [f"{table}.{key} = {json.dumps(v)}" for table in run for key, v in run[table].items()]
    (tmp_path / "run.toml").write_text("\n".join(lines))
    done = run_cli("run", tmp_path / "run.toml", "--output", tmp_path / "out")
    texts = [done.stdout, done.stderr, *(path.name for path in (tmp_path / "out").rglob("*"))]
    for path in (tmp_path / "out").glob("*"):
        if path.suffix in (".html", ".json", ".csv"):
            texts.append(re.sub(r'data:[^"]+', "", path.read_text()))
    text = " ".join(texts).replace(str(tmp_path), "").lower()
    assert "auxiliary field" in text
    assert re.findall(r".{0,30}(?:plaquette|baryon|polyakov|gauge|centre move).{0,30}", text) == []


@pytest.mark.slow
def test_sigma_approaches_the_gap_equation(tmp_path):
    shape, mass = (4, 4), 0.1
    limit = runpy.run_path(str(ROOT / "drivers/four_fermi/many_flavours.py"))["ManyFlavours"](
        shape, 0.6, mass
    )
    (gap,) = limit.at_mu(np.zeros(1))
    d = dense_dirac(shape, np.full(16, mass + gap), 0.0)
    assert gap == pytest.approx(0.6 * np.linalg.inv(d).trace().real / 16, abs=2e-4)
    shortfalls = []
    for power in (4, 32):
        run = tables(
            "gross-neveu", shape, 0.6 / power, mass, power, ensemble={"measurements": 1200}
        )
        sigma = analysed(run, tmp_path / str(power)).summaries["ensemble"]["auxiliary"]
        shortfalls.append((gap - sigma.value[0], sigma.error[0]))
    (few, few_error), (many, many_error) = shortfalls
    assert few > 4 * few_error
    assert abs(many) < few / 4 + 4 * many_error < few


@pytest.mark.slow
def test_the_study(tmp_path):
    done = run_python(
        ROOT / "drivers/four_fermi/four_fermi.py", tmp_path, "--effort", 0.02, timeout=1800
    )
    assert "gap equation" in done.stdout
    assert {path.stem for path in tmp_path.glob("*.png")} == {"thirring", "gross_neveu", "flavours"}
