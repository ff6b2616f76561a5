"""Real mu, cumulants and zeros from canonical sums that are known in closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dos_petsc.estimates import Estimates
from dos_petsc.io.runfile import load_run
from dos_petsc.methods.canonical.sums.tables import CanonicalSums, derived_tables

EXTENT = 4
ENERGIES = np.array([0.3, 0.55, 0.8, 1.0, 1.2, 1.45])  # of six independent fermions


def run_with(mu):
    return load_run(
        {
            "lattice": {"shape": [EXTENT]},
            "fermions": {"mass": 0.1},
            "gauge": {"field": "free"},
            "canonical": {"max_n": 2, "mu": list(mu)},
        }
    )


def exact_ln_z():
    product = np.ones(1)
    for xi in np.exp(-EXTENT * ENERGIES):
        product = np.convolve(product, [xi, 1 + xi**2, xi])
    return np.log(product[6:] / product[6])


def exact_cumulants(mu):
    p = 1 / (1 + np.exp(EXTENT * (ENERGIES - np.array([[mu], [-mu]]))))
    q = p * (1 - p)
    terms = [p, q, q * (1 - 2 * p), q * (1 - 6 * q)]
    return [term[0].sum() - (-1) ** k * term[1].sum() for k, term in enumerate(terms)]


def table(known=7, error=0.0, noise=0.0):
    n = np.arange(7)
    ln_z = Estimates.independent(exact_ln_z() + noise * (n > 0), error * (n > 0))
    squares = Estimates.independent(n**2 + noise, error)
    return {"n": n, "ln_z": ln_z.only(n < known), "squares": squares.only(n < known)}


@given(st.floats(-3, 3).filter(bool))
def test_complete_sums_give_the_fermi_distribution_whatever_max_n(mu):
    tables = derived_tables(run_with([mu]), CanonicalSums(table()))
    kappa = exact_cumulants(mu)
    found = [tables["cumulants"][f"kappa_{order}"].value[1] for order in range(1, 5)]
    assert found == pytest.approx(kappa, abs=1e-10)
    assert tables["grand_canonical"]["quark_number"].value == pytest.approx(kappa[0], abs=1e-10)
    assert tables["grand_canonical"]["squares"].value == pytest.approx(kappa[1] + kappa[0] ** 2)


def test_zeros_and_chemical_potential():
    tables = derived_tables(run_with([]), CanonicalSums(table()))
    assert "grand_canonical" not in tables
    assert tables["mu_scan"]["quark_number"].value[[0, -1]] == pytest.approx([0, 6], abs=0.05)
    assert tables["lee_yang"]["mu_re"].value == pytest.approx(ENERGIES)
    assert tables["lee_yang"]["mu_im"].value == pytest.approx(np.full(6, np.pi / EXTENT))
    assert tables["chemical_potential"]["n"].tolist() == [0.5, 1.5]
    assert tables["chemical_potential"]["mu"].value == pytest.approx(-np.diff(exact_ln_z()[:3]) / 4)


@pytest.mark.parametrize("known", range(1, 7))
def test_truncated_sums_are_right_within_their_errors_or_null(known):
    mu = np.linspace(0.02, 2, 34)
    tables = derived_tables(run_with(mu), CanonicalSums(table(known, error=1e-3)))
    kappa = np.array([exact_cumulants(each) for each in [0, *mu]]).T
    cases = [(tables["cumulants"][f"kappa_{k + 1}"], kappa[k]) for k in range(4)]
    cases.append((tables["grand_canonical"]["squares"], (kappa[1] + kappa[0] ** 2)[1:]))
    zeros = tables["lee_yang"]["mu_re"]
    cases.append((zeros, ENERGIES[np.abs(zeros.value[:, None] - ENERGIES).argmin(axis=1)]))
    for found, exact in cases:
        within = np.abs(found.value - exact) <= 1.2 * found.systematic + 1e-12
        assert (within | np.isnan(found.value)).all()
    number = tables["grand_canonical"]["quark_number"]
    assert not number.resolved[-1]
    assert number.resolved[0] or known < 5
    assert zeros.resolved.any() or known < 6


def test_a_ceiling_extends_the_reach_and_a_floor_ends_it():
    def resolved(known, floor=None, ceiling=None):
        sums = CanonicalSums(table(known, error=0.02), floor=floor, ceiling=ceiling)
        return derived_tables(run_with([0.05]), sums)["grand_canonical"]["quark_number"].resolved[0]

    assert not resolved(2)
    assert resolved(2, ceiling=np.full(7, -12.0))
    assert resolved(5)
    assert not resolved(5, floor=np.array([*[np.nan] * 6, -1.0]))


def test_errors_match_the_scatter_of_noisy_sums():
    noise = 0.003 * np.random.default_rng(6).normal(size=(50, 7))
    variances = 0.003**2 * (np.arange(7) > 0), np.full(7, 0.003**2)
    cross = np.diag(variances[0])  # the same noise is in both columns
    joint = np.block([[np.diag(variances[0]), cross], [cross, np.diag(variances[1])]])

    def columns(shift, covariance):
        tables = derived_tables(run_with([0.6]), CanonicalSums(table(7, 0.003, shift), covariance))
        parts = [*list(tables["cumulants"].values())[1:], tables["chemical_potential"]["mu"]]
        return [*parts, tables["lee_yang"]["mu_re"], tables["grand_canonical"]["squares"]]

    scatter = np.std([[part.value[-1] for part in columns(row, joint)] for row in noise], axis=0)
    assert [part.error[-1] for part in columns(0.0, joint)] == pytest.approx(scatter, rel=0.3)
    assert columns(0.0, None)[-1].error >= columns(0.0, joint)[-1].error
