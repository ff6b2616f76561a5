"""Canonical runs with dynamic links against one-dimensional QCD and dense determinants in two."""

from contextlib import closing

import numpy as np
import pytest

from dos_petsc import exact
from dos_petsc.io.runfile import load_run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.methods.canonical import analysis as canonical
from dos_petsc.methods.canonical.dynamic_chain import DynamicChain
from support.canonical import deviations, make_run, sample, squeezed, tables
from support.mpi import ROOT
from support.restricted import are_honest

# 6 × 2 at beta = 4, m = 0.2, two flavours, from dense determinants: N = 0, 3, 6, 9, with errors.
DENSE = {
    "ln_z": [(0, 0), (-0.338341, 0.000765), (-1.302322, 0.001306), (-2.843076, 0.001539)],
    "condensate": [(-1.842507, 0.004124), (-1.774641, 0.003303), (-1.638568, 0.002601),
                   (-1.47384, 0.002079)],
    "plaquette": [(0.417784, 0.00061), (0.41849, 0.000592), (0.418444, 0.000586),
                  (0.416634, 0.000587)],
}  # fmt: skip


def worst_against_dense(table):
    worst = 0.0
    for name, rows in DENSE.items():
        value, error = np.array(rows).T
        combined = np.hypot(table[name].total_error, error) + 1e-12
        resolved = table[name].resolved
        assert resolved[:2].all()
        worst = max(worst, (np.abs(table[name].value - value) / combined)[resolved].max())
    return worst


@pytest.mark.usefixtures("bent_intervals_resolved")
def test_one_dimension_with_three_flavours_agrees_and_a_broken_sampler_does_not():
    options = {"intervals": 2, "lambdas": 2, "measurements": 400, "estimators": ["ffa"]}
    run = make_run([2], 0.2, "dynamic", flavors=3, **options)
    samples, known = sample(run), exact.solve(run).tables["canonical"]["exact"]
    table = tables(samples)["ffa"]
    assert list(table["n"]) == [0, 3, 6, 9]
    assert table["ln_z"].resolved[1]
    assert "plaquette" not in table
    assert np.abs(deviations(table, known)).max() < 4
    assert np.abs(deviations(tables(squeezed(samples, 0.7))["ffa"], known)).max() > 4


@pytest.mark.parametrize("field", ["dynamic", "free"])
def test_every_kind_of_chain_goes_on_from_its_state(field):
    options = {"intervals": 1, "lambdas": 1, "measurements": 6}
    if field == "free":
        options["sampler"] = "metropolis"
    names = ["ffa", "number", "spectral", "llr", "histogram"]
    run = make_run([2, 2], 0.5, field, thermalization=2, estimators=names, **options)
    unbroken, resumed = sample(run).stages, sample(run, remake_at=4).stages
    assert {"main", "llr", "histogram"} <= unbroken.keys()
    skipped = {"seconds"} | ({"spectral_plaquette"} if field == "free" else set())  # NaN there
    for stage, [chain] in unbroken.items():
        assert "theta" in chain.series
        for name in chain.series.keys() - skipped:
            assert np.array_equal(chain.series[name], resumed[stage][0].series[name]), name


def test_a_chain_samples_at_the_lambda_that_it_was_last_given():
    """The search of `llr` changes λ between steps, and records what the chain says it is."""
    run = make_run([2], 0.5, "dynamic", thermalization=0)

    def angles(first, then):
        window = {"lower": 0.0, "upper": 1.0, "lam": first}
        with closing(DynamicChain(Lattice((2,)), run, 0, window, frozenset())) as chain:
            chain.lam = then
            return [chain.step(index)["theta"] for index in range(4)]

    assert angles(-3.0, 3.0) == angles(3.0, 3.0) != angles(-3.0, -3.0)


@pytest.mark.slow
@pytest.mark.parametrize(("names", "count"), [(["ffa", "llr"], 400), (["histogram"], 800)])
@pytest.mark.usefixtures("bent_intervals_resolved")
def test_errors_are_honest_in_one_dimension_over_twenty_seeds(names, count):
    # The condensate has a skewness of -10 here. One chain of 1600 samples, which may miss that
    # tail, was seen 5.3 errors off; independent samples of that number also stray beyond 4.
    options = {"intervals": 2, "lambdas": 2, "measurements": count, "estimators": names}
    runs = [make_run([4], 0.05, "dynamic", seed=seed, **options) for seed in range(20)]
    known = exact.solve(runs[0]).tables["canonical"]["exact"]
    samples = [sample(run) for run in runs]
    sound, broken = map(tables, samples), (tables(squeezed(one, 0.85)) for one in samples)
    for results, honest in ((list(sound), True), (list(broken), False)):
        for name in names:
            found = np.concatenate([deviations(result[name], known) for result in results])
            print(
                name,
                honest,
                len(found),
                found.mean(),
                np.sqrt(np.mean(found**2)),
                np.abs(found).max(),
            )
            assert are_honest(found, 0.6, 1.4) is honest


@pytest.mark.slow
@pytest.mark.usefixtures("bent_intervals_resolved")
def test_all_five_estimators_agree_with_dense_determinants_in_two_dimensions():
    overrides = ["canonical.estimators=ffa,number,spectral,llr,histogram", "hmc.thermalization=100"]
    overrides += ["canonical.intervals=4", "canonical.lambdas=2", "canonical.measurements=700"]
    samples = sample(load_run(ROOT / "drivers/qcd2d.toml", overrides))
    analysis = canonical.analyze(samples)
    found = analysis.tables["canonical"]
    for name, table in found.items():
        print(name, table["ln_z"].value, table["ln_z"].total_error, worst_against_dense(table))
        assert table["ln_z"].resolved[:3].all()
        assert worst_against_dense(table) < 4
    assert found["number"]["ln_z"].error[2] < found["ffa"]["ln_z"].error[2] / 3
    assert not any("disagree" in text for text in analysis.warnings)
    broken = tables(squeezed(samples, 0.85))
    assert all(worst_against_dense(broken[name]) > 4 for name in ("ffa", "llr", "histogram"))
