"""The quick way to the reduced matrix's spectrum, against the stabilised one and LAPACK."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.fermions.staggered.recurrence import Recurrence
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.kernels.library import available
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.solvers.reduced import growing, hessenberg
from dos_petsc.solvers.reduced.product import ProductEigensolver
from dos_petsc.solvers.reduced.spectrum import ReducedSpectrum
from support.dense_spectral import free_energies, random_links
from support.solver_cases import petsc_options


@pytest.fixture
def calls(monkeypatch):
    """The names of the slow parts, each time that one runs."""
    names = []

    def spy(owner, name):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args: names.append(name) or real(*args))

    spy(ReducedSpectrum, "_from_factors")
    spy(ProductEigensolver, "_by_eps")
    return names


def modes(shape, mass, links):
    with closing(Lattice(shape)) as lattice:
        field = GaugeField(lattice, None if links is None else links[lattice.sites])
        with closing(DiracOperator(field, mass)) as dirac, closing(ReducedSpectrum(dirac)) as found:
            return found.modes()


def assert_as_stabilised(found, shape, mass, links):
    with petsc_options({"spectral_eps_type": "lapack"}):
        expected = modes(shape, mass, links)
    nearest = np.abs(np.exp(found.ln_xi[:, None] - expected.ln_xi) - 1).argmin(axis=0)
    assert len(set(nearest)) == len(expected.ln_xi)
    assert np.exp(found.ln_xi[nearest] - expected.ln_xi) == pytest.approx(1, abs=1e-8)
    rates = expected.ln_xi_by_mass
    assert found.ln_xi_by_mass[nearest] == pytest.approx(rates, abs=1e-7 * np.abs(rates).max())
    assert found.ln_scale == pytest.approx(expected.ln_scale, abs=1e-8)
    assert found.ln_scale_by_mass == pytest.approx(expected.ln_scale_by_mass, rel=1e-8)


def rough(shape, seed=0):
    return random_links(shape, np.random.default_rng(seed))


@pytest.mark.parametrize(
    ("shape", "mass", "quick"),
    [
        ((2, 2), 0.3, True),
        ((10, 6), 0.05, True),
        ((4, 2, 6, 2), 0.1, True),
        ((4, 4, 4, 4), 0.05, True),
        ((4, 4, 4), 20.0, True),
        ((6, 12), 0.05, True),
        ((6, 14), 0.05, False),  # The eigenvalues lie too far apart,
        ((6, 2), 1e-3, False),  # or one decays too slowly.
        pytest.param((6, 6, 6, 4), 0.05, True, marks=pytest.mark.slow),
    ],
)
def test_both_ways_agree_and_the_right_one_is_taken(shape, mass, quick, calls):
    links = rough(shape)
    found = modes(shape, mass, links)
    assert bool(calls) != quick
    assert_as_stabilised(found, shape, mass, links)
    assert "_from_factors" in calls


@settings(max_examples=10)
@given(
    st.sampled_from([(6, 2), (14, 4), (2, 4, 6), (4, 6, 4), (2, 2, 4, 8)]),
    st.integers(0, 99),
    st.floats(-2, 1),
    st.sampled_from([0.01, 0.3, 9.0]),
)
def test_any_lattice_mass_and_roughness(shape, seed, log_mass, roughness):
    links = random_links(shape, np.random.default_rng(seed), roughness)
    assert_as_stabilised(modes(shape, 10**log_mass, links), shape, 10**log_mass, links)


@pytest.mark.parametrize("variant", available())
def test_every_vector_width(variant, monkeypatch, calls):
    monkeypatch.setenv("DOS_KERNELS", variant)
    found = modes((14, 4), 0.1, rough((14, 4)))
    assert not calls
    assert_as_stabilised(found, (14, 4), 0.1, rough((14, 4)))


def test_equal_eigenvalues_go_to_the_eps(calls):
    found = modes((4, 4, 4), 0.5, None)
    assert "_by_eps" in calls
    energies = np.sort(free_energies((4, 4, 4), 0.5))
    order = np.argsort(-found.ln_xi.real)
    assert found.ln_xi[order].real == pytest.approx(-4 * energies, abs=1e-9)
    assert found.ln_xi_by_mass[order] == pytest.approx(-4 / np.sinh(2 * energies), rel=1e-8)


def repeated(values, vectors):
    values[0], vectors[:, 0] = values[1], vectors[:, 1]


def shifted(values, _):
    values[0] *= 1 + 1e-6


@pytest.mark.parametrize("damage", [repeated, shifted])
def test_a_wrong_eigenpair_is_caught(damage, monkeypatch, calls):
    sound = hessenberg.eigenpairs

    def damaged(matrix):
        found = sound(matrix)
        damage(*found)
        return found

    monkeypatch.setattr(hessenberg, "eigenpairs", damaged)
    found = modes((8, 4), 0.1, rough((8, 4)))
    assert "_from_factors" in calls
    assert_as_stabilised(found, (8, 4), 0.1, rough((8, 4)))


def test_a_coarse_span_is_caught_and_refined(monkeypatch, calls):
    monkeypatch.setattr(growing, "_SMALL", 0)
    monkeypatch.setattr(growing, "_LEAK_TIMES_SIZE", 1.0)
    shape, links = (8, 4), rough((8, 4))
    found = modes(shape, 0.05, links)
    assert not calls
    assert_as_stabilised(found, shape, 0.05, links)
    # Without the check the coarse one would pass, and be wrong.
    rates = Recurrence.rates
    monkeypatch.setattr(Recurrence, "rates", lambda *args: (rates(*args)[0], 0.0))
    assert 1e-8 < abs(modes(shape, 0.05, links).ln_scale - found.ln_scale) < 1e-2


@pytest.mark.parametrize(("size", "spread"), [(2, 0), (3, 1), (17, 5), (61, 0), (300, 6)])
def test_hymans_recurrence_finds_known_eigenvalues(size, spread):
    rng = np.random.default_rng(size)
    values = np.exp(spread * rng.random(size) + 2j * np.pi * rng.random(size))
    basis = np.eye(size) + rng.normal(size=(size, 2 * size)).view(complex) / np.sqrt(8 * size)
    matrix = basis * values @ np.linalg.inv(basis)
    found, vectors = hessenberg.eigenpairs(matrix)
    assert found[np.argsort(np.angle(found))] == pytest.approx(
        values[np.argsort(np.angle(values))], rel=1e-10
    )
    residuals = np.linalg.norm(matrix @ vectors / found - vectors, axis=0)
    assert np.all(residuals < 1e-8 * np.linalg.norm(vectors, axis=0))


@pytest.mark.parametrize("entry", [0.0, 1.0, np.nan])
def test_hymans_recurrence_declines_what_it_cannot_do(entry):
    assert hessenberg.eigenpairs(np.full((5, 5), entry, complex)) is None
