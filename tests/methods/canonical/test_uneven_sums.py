"""Sums with unequal charges or roots, whose Z_N dip or change sign, against closed forms."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from dos_petsc import exact
from dos_petsc.estimates import Estimates
from dos_petsc.io.runfile import load_run
from dos_petsc.methods.canonical import compare
from dos_petsc.methods.canonical.analysis import analyze
from dos_petsc.methods.canonical.estimators.number.analysis import analyze as analyze_number
from dos_petsc.methods.canonical.estimators.number.order import Measurements
from dos_petsc.methods.canonical.estimators.number.taylor import cumulants_at_zero
from dos_petsc.methods.canonical.moments import conclude, fourier_sums
from dos_petsc.methods.canonical.sums import tail
from dos_petsc.methods.canonical.sums.terms import Terms
from dos_petsc.stats.propagation import propagate
from dos_petsc.stats.resolution import measured_moments
from support.canonical import sample, squeezed
from support.restricted import are_honest
from support.synthetic_slopes import Sectors
from support.theories import quark, tables

MU = [0.02, 0.05, 0.1, 0.2, 0.28, 0.4, 0.8]
THEORIES = {
    "two masses": ([4], "dynamic", [quark("l", 0.2, 2), quark("s", 0.6, 1)]),
    "isospin": ([4], "dynamic", [quark("u", 0.3, 1), quark("d", 0.3, 1, -1)]),
    "cold isospin": ([12], "dynamic", [quark("u", 0.3, 1), quark("d", 0.3, 1, -1)]),
    "neutral": ([8], "dynamic", [quark("l", 0.2, 2), quark("s", 0.3, 1, 0)]),
    "charges 1, 3": ([8], "free", [quark("a", 0.8, 1), quark("b", 0.1, 1, 3)]),
    "charge 2": ([4, 4], "free", [quark("a", 0.3, 2, 2)]),
    "root": ([4], "dynamic", {"mass": 0.3, "flavors": 0.5}),
    "free root": ([4], "free", {"mass": 0.3, "flavors": 0.25}),
    "two roots": ([4], "free", [quark("l", 0.15, 0.5), quark("s", 0.5, 0.25)]),
}
# The closed form of a root with dynamic links takes seconds.
EVERY = [pytest.param(name, marks=[pytest.mark.slow] * (name == "root")) for name in THEORIES]


def run_of(name, seed=1, **options):
    shape, field, fermions = THEORIES[name]
    options = {"max_n": 12, "mu": MU} | options
    return load_run(tables(shape, fermions, {"field": field}, canonical=options) | {"seed": seed})


@cache
def known(name):
    return {section: one["exact"] for section, one in exact.solve(run_of(name)).tables.items()}


@cache
def exact_moments(name):
    """Of ρ and ρ × condensate, by the trapezoid rule on the exact density. Shaped (2, rows)."""
    run = run_of(name, intervals=64 if THEORIES[name][1] == "free" else 16, max_n=0, mu=[])
    density = exact.solve(run).tables["density"]["exact"]
    both = np.exp([density["ln_rho"].value, density["ln_rho_condensate"].value])
    z, inserted = np.fft.rfft(np.hstack([both, both[:, -2:0:-1]])).real
    condensate = known(name)["canonical"]["condensate"].value[0]
    return np.array([z / z[0], condensate * inserted / inserted[0]])


def noisy_sums(name, noise, seed=0):
    """Of an estimator that finds every moment with this independent noise."""

    def estimate(function, n):
        errors = np.full((2, len(n)), noise)
        errors[0, 0] = 0
        draws = np.random.default_rng(seed).normal(size=exact_moments(name).shape)
        values = (exact_moments(name) + noise * draws)[:, : len(n)]
        values[0, 0] = 1
        return propagate(
            lambda x: function(dict(zip(["1", "condensate"], x.reshape(2, -1), strict=True))),
            Estimates.independent(values.ravel(), errors.ravel()),
        )

    return fourier_sums(run_of(name), estimate, ["condensate"])


def results(name, sums):
    return conclude(run_of(name), "toy", sums, {})


def pulls(analysis, name, estimator="toy"):
    """Of all that is resolved. Nothing may be resolved that the closed form says does not exist."""
    found = []
    for section in ("canonical", "chemical_potential", "cumulants", "grand_canonical"):
        for column, ours in analysis.tables[section][estimator].items():
            if isinstance(ours, Estimates):
                true = known(name)[section][column].value
                assert np.isfinite(true[ours.resolved]).all(), (section, column)
                error = ours.total_error + 1e-11 * (1 + np.abs(true))
                found += [*((ours.value - true) / error)[ours.resolved]]
    return np.abs(found)


@pytest.mark.parametrize("name", EVERY)
def test_whatever_is_resolved_is_right_at_any_noise(name):
    for seed, noise in enumerate([1e-2, 1e-3, 1e-5, 1e-8]):
        found = pulls(results(name, noisy_sums(name, noise, seed)), name)
        assert found.max() < 4.5, noise  # some 400 independent draws in all
    assert len(found) > 30


@pytest.mark.parametrize("name", EVERY)
def test_the_bounds_lie_above_the_true_terms_wherever_the_estimator_stops(name):
    sums, true = noisy_sums(name, 1e-12), np.abs(exact_moments(name)[0])
    for rows in range(1, min(int(sums.significant.sum()), 14)):
        ln_z = sums.columns["ln_z"].only(np.arange(len(sums.signs)) < rows)
        terms = Terms(replace(sums, table={"ln_z": ln_z}, ceiling=None), run_of(name))
        common = min(len(terms.n), len(true))
        assert (np.exp(terms.ln_z[:common]) > true[:common] - 1e-10).all(), rows


@pytest.mark.parametrize("name", ["cold isospin", "charges 1, 3", "free root"])
def test_going_on_at_the_last_slope_would_not_bound_them(name):
    true = np.log(np.abs(exact_moments(name)[0][:7]))
    none = np.full(7, np.nan)
    bounds = (tail.concave_bounds(true[:k], np.zeros(k), none, none) for k in (2, 3, 4))
    assert max((true[-len(bound) :] - bound).max() for bound in bounds) > 1


def test_a_sum_in_the_noise_does_not_hide_its_larger_neighbours():
    analysis = results("isospin", noisy_sums("isospin", 1e-5))
    table = analysis.tables["canonical"]["toy"]
    for column in ("ln_z", "condensate"):  # Z_5 is zero
        assert list(table[column].resolved) == [True] * 5 + [False, True]
    assert list(analysis.tables["chemical_potential"]["toy"]["mu"].resolved[3:]) == [1, 0, 0]
    assert analysis.tables["grand_canonical"]["toy"]["condensate"].resolved.all()
    assert compare.reach(table)[0] == 6
    assert analysis.warnings == []


@pytest.mark.parametrize(
    ("z", "window", "signed", "rows"),
    [
        ([1000, 1, 100, 0, 10, 0, 0, 0, 10], 3, False, 5),  # the last is beyond the window
        ([1000, 1, 100, 0, 5, 5], 3, False, 3),  # after a gap it takes six standard deviations
        ([1000, 1, 100], 1, False, 1),
        ([1000, 100, -20, 10], 3, False, 2),
        ([1000, 100, -20, 10, 0], 2, True, 4),
    ],
)
def test_which_moments_count(z, window, signed, rows):
    assert measured_moments(np.array(z, float), np.ones(len(z)), window, signed).sum() == rows


def test_negative_sums_are_null_with_a_reason_and_dropping_their_sign_is_wrong():
    sums = noisy_sums("free root", 1e-7)
    analysis = results("free root", sums)
    table = analysis.tables["canonical"]["toy"]
    for column in ("ln_z", "free_energy"):
        assert list(table[column].resolved[:6]) == [True, True, False, True, False, True]
    assert table["condensate"].resolved[:6].all()
    assert "negative at N = 2, 4, 6" in analysis.warnings[0]
    assert pulls(analysis, "free root").max() < 4
    dropped = results("free root", replace(sums, signs=None)).tables["grand_canonical"]["toy"]
    for column in ("quark_number", "pressure", "condensate"):
        true = known("free root")["grand_canonical"][column].value[1]
        assert abs(dropped[column].value[1] - true) > 100 * dropped[column].total_error[1]


def test_the_best_estimator_may_end_on_a_negative_sum():
    rough, fine = (
        results("free root", noisy_sums("free root", noise)).tables["canonical"]["toy"]
        for noise in (2e-2, 1e-3)
    )
    assert (compare.reach(rough)[0], compare.reach(fine)[0]) == (1, 2)
    assert compare.reach(fine, precision=0.1)[0] == 1
    assert compare.best({"rough": rough, "fine": fine}) == "fine"


def test_nothing_is_reported_from_the_branch_point_on():
    sums = noisy_sums("free root", 1e-10)
    for given, radius, verdict in [
        (sums, np.arcsinh(0.3), "is not known to converge at mu = 0.4, 0.8"),
        (replace(sums, largest_mu=0.15), 0.15, "does not converge at mu = 0.2, 0.28"),
    ]:
        analysis = results("free root", given)
        assert verdict in analysis.warnings[-1]
        number = analysis.tables["grand_canonical"]["toy"]["quark_number"]
        assert number.resolved[0]
        assert not number.resolved[np.array(MU) > radius].any()
        assert analysis.tables["mu_scan"]["toy"]["mu"].max() < radius
        assert not analysis.tables["lee_yang"]["toy"]["mu_re"].resolved.any()


def test_the_certain_radius_is_that_of_the_first_charged_root():
    """One dimension attains it: det D(qμ) vanishes at |qμ| = asinh m. Whole powers do not count."""
    quarks = [quark("a", 0.5, 0.5, -2), quark("b", 0.3, 1.5), quark("c", 0.1, 1)]
    model = load_run(tables([4], [*quarks, quark("d", 0.05, 0.5, 0)])).model
    assert tail.certain_radius(model) == pytest.approx(np.arcsinh(0.5) / 2)


def test_a_users_observable_keeps_the_name_pressure():
    sums = noisy_sums("two masses", 1e-8)
    mine = replace(sums, table={"ln_z": sums.table["ln_z"], "pressure": sums.table["condensate"]})
    table = results("two masses", mine).tables["grand_canonical"]["toy"]
    true = known("two masses")["grand_canonical"]
    assert table["pressure"].value[:3] == pytest.approx(true["condensate"].value[:3], rel=1e-4)
    assert table["number_density"].value[:3] == pytest.approx(
        true["number_density"].value[:3], rel=1e-4
    )


def test_errors_match_the_scatter_though_one_sum_is_noise():
    def columns(seed):
        found = results("isospin", noisy_sums("isospin", 2e-5, seed)).tables
        both = found["cumulants"]["toy"] | found["grand_canonical"]["toy"]
        return [both[name] for name in ("chi_2", "chi_4", "chi_6", "pressure", "condensate")]

    runs = [columns(seed) for seed in range(25)]
    scatter = np.std([[column.value[3] for column in run] for run in runs], axis=0)
    errors = np.median([[column.error[3] for column in run] for run in runs], axis=0)
    assert errors == pytest.approx(scatter, rel=0.4)


def test_a_free_run_of_two_roots_agrees_with_the_closed_form():
    name, names = "two roots", ["ffa", "number", "spectral", "histogram"]
    analysis = analyze(
        sample(run_of(name, estimators=names, intervals=8, lambdas=1, measurements=1000))
    )
    for estimator in names:
        table = analysis.tables["canonical"][estimator]
        assert table.keys() == known(name)["canonical"].keys()
        assert compare.reach(table)[0] >= (1 if estimator == "histogram" else 6)
        assert pulls(analysis, name, estimator).max() < 4, estimator


@pytest.mark.slow
@pytest.mark.parametrize("name", ["charges 1, 3", "charge 2", "free root", "two roots"])
@pytest.mark.usefixtures("bent_intervals_resolved")
def test_errors_of_free_runs_are_honest_over_seeds(name):
    names = ["ffa", "number", "spectral", "llr", "histogram"]
    options = {"estimators": names, "intervals": 8, "lambdas": 1, "measurements": 2000}
    samples = [
        sample(run_of(name, seed, sampler=("stratified", "metropolis")[seed % 2], **options))
        for seed in range(6)
    ]
    analyses, broken = list(map(analyze, samples)), analyze(squeezed(samples[0], 0.9))
    for estimator in names:
        found = np.concatenate([pulls(analysis, name, estimator) for analysis in analyses])
        print(name, estimator, len(found), np.sqrt(np.mean(found**2)), found.max())
        assert are_honest(found, -1, 1.3), estimator
    assert not are_honest(pulls(broken, name, "histogram"), -1, 1.3)


def light_root():
    return load_run(tables([8, 8, 8, 4], {"mass": 0.002, "flavors": 0.75}, canonical={"max_n": 30}))


def true_cumulants(density):
    n = 3 * np.arange(-20, 21)
    m2, m4, m6 = (np.average(n**k, weights=np.exp(density.ln_z(n))) for k in (2, 4, 6))
    return np.array([m2, m4 - 3 * m2**2, m6 - 15 * m4 * m2 + 30 * m2**3])


def test_number_gives_cumulants_at_zero_where_the_tail_of_a_light_root_is_too_long():
    density = Sectors(6.0)
    analysis = analyze_number(light_root(), density.chains(0, measurements=300, noise=0.3))
    table = analysis.tables["cumulants"]["number"]
    assert not analysis.tables["mu_scan"]["number"]["quark_number"].resolved.any()
    for k, true in zip((2, 4), true_cumulants(density)[:2] / 8, strict=True):
        assert abs(table[f"chi_{k}"].value[0] - true) < 4 * table[f"chi_{k}"].total_error[0]
    assert not table["chi_6"].resolved[0]  # its error is larger than a gas of baryons gives
    assert table["chi_2"].total_error[0] < 0.1 * table["chi_2"].value[0]


@pytest.mark.parametrize(("kappa", "noise"), [(2.0, 0.3), (6.0, 0.3), (20.0, 0.01)])
def test_errors_of_the_cumulants_at_zero_are_honest(kappa, noise):
    density, model = Sectors(kappa), light_root().model

    def deviations(seed, factor):
        chains = [chain.series for chain in density.chains(seed, 500, noise)]
        theta, slope = ([series[key] for series in chains] for key in ("theta", "number"))
        data = Measurements(theta, [factor * values for values in slope], {})
        found = cumulants_at_zero(data, model)
        return (found.value - true_cumulants(density)) / found.total_error

    sound = np.array([deviations(seed, 1.0) for seed in range(20)])
    assert are_honest(sound, 0.3, 1.2)
    assert not are_honest([deviations(seed, 2.0) for seed in range(3)], 0.3, 1.2)
