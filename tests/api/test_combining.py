"""`analyze` of several folders: what it joins, what it refuses, and what it leaves alone."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import dos_petsc
from dos_petsc.errors import InputError
from dos_petsc.exact import solve
from dos_petsc.io.gauge import write_links
from dos_petsc.io.runfile import load_run
from dos_petsc.io.runfile.joining import joined_run
from dos_petsc.io.store import Samples
from dos_petsc.methods import analysis
from dos_petsc.methods.combining import combine
from support.canonical import deviations
from support.cli import run_cli
from support.dense_spectral import random_links
from support.mpi import ROOT

STORED = ROOT / "tests" / "stored" / "format1"
FREE = {"lattice": {"shape": [2, 2]}, "fermions": {"mass": 0.4}, "gauge": {"field": "free"}}
DYNAMIC = FREE | {"gauge": {"beta": 4.0}, "hmc": {"thermalization": 10}}


def sampled(folder, tables, **changes):
    dos_petsc.run(tables | changes, folder, report=False)
    return folder


def contents(*folders):
    return {path: path.read_bytes() for one in folders for path in one.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def free_runs(tmp_path_factory):
    """Two that differ in seed, intervals, length and estimators."""
    folder, common = tmp_path_factory.mktemp("free"), {"max_n": 2, "sampler": "metropolis"}
    names = ["ffa", "number", "llr", "histogram"]
    first = common | {"intervals": 2, "lambdas": 2, "measurements": 2000, "estimators": names}
    second = first | {"intervals": 3, "measurements": 3000, "estimators": [*names, "spectral"]}
    return [
        sampled(folder / "a", FREE, canonical=first),
        sampled(folder / "b", FREE, canonical=second | {"mu": [0.1]}, seed=2),
    ]


def test_every_estimator_joins_runs_with_other_intervals(free_runs, tmp_path):
    before = contents(*free_runs)
    results = dos_petsc.analyze(*free_runs, output=tmp_path / "both", report=False)
    assert contents(*free_runs) == before
    assert any("estimators spectral, which are left out" in text for text in results.warnings)
    exact = solve(results.run).tables
    for section, column in (("canonical", "ln_z"), ("density", "ln_rho")):
        found = results.estimates(section, column, "number")  # which has no noise on free links
        deviation = np.abs(found.value - exact[section]["exact"][column].value)
        assert (deviation <= found.total_error).all()
        assert found.total_error.max() < 1e-8
    for name in ("ffa", "llr", "histogram"):
        found = results.table("canonical", name)
        assert found["ln_z"].resolved.all()
        assert np.abs(deviations(found, exact["canonical"]["exact"])).max() < 4
        density = results.table("density", name)
        assert np.abs(deviations(density, exact["density"]["exact"], ["ln_rho"])).max() < 4
        alone = [dos_petsc.load_results(one).table("canonical", name) for one in free_runs]
        best = sum(one["ln_z"].error[1] ** -2 for one in alone) ** -0.5
        assert found["ln_z"].error[1] == pytest.approx(best, rel=0.25)
    loaded = dos_petsc.load_results(tmp_path / "both")
    origins = loaded.provenance["made_from"]
    assert [one["directory"] for one in origins] == list(map(str, free_runs))
    assert [one["run"]["seed"] for one in origins] == [1, 2] and loaded.run.canonical.mu == (0.1,)


@pytest.mark.slow
def test_the_command_changes_only_what_the_analysis_reads(free_runs, tmp_path):
    words = ["--set", "canonical.mu=[0.05]", "--set", "canonical.estimators=ffa", "--no-report"]
    run_cli("analyze", *free_runs, "--output", tmp_path, *words)
    at_mu = json.loads((tmp_path / "results.json").read_text())["grand_canonical"]
    assert list(at_mu) == ["ffa"] and [row["mu"] for row in at_mu["ffa"]] == [0.05]


def test_the_physics_and_the_sampling_cannot_be_set(free_runs, tmp_path):
    for override in ("fermions.mass=0.5", "canonical.intervals=5", "canonical.estimators=spectral"):
        with pytest.raises(InputError, match=f"--set {override.partition('=')[0]}: "):
            dos_petsc.analyze(free_runs, output=tmp_path, overrides=[override])


def test_runs_that_share_random_numbers_are_refused(free_runs, tmp_path):
    first = free_runs[0]
    (tmp_path / "link").symlink_to(first)
    shutil.copytree(first, tmp_path / "copy")
    for twin in (first, first / "samples.h5", tmp_path / "link", tmp_path / "copy"):
        with pytest.raises(InputError, match="random numbers"):
            dos_petsc.analyze(*free_runs, twin, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()
    runs = [load_run(DYNAMIC | {"gauge": {"beta": beta}, "canonical": {}}) for beta in (3, 4)]
    with pytest.raises(InputError, match="both have seed = 1"):
        combine({str(number): Samples(run, {}) for number, run in enumerate(runs)})


def test_the_output_destroys_nothing(free_runs, tmp_path):
    (tmp_path / "canonical.csv").write_text("mine")
    for output, reason in [(None, "--output"), (free_runs[1], "sampled run"), (tmp_path, "csv")]:
        with pytest.raises(InputError, match=reason):
            dos_petsc.analyze(free_runs, output=output)
    assert (tmp_path / "canonical.csv").read_text() == "mine"
    only = {"overrides": ["canonical.estimators=histogram"], "report": False}
    for _ in range(2):
        dos_petsc.analyze(free_runs[0], output=tmp_path / "out", **only)
    with pytest.raises(InputError, match="made from other folders"):
        dos_petsc.analyze(*free_runs, tmp_path / "out", output=tmp_path / "out")


@pytest.mark.parametrize(
    ("method", "change"),
    [
        ("canonical", "fermions.mass=0.5"),
        ("canonical", "fermions.stout_steps=1"),
        ("canonical", "lattice.shape=[4,2]"),
        ("canonical", "gauge.action=symanzik"),
        ("canonical", "canonical.estimators=llr"),
        ("ensemble", "gauge.beta=5"),
        ("ensemble", "ensemble.theta=0.1"),
        ("grand_canonical", "grand_canonical.mu=0.2"),
        ("grand_canonical", "grand_canonical.split=direct"),
    ],
)
def test_other_physics_is_refused_by_the_key(method, change):
    tables = DYNAMIC | {method: {"mu": 0.1} if method == "grand_canonical" else {}}
    harmless = ["seed=2", "hmc.length=0.5", "gauge.start=hot", f"{method}.measurements=7"]
    runs = {"a": load_run(tables), "b": load_run(tables, harmless)}
    assert joined_run(runs) == runs["a"]
    with pytest.raises(InputError, match=change.partition("=")[0]):
        joined_run(runs | {"c": load_run(tables, [change])})


def test_the_couplings_of_all_runs_are_sampled_and_reported():
    tables = DYNAMIC | {"canonical": {}}
    listed = load_run(tables, ["gauge.beta=[5,3]", "canonical.report_beta=[3.5]"])
    run = joined_run({"a": load_run(tables), "b": listed})
    assert run.model.couplings.values == (3, 4, 5) and run.report_couplings == (3.5, 4)
    assert joined_run({"a": load_run(tables), "b": load_run(tables)}).report_couplings is None


def test_stored_files_split_over_runs_give_the_result_of_one_run(tmp_path):
    rng = np.random.default_rng(1)
    for number in range(10):
        write_links(tmp_path / f"lat.{number}.h5", random_links((2, 2), rng, 0.1), (2, 2), "hdf5")
    whole, even, odd = (
        sampled(
            tmp_path / f"run{place}",
            FREE | {"canonical": {"max_n": 3}},
            gauge={"field": "files", "files": str(tmp_path / f"lat.{digits}.h5")},
        )
        for place, digits in enumerate(["?", "[02468]", "[13579]"])
    )
    found = dos_petsc.analyze(odd, even, output=tmp_path / "out", report=False)
    ours, theirs = (
        x.estimates("canonical", "ln_z") for x in (found, dos_petsc.load_results(whole))
    )
    assert ours.resolved.all() and np.array_equal(ours.covariance, theirs.covariance)
    with pytest.raises(InputError, match="the same gauge field"):
        dos_petsc.analyze(whole, odd, output=tmp_path / "out", report=False)


@pytest.mark.parametrize("name", ["canonical", "ensemble", "grand_canonical", "stopped/canonical"])
def test_a_released_store_beside_itself_has_its_values_and_smaller_errors(name):
    """The seed is forged, which no user can do. Unfinished runs join as they are."""
    one = dos_petsc.read_samples(STORED / name)
    twin = replace(one, run=one.run.model_copy(update={"seed": one.run.seed + 1}))
    both, warnings = combine({"a": one, "b": twin})
    assert both.finished == one.finished == (not warnings)
    alone, joined = analysis.analyze(one), analysis.analyze(both)
    assert joined.tables.keys() == alone.tables.keys()
    if name == "ensemble":
        a, b = (x.summaries["ensemble"]["plaquette"] for x in (alone, joined))
        assert b.value == pytest.approx(a.value) and b.error < 0.75 * a.error


@pytest.mark.slow
def test_grand_canonical_runs_with_other_intervals(tmp_path):
    table = {"mu": 0.2, "x_max": 3.0, "lambdas": [0.0, 3.0], "measurements": 300}
    folders = [
        sampled(
            tmp_path / str(seed),
            FREE | {"lattice": {"shape": [4]}, "hmc": {"thermalization": 0}},
            seed=seed,
            grand_canonical=table | {"intervals": seed},
        )
        for seed in (2, 3)
    ]
    results = dos_petsc.analyze(folders, output=tmp_path / "out", report=False)
    phase = results.estimates("grand_canonical", "phase")
    parts = [dos_petsc.load_results(x).estimates("grand_canonical", "phase") for x in folders]
    assert phase.value == pytest.approx(0.4 * parts[0].value + 0.6 * parts[1].value)
    assert phase.error == pytest.approx(np.hypot(0.4 * parts[0].error, 0.6 * parts[1].error))
    exact = solve(results.run).tables["grand_canonical"]["exact"]["phase"].value
    assert abs(phase.value - exact) < 4 * phase.total_error
