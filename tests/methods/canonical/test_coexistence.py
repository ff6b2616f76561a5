"""Maxwell's rule on canonical sums whose transition is known, and on sums that have none."""

from dataclasses import replace

import numpy as np
import pytest

from dos_petsc.estimates import Estimates
from dos_petsc.methods.canonical.sums import coexistence
from dos_petsc.methods.canonical.sums.coexistence import maxwell
from dos_petsc.methods.canonical.sums.terms import CanonicalSums
from dos_petsc.stats import resolution
from support.two_phases import EXTENT, N, double_well, four_tastes, measured, noise

MODEL = four_tastes().model
TRUTH = np.array([0.27, 10.0, 58.0])


def once(ln_z, size=1e-3, model=MODEL, **options):
    covariance = noise(size, 0.1, options.get("n", N))
    return maxwell(model, next(measured(ln_z, covariance, 1, **options)))


def pulls(covariance, count, **options):
    found = [maxwell(MODEL, sums) for sums in measured(double_well(), covariance, count, **options)]
    rows = [(one.found.value - TRUTH) / one.found.total_error for one in found if one.found]
    assert len(rows) > 0.9 * count
    return np.array(rows)


def spread(values):
    return np.sqrt(np.mean(values**2, axis=0))


def test_the_areas_are_equal_and_the_ends_are_the_peaks():
    ln_z = double_well()
    mu, low, high = once(ln_z, 1e-8).found.value
    assert [mu, low, high] == pytest.approx(TRUTH, rel=0.015)
    excess = -np.diff(ln_z) / (3 * EXTENT) - mu
    inside = excess[round(low / 3) : round(high / 3)]
    assert inside[inside > 0].sum() == pytest.approx(-inside[inside < 0].sum(), rel=1e-5)


@pytest.mark.parametrize(
    ("size", "rough", "count"),
    [
        (0.2, 1.0, 60),
        *(pytest.param(0.2, rough, 300, marks=pytest.mark.slow) for rough in (0.0, 0.1, 1.0)),
    ],
)
def test_errors_are_honest(size, rough, count):
    found = spread(pulls(noise(size, rough), count))
    assert (found < 1.2).all() and found[0] > 0.7


def test_errors_that_keep_the_ends_fixed_are_too_small(monkeypatch):
    """The broken twin: linear propagation, which never lets an end jump."""
    draws = coexistence._draws
    monkeypatch.setattr(coexistence, "DRAWS", 200)
    monkeypatch.setattr(coexistence, "_draws", lambda ln_z: [x / 1e4 for x in draws(ln_z)])
    monkeypatch.setattr(coexistence, "_spread", lambda found: 1e4 * found.std(axis=0))
    assert (spread(pulls(noise(0.2, 1.0), 400))[1:] > 1.3).all()


def false_falls(count, rough):
    """Among runs whose mu(N) is flat over most N, which is the likeliest to pass by chance."""
    ln_z = -N - np.maximum(N - 66, 0) ** 2 / 50
    found = [maxwell(MODEL, sums) for sums in measured(ln_z, noise(0.1, rough), count)]
    return sum(bool(one.found or one.remark) for one in found)


@pytest.mark.parametrize("count", [60, pytest.param(2000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("rough", [0.02, 1.0])
def test_a_flat_mu_gives_no_row(count, rough):
    assert false_falls(count, rough) <= resolution.FALSE_FALLS * count


def test_without_the_look_elsewhere_effect_it_does(monkeypatch):
    monkeypatch.setattr(resolution, "fall_is_resolved", lambda pull, rows: pull > 2)
    assert false_falls(20, 1.0) > 2


def test_the_threshold_rises_with_the_number_of_n():
    assert resolution.fall_is_resolved(4.5, 8) and not resolution.fall_is_resolved(4.5, 40)
    assert not resolution.fall_is_resolved(3.9, 4) and not resolution.fall_is_resolved(np.nan, 9)


def test_a_systematic_error_as_large_as_the_dip_leaves_no_row():
    sums = next(measured(double_well(), noise(1e-3, 0.1), 1))
    errors = []
    for bias in (0.0, 0.05, 0.2):
        ln_z = replace(sums.table["ln_z"], systematic=bias * (N > 0))
        errors.append(maxwell(MODEL, CanonicalSums({"n": N, "ln_z": ln_z})).found)
    assert errors[0].systematic[0] == 0 < errors[1].systematic[0] and errors[2] is None


@pytest.mark.parametrize(
    ("keep", "end"),
    [(N < 55, "dense"), ((N < 20) | (N > 58), "dense"), ((N < 7) | (N > 30), "dilute")],
)
def test_an_end_among_the_unresolved_n_gives_no_row(keep, end):
    found = once(double_well(), keep=keep)
    assert found.found is None and f"the {end} one may lie among the unresolved" in found.remark


def test_the_tangent_bridges_hidden_n_and_says_so():
    found = once(double_well(), keep=(N < 20) | (N > 46))
    assert found.found.value == pytest.approx(TRUTH, rel=0.015)
    assert "9 unresolved N, from 21 to 45" in found.remark


def test_a_jump_from_the_vacuum_to_the_full_lattice_has_both_ends():
    model, n = four_tastes(lattice={"shape": [4, EXTENT]}).model, np.arange(0, 13, 3)
    found = once(-2 * n - n * (12 - n) / 10, model=model, n=n).found
    assert (np.abs(found.value - [0.5, 0, 12]) < 2 * found.total_error).all()


def test_shells_and_pairs_are_no_transition():
    rising = -N - N**2 / 300
    assert once(rising - 2 * (N % 6 > 0)) == coexistence.Coexistence()
    shells = once(rising - (N % 12) * (12 - N % 12) / 20)
    assert shells.found is None and "shells" in shells.remark
    assert once(double_well(), model=four_tastes(gauge={"field": "free"}).model).found is None


def test_rare_odd_n_at_isospin_mu_are_no_dip():
    quarks = [{"name": n, "mass": 0.05, "count": 4, "charge": q} for n, q in (("u", 1), ("d", -1))]
    model, n = four_tastes(fermions={"quarks": quarks}).model, np.arange(40)
    odd = 5.0 * (n % 2)
    assert once(-n - odd, 0.05, model, n=n) == coexistence.Coexistence()
    found = once(double_well(low=4, high=26, n=n) - odd, 0.01, model, n=n).found
    assert (np.abs(found.value - [0.27, 4, 26]) < 3 * found.total_error).all()


def test_nothing_resolved_gives_nothing():
    sums = CanonicalSums({"n": N[:1], "ln_z": Estimates.independent(np.nan)})
    assert maxwell(MODEL, sums) == coexistence.Coexistence()
