"""The reduced matrix against dense determinants and the free spectrum."""

from contextlib import closing, contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dos_petsc.errors import ConvergenceError
from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.fermions.staggered.slices import TimeSlices
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.runtime.engine import PETSc
from dos_petsc.solvers.reduced import product as reduced_product
from dos_petsc.solvers.reduced.spectrum import ReducedSpectrum
from support.dense_spectral import dense_dirac, free_energies, random_links
from support.mpi import ROOT, run_python


@contextmanager
def spectrum_of(shape, mass, links=None):
    with closing(Lattice(shape)) as lattice:
        field = GaugeField(lattice, None if links is None else links[lattice.sites])
        with (
            closing(DiracOperator(field, mass, 0.3j)) as dirac,
            closing(ReducedSpectrum(dirac)) as spectrum,
        ):
            yield spectrum, field


@contextmanager
def options(values):
    for name, value in values.items():
        PETSc.Options()[name] = value
    try:
        yield
    finally:
        for name in values:
            del PETSc.Options()[name]


def assert_matches_dense(spectrum, shape, links, mass, theta):
    def matrix(angle):
        return dense_dirac(shape, links, mass, 1j * angle / shape[-1])

    inverse = np.linalg.inv(matrix(theta))
    slope = np.sum(inverse.T * (matrix(theta + 1e-4) - matrix(theta - 1e-4))) / 2e-4
    assert spectrum.ln_det(theta) == pytest.approx(np.linalg.slogdet(matrix(theta))[1], abs=1e-9)
    assert spectrum.trace_inverse(theta) == pytest.approx(inverse.trace().real, rel=1e-8)
    assert spectrum.slope(theta) == pytest.approx(slope.real, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize(
    "shape", [(2,), (6,), (6, 2), (2, 4), (4, 2, 6), (2, 4, 2, 4), (2, 2, 2, 2)]
)
def test_it_matches_the_dense_matrix_and_follows_the_field(shape):
    rng = np.random.default_rng(1)
    with spectrum_of(shape, 0.1) as (spectrum, field):
        assert spectrum.ln_det(np.zeros((2, 3))).shape == (2, 3)
        links = random_links(shape, rng)
        field.links = links[field.lattice.sites]
        assert_matches_dense(spectrum, shape, links, 0.1, 0.7)


@settings(max_examples=10)
@given(st.integers(0, 99), st.floats(-3, 1), st.floats(-7, 7), st.sampled_from([1e-9, 0.1, 9.0]))
def test_any_mass_angle_and_roughness(seed, log_mass, theta, roughness):
    links = random_links((4, 6), np.random.default_rng(seed), roughness)
    with spectrum_of((4, 6), 10**log_mass, links) as (spectrum, _):
        assert_matches_dense(spectrum, (4, 6), links, 10**log_mass, theta)


@pytest.mark.parametrize(
    ("shape", "mass"),
    [
        ((8, 48), 0.05),
        ((4, 4, 16), 0.01),
        ((2000,), 1.5),
        ((4, 200), 1e-3),
        pytest.param((6, 6, 6, 4), 0.1, marks=pytest.mark.slow),
    ],
)
def test_degenerate_free_spectra_keep_their_smallest_eigenvalues(shape, mass):
    energy = np.sort(free_energies(shape, mass))
    with spectrum_of(shape, mass) as (spectrum, _):
        modes = spectrum.modes()
    order = np.argsort(-modes.ln_xi.real)
    assert modes.ln_xi[order] == pytest.approx(-shape[-1] * energy, abs=1e-8)
    rates = -2 * shape[-1] * mass / np.sinh(2 * energy)
    assert modes.ln_xi_by_mass[order] == pytest.approx(rates, rel=1e-7, abs=1e-7)


def test_a_long_rough_lattice_is_right_at_large_real_mu():
    # There the smallest eigenvalues count, and imaginary mu would never notice them.
    shape, mass = (4, 48), 0.05
    links = random_links(shape, np.random.default_rng(2), 0.2)
    with spectrum_of(shape, mass, links) as (spectrum, _):
        modes = spectrum.modes()
    for mu in (0.5, 0.75):
        terms = np.exp([modes.ln_xi + 48 * mu, modes.ln_xi.conj() - 48 * mu])
        rates = np.array([modes.ln_xi_by_mass, modes.ln_xi_by_mass.conj()])
        matrix = dense_dirac(shape, links, mass, mu)
        phase, ln_size = np.linalg.slogdet(matrix)
        ln_det = modes.ln_scale + np.log1p(terms).sum()
        assert np.exp(ln_det - ln_size) == pytest.approx(phase, abs=1e-8)
        trace = modes.ln_scale_by_mass + (rates * terms / (1 + terms)).sum()
        assert trace == pytest.approx(np.linalg.inv(matrix).trace(), rel=1e-7)


def test_a_plain_product_is_caught_and_mended(monkeypatch):
    monkeypatch.setattr(reduced_product, "_DECAY_PER_GROUP", np.inf)
    with spectrum_of((8, 48), 0.05) as (spectrum, _):
        found = np.sort(-spectrum.modes().ln_xi.real)
    assert found == pytest.approx(48 * np.sort(free_energies((8, 48), 0.05)), abs=1e-8)
    # With the first check off, the second still refuses.
    monkeypatch.setattr(reduced_product, "_TOLERANCE", np.inf)
    with spectrum_of((8, 48), 0.05) as (spectrum, _), pytest.raises(ConvergenceError):
        spectrum.modes()


@pytest.mark.parametrize("mass", [1e-7, 1e-12])
def test_a_mass_too_small_for_double_precision_raises(mass):
    with spectrum_of((4, 4), mass) as (spectrum, _), pytest.raises(ConvergenceError, match="mass"):
        spectrum.modes()


@pytest.mark.parametrize("damage", [0.99, np.nan])
def test_damaged_blocks_raise(damage, monkeypatch):
    sound = TimeSlices.blocks
    monkeypatch.setattr(
        TimeSlices, "blocks", lambda self: sound(self)._replace(upper=damage * sound(self).upper)
    )
    with (
        options({"spectral_eps_type": "lapack"}),
        spectrum_of((4, 4), 0.1) as (spectrum, _),
        pytest.raises(ConvergenceError),
    ):
        spectrum.modes()


def test_options_reach_the_eigensolver():
    links = random_links((4, 4), np.random.default_rng(3))
    with (
        options({"spectral_eps_type": "krylovschur"}),
        spectrum_of((4, 4), 0.2, links) as (found, _),
    ):
        assert_matches_dense(found, (4, 4), links, 0.2, 1.0)
    with (
        options({"spectral_eps_type": "krylovschur", "spectral_eps_nev": 1, "spectral_eps_ncv": 6}),
        spectrum_of((4, 4), 0.2, links) as (found, _),
        pytest.raises(ConvergenceError, match="spectral_eps"),
    ):
        found.modes()


SPLIT = """
import sys
import numpy as np
sys.path.insert(0, sys.argv[1])
from support.dense_spectral import dense_dirac, random_links
from dos_petsc.runtime.engine import MPI
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.solvers.reduced.spectrum import ReducedSpectrum

shape = (4, 4, 4)
links = random_links(shape, np.random.default_rng(4))
exact = np.linalg.slogdet(dense_dirac(shape, links, 0.1, 0.2j))[1]
for grid in [(2, 1, 1), (1, 2, 1), (1, 1, 2)]:
    lattice = Lattice(shape, MPI.COMM_WORLD, grid)
    dirac = DiracOperator(GaugeField(lattice, links[lattice.sites]), 0.1)
    spectrum = ReducedSpectrum(dirac)
    errors = MPI.COMM_WORLD.gather(float(spectrum.ln_det(0.8) - exact))
    if errors:
        print(*errors)
    for item in (spectrum, dirac, lattice):
        item.close()
"""


def test_a_lattice_cut_in_any_direction_gives_the_same_determinant():
    output = run_python(SPLIT, str(ROOT / "tests"), ranks=2).stdout
    assert [float(word) for word in output.split()] == pytest.approx([0.0] * 6, abs=1e-9)
