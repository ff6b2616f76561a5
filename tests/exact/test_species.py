"""Several species and fractional powers, against reference values and dense determinants."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dos_petsc import exact
from dos_petsc.exact import grand_canonical, series, truncation
from dos_petsc.io.runfile import load_run
from support.closed_forms import DYNAMIC, FREE, one_colour, solve, values
from support.theories import quark, tables

TWO_MASSES = [quark("light", 0.2, 2), quark("strange", 0.6, 1)]
ISOSPIN = [quark("up", 0.3, 1), quark("down", 0.3, 1, -1)]
ROOTED = {"mass": 0.3, "flavors": 0.5}


REFERENCES = [
    (
        TWO_MASSES,
        {
            "n": [0, 3, 6, 9],
            "ln_z": [0, -1.4449933, -5.23670548, -12.6698688],
            "condensate": [-6.32724181, -4.6640647, -2.44989656, 0],
            "condensate_light": [-3.92965564, -2.37197053, -0.437264191, 0],
            "condensate_strange": [-2.39758618, -2.29209417, -2.01263237, 0],
        },
        {"mu": 0.15, "quark_number": 2.00508814, "condensate": -5.12586912,
         "condensate_light": -2.81518279, "condensate_strange": -2.31068634},
    ),
    (
        ISOSPIN,
        {
            "n": [0, 1, 2, 3, 4],
            "ln_z": [0, -2.87443771, -2.36963578, -2.96344823, -4.75830727],
            "condensate": [-5.31154181, -2.51523116, -3.41893269, -2.67552328, -1.58673241],
            "condensate_down": [-2.6557709, -1.25761558, -1.70946635, -1.33776164, -0.793366203],
        },
        {"mu": 0.2, "quark_number": 1.60582771, "condensate": -3.68434178,
         "condensate_up": -1.84217089, "condensate_down": -1.84217089},
    ),
    (
        ROOTED,
        {"n": [0, 3], "ln_z": [0, -4.75412318], "condensate": [-1.3871502, 1.40050457]},
        {"mu": 0.1, "quark_number": 0.0754354611, "condensate": -1.30302797},
    ),
]  # fmt: skip


@pytest.mark.parametrize(("fermions", "at_n", "at_mu"), REFERENCES)
def test_reference_values_in_one_dimension(fermions, at_n, at_mu):
    mu = at_mu["mu"]
    found = solve([4], fermions, DYNAMIC, canonical={"mu": [mu], "max_n": at_n["n"][-1]})
    assert not found.warnings
    for name, wanted in at_n.items():
        assert values(found, "canonical")[name] == pytest.approx(wanted, rel=5e-9), name
    analyses = [found]
    if fermions is not ROOTED:
        for split in ("even-odd", "direct"):
            run = load_run(
                tables([4], fermions, DYNAMIC, grand_canonical={"mu": mu, "split": split})
            )
            analyses.append(grand_canonical.solve(run, []))
    for analysis in analyses:
        row = values(analysis, "grand_canonical")
        assert {name: row[name][0] for name in at_mu} == pytest.approx(at_mu, rel=5e-9)


class BruteForce:
    """Z(θ) and its insertions on a grid, from dense matrices and a sum over eigenphases."""

    def __init__(self, shape, quarks, free, points):
        self.theta = 2 * np.pi * np.arange(points) / points
        grid = np.arange(points)
        if free:
            triples, haar = np.zeros((1, 3), int), np.ones(1)
        else:
            triples = np.array([(a, b, -a - b) for a in grid for b in grid[:a]]) % points
            loops = np.exp(1j * self.theta[triples])
            haar = np.abs(np.prod(loops - np.roll(loops, 1, axis=1), axis=1)) ** 2
            self.loop = np.abs(loops.mean(axis=1))
        hops = [one_colour(shape, 0.0, 1j * x / shape[-1]) for x in self.theta]
        spectra = 1j * np.linalg.eigvalsh(np.array(hops) / 1j)
        self.weights, self.condensates = haar * np.ones((points, 1)), {}
        for one in quarks:
            power = one["count"] / 2 ** (len(shape) // 2)
            angle = (one["charge"] * grid[:, None, None] + triples) % points
            ln_det = np.log(one["mass"] + spectra).sum(axis=1).real
            trace = (1 / (one["mass"] + spectra)).sum(axis=1).real
            self.weights = self.weights * np.exp(power * (ln_det - ln_det[0])[angle].sum(axis=2))
            name = f"condensate_{one['name']}"
            self.condensates[name] = -power * trace[angle].sum(axis=2) / np.prod(shape)
        self.condensates["condensate"] = sum(self.condensates.values())
        self.weights /= self.weights.sum(axis=1).mean()

    def coefficients(self, n, insertion=1.0):
        return np.cos(np.outer(n, self.theta)) @ (self.weights * insertion).sum(1) / len(self.theta)


def species(counts, charges=(1, 1, 0, -1, 2, -2, 3), most=3):
    one = st.tuples(
        st.sampled_from([0.45, 0.6, 0.9]), st.sampled_from(counts), st.sampled_from(charges)
    )
    return (
        st.lists(one, min_size=1, max_size=most)
        .filter(lambda found: any(charge for _, _, charge in found))
        .map(lambda found: [quark(f"q{i}", *one) for i, one in enumerate(found)])
    )


def check_against_brute_force(shape, quarks, gauge, points):
    dense = BruteForce(shape, quarks, gauge is FREE, points)
    found = solve(shape, quarks, gauge, canonical={"max_n": 7, "intervals": 2})
    table = values(found, "canonical")
    z = dense.coefficients(table["n"])
    forbidden = np.setdiff1d(np.arange(8), table["n"])
    assert dense.coefficients(forbidden) == pytest.approx(0, abs=1e-10)
    assert np.nan_to_num(np.exp(table["ln_z"])) == pytest.approx(np.maximum(z, 0), abs=1e-10)
    for name, insertion in dense.condensates.items():
        wanted = dense.coefficients(table["n"], insertion)
        assert np.nan_to_num(table[name]) * z == pytest.approx(wanted, abs=1e-8)
    summary = solve(shape, quarks, gauge, ensemble={"theta": dense.theta[7]}).summaries["ensemble"]
    for name, insertion in dense.condensates.items():
        wanted = np.average(insertion[7], weights=dense.weights[7])
        assert summary[name].value[0] == pytest.approx(wanted, rel=1e-9)
    if gauge is DYNAMIC:
        wanted = np.average(dense.loop, weights=dense.weights[7])
        assert summary["polyakov_loop_abs"].value[0] == pytest.approx(wanted, rel=2e-3)
    n = np.arange(1 - points // 2, points // 2)
    shares = dense.coefficients(n) / dense.coefficients(n).sum()
    scale = shape[-1] ** (len(shape) - 1) / np.prod(shape[:-1])
    m2, m4, m6 = (shares @ n.astype(float) ** k for k in (2, 4, 6))
    chi = [values(found, "cumulants")[f"chi_{k}"][0] / scale for k in (2, 4, 6)]
    assert chi == pytest.approx([m2, m4 - 3 * m2**2, m6 - 15 * m4 * m2 + 30 * m2**3], 1e-4, 1e-3)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(shape=st.sampled_from([[4], [2, 4], [6, 4]]), quarks=species([1, 2, 0.5, 0.7]))
def test_free_species_against_dense_determinants(shape, quarks):
    check_against_brute_force(shape, quarks, FREE, 128)


@settings(max_examples=4, derandomize=True, deadline=None)
@given(quarks=species([1, 2]))
def test_whole_powers_in_one_dimension_against_haar_quadrature(quarks):
    check_against_brute_force([4], quarks, DYNAMIC, 72)


@pytest.mark.parametrize(
    "quarks",
    [
        [quark("a", 0.3, 0.5), quark("b", 0.7, 1.25)],
        pytest.param([quark("a", 0.8, 0.5), quark("b", 0.9, 0.25, 0)], marks=pytest.mark.slow),
        [quark("a", 0.5, 1, -1), quark("b", 0.9, 0.5, 2)],
        [quark("a", 0.5, 2), quark("b", 0.6, 0.5, 0)],
    ],
)
def test_roots_in_one_dimension_against_haar_quadrature(quarks):
    check_against_brute_force([4], quarks, DYNAMIC, 64)


@pytest.mark.parametrize(
    ("shape", "gauge", "quarks"),
    [
        ([4, 6], FREE, [quark("a", 0.2, 2), quark("b", 0.5, 2, -2), quark("c", 0.1, 1, 0)]),
        ([2, 2, 2, 4], FREE, [quark("a", 0.2, 2, 2), quark("b", 0.5, 1, -2)]),
        ([6], DYNAMIC, [quark("a", 0.2, 2), quark("b", 0.5, 1, -2), quark("c", 0.1, 1, 0)]),
    ],
)
def test_the_sums_add_up_to_the_thermodynamics(shape, gauge, quarks):
    mu = -0.35
    found = solve(shape, quarks, gauge, canonical={"max_n": 99, "mu": [mu]})
    table, row = values(found, "canonical"), values(found, "grand_canonical")
    rows = np.abs(np.arange(1 - len(table["n"]), len(table["n"])))
    n = np.concatenate([-table["n"][:0:-1], table["n"]])
    z = np.nan_to_num(np.exp(table["ln_z"]))[rows]
    terms = z * np.exp(n * mu * shape[-1])
    scale = shape[-1] ** (len(shape) - 1) / np.prod(shape[:-1])
    mean = np.average(n, weights=terms)
    m2, m3, m4, m6 = (np.average((n - mean) ** k, weights=terms) for k in (2, 3, 4, 6))
    assert row["pressure"][0] == pytest.approx(scale * np.log(terms.sum() / z.sum()), rel=1e-10)
    assert row["number_density"][0] == pytest.approx(scale * mean, rel=1e-10)
    sixth = m6 - 15 * m4 * m2 - 10 * m3**2 + 30 * m2**3
    assert values(found, "cumulants")["chi_6"][1] == pytest.approx(scale * sixth, rel=1e-7)
    wanted = np.average(np.nan_to_num(table["condensate_b"])[rows], weights=terms)
    assert row["condensate_b"][0] == pytest.approx(wanted, rel=1e-10)


@pytest.mark.parametrize("shape", [[4, 4], [8, 8, 8, 4]])
def test_free_quarks_of_two_charges_are_independent(shape):
    up, down = quark("up", 0.05, 4, 2), quark("down", 0.2, 4, -1)
    both = values(solve(shape, [up, down], FREE, canonical={"max_n": 4}), "canonical")
    spread = []
    for one in (up, down):
        table = values(solve(shape, [one], FREE, canonical={"max_n": 70}), "canonical")
        z = np.zeros(141)
        z[70 + table["n"]] = z[70 - table["n"]] = np.exp(table["ln_z"])
        spread.append(z)
    z = np.convolve(*spread)[140:145]
    assert both["ln_z"] == pytest.approx(np.log(z / z[0]), abs=1e-10)


def test_a_negative_sum_has_a_condensate_but_no_logarithm():
    found = solve([4], ROOTED, DYNAMIC, canonical={"max_n": 12})
    table = values(found, "canonical")
    assert list(np.isnan(table["ln_z"])) == [False, False, True, True, False]
    assert np.isnan(table["free_energy"][2])
    assert np.isfinite(table["condensate"]).all()
    assert list(np.isnan(values(found, "chemical_potential")["mu"])) == [False, True, True, True]
    assert "negative at N = 6, 9," in found.warnings[0]


@pytest.mark.parametrize("gauge", [FREE, DYNAMIC])
def test_no_result_beyond_the_branch_point(gauge):
    quarks = [quark("whole", 0.1, 1, 2), quark("rooted", 0.6, 0.5, 2)]
    found = solve([4], quarks, gauge, canonical={"max_n": 0, "mu": [0.25, -0.29]})
    for name, column in values(found, "grand_canonical").items():
        assert name == "mu" or list(np.isnan(column)) == [False, True]
    assert list(np.isnan(values(found, "cumulants")["chi_2"])) == [False, False, True]
    assert found.warnings == [
        "The sum over N does not converge at mu = -0.29: the fractional power of det D has a "
        f"branch point at |mu| = {np.arcsinh(0.6) / 2:.6g}."
    ]


def test_the_root_of_free_tastes_is_a_polynomial():
    found = solve([2, 4], {"mass": 0.3, "flavors": 0.5}, FREE, canonical={"max_n": 5, "mu": [3]})
    line = solve([4], {"mass": 0.3, "flavors": 1}, FREE, canonical={})
    wanted = [*values(line, "canonical")["ln_z"], np.nan, np.nan]
    assert values(found, "canonical")["ln_z"] == pytest.approx(wanted, nan_ok=True)
    assert values(found, "grand_canonical")["quark_number"][0] == pytest.approx(3, rel=1e-4)
    assert "zero at N = 4, 5:" in found.warnings[0]


def test_tiny_sums_keep_their_digits():
    """At low temperature Z_N / Z_0 counts the lightest states, times their Boltzmann factor."""
    extent = 2000
    light, heavy = extent * np.arcsinh([0.5, 0.9])
    rooted = {"mass": 0.5, "flavors": 0.5}
    ln_z = values(solve([extent], rooted, FREE, canonical={"max_n": 4}), "canonical")["ln_z"]
    assert ln_z[4] == pytest.approx(np.log(1.5 * 0.5 * 0.5 * 1.5 / 24) - 4 * light, abs=1e-11)
    ln_z = values(solve([extent], rooted, DYNAMIC, canonical={"max_n": 3}), "canonical")["ln_z"]
    assert ln_z[1] == pytest.approx(np.log(0.5 * 1.5 * 2.5 / 6) - 3 * light, abs=1e-11)
    quarks = [quark("a", 0.5, 1, 2), quark("b", 0.9, 1)]
    ln_z = values(solve([extent], quarks, FREE, canonical={"max_n": 3}), "canonical")["ln_z"]
    wanted = [0, np.log(3) - heavy, np.log(3) - light, np.log(9) - light - heavy]
    assert ln_z == pytest.approx(wanted, abs=1e-11)
    quarks = [quark("a", 0.5, 0.5), quark("b", 0.9, 0.25, 0)]
    ln_z = values(solve([extent], quarks, DYNAMIC, canonical={"max_n": 1}), "canonical")["ln_z"]
    assert ln_z[1] == pytest.approx(np.log(0.5 * 0.25) - light - heavy, abs=1e-11)


@pytest.mark.parametrize("gauge", [FREE, DYNAMIC])
def test_the_systematic_error_covers_a_series_that_is_cut_early(gauge, monkeypatch):
    run = tables([4], {"mass": 0.03, "flavors": 0.25}, gauge, canonical={"max_n": 3})
    full = exact.solve(load_run(run))
    monkeypatch.setattr(series, "MOST_OPERATIONS", 500)
    cut = exact.solve(load_run(run))
    assert truncation.UNSETTLED in cut.warnings
    assert truncation.UNSETTLED not in full.warnings
    rough, good = (one.tables["canonical"]["exact"]["condensate"] for one in (cut, full))
    assert rough.resolved.any()
    error = np.abs(rough.value - good.value)[rough.resolved]
    assert (error > 1e-9).any()
    assert (error <= rough.systematic[rough.resolved]).all()


def test_a_series_that_does_not_converge_gives_no_value():
    sums = ({"both": [np.log(k), 1 + k**-2.0]} for k in (8, 16, 32))
    found, settled = truncation.limits(sums)
    assert not settled
    assert list(found["both"].resolved) == [False, True]


def test_free_symanzik_ensemble_has_unit_loops():
    gauge = {"field": "free", "action": "symanzik"}
    summary = solve([4, 4], ROOTED, gauge, ensemble={}).summaries["ensemble"]
    assert list(summary) == ["plaquette", "rectangle", "condensate", "polyakov_loop_abs"]
    assert summary["rectangle"].value[0] == 1
