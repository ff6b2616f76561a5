"""The Wilson operator against its formula."""

from contextlib import closing

import numpy as np
import pytest

from dos_petsc.errors import InputError
from dos_petsc.fermions.wilson.gamma import gammas
from dos_petsc.fermions.wilson.operator import WilsonOperator
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.kernels import library
from dos_petsc.lattice.random import Stream
from support.dynamics import slope
from support.fields import dagger, entries, gauge_transform, random_field
from support.solver_cases import petsc_options
from support.wilson import schur_of, some_spinors, times, wilson_case

MASS, MU = -0.3, 0.2 + 0.35j
SHAPES = [(2,), (8,), (2, 2), (6, 4), (2, 4, 2), (4, 2, 6), (2, 2, 2, 2), (2, 4, 2, 4)]
every_variant = pytest.mark.parametrize("variant", library.available())


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_the_gamma_matrices_are_hermitian_and_anticommute(dim):
    gamma = gammas(dim)
    products = np.einsum("mij,njk->mnik", gamma, gamma)
    expected = 2 * np.einsum("mn,ik->mnik", np.eye(dim), np.eye(2 if dim <= 2 else 4))
    assert np.array_equal(products + products.swapaxes(0, 1), expected)
    assert np.array_equal(gamma, dagger(gamma))


@every_variant
@pytest.mark.parametrize("shape", SHAPES)
def test_the_kernels_equal_the_formula(shape, variant, monkeypatch):
    monkeypatch.setenv("DOS_KERNELS", variant)
    dirac, dense = wilson_case(shape, MASS, MU)
    x, half = some_spinors(dirac, 2), len(dense) // 2
    even, odd = x[:, dirac.lattice.even], x[:, dirac.lattice.odd]
    # D is a + b e^μ + c e^−μ, so this difference is its derivative exactly.
    by_mu = (wilson_case(shape, MASS, MU + 1)[1] - wilson_case(shape, MASS, MU - 1)[1]) / (
        2 * np.sinh(1)
    )
    for adjoint in (False, True):
        matrix, derivative = (dagger(dense), dagger(by_mu)) if adjoint else (dense, by_mu)
        for found, expected in (
            (dirac.apply(x, adjoint), times(matrix, x)),
            (dirac.hop(odd, "even", adjoint), times(matrix[:half, half:], odd)),
            (dirac.hop(even, "odd", adjoint), times(matrix[half:, :half], even)),
            (dirac.hop_derivative(x, None, adjoint), times(derivative, x)),
        ):
            assert abs(found - expected).max() < 1e-12


@pytest.mark.parametrize("mat_type", ["kernel", "aij", "baij"])
@pytest.mark.parametrize("shape", [(4,), (2, 6), (2, 4, 2), (2, 2, 2, 2)])
def test_every_matrix_entry_by_entry(shape, mat_type):
    dirac, d = wilson_case(shape, MASS, MU)
    k = schur_of(d)
    expected = {"D": d, "normal": dagger(d) @ d, "K": k, "K_normal": dagger(k) @ k}
    for name, matrix in (("", d), ("K_", k)):
        expected[name + "A"] = (matrix + dagger(matrix)) / 2
        expected[name + "B"] = (matrix - dagger(matrix)) / 2j
    with petsc_options({"dirac_mat_type": mat_type}), closing(dirac):
        dirac.mu = 0.0
        dirac.assembled("D"), dirac.assembled("K")  # so that they are refilled below
        dirac.mu = MU
        for name, matrix in expected.items():
            assert abs(entries(dirac.assembled(name)) - matrix).max() < 1e-11, name
            x = some_spinors(dirac, 1, name)
            source, target = dirac.matrix(name).createVecs()
            source.setArray(x)
            dirac.matrix(name).mult(source, target)
            assert abs(target.array_r - matrix @ x.ravel()).max() < 1e-10, name
        assert np.linalg.slogdet(dirac.dense_schur()) == pytest.approx(np.linalg.slogdet(d))


@pytest.mark.parametrize("shape", [(4,), (4, 6), (4, 2, 4), (4, 4, 2, 4)])
def test_gamma5_hermiticity_and_gauge_covariance(shape):
    field, links = random_field(shape)
    dirac, sites = WilsonOperator(field, MASS, MU), field.lattice.sites
    x = some_spinors(dirac, 1)
    mirrored = WilsonOperator(field, MASS, -np.conj(MU)).apply(dirac.gamma5(x))
    assert abs(dirac.gamma5(mirrored) - dirac.apply(x, adjoint=True)).max() < 1e-12

    rotations = random_field(shape, seed=7)[1][:, 0]
    turned = GaugeField(field.lattice, gauge_transform(links, shape, rotations)[sites])

    def rotated(y):
        by_spin = y.reshape(1, len(sites), -1, 3)
        return np.einsum("sij,csaj->csai", rotations[sites], by_spin).reshape(y.shape)

    assert abs(dirac.on(turned).apply(rotated(x)) - rotated(dirac.apply(x))).max() < 1e-12


@every_variant
@pytest.mark.parametrize("shape", [(4,), (6, 2), (2, 4, 4), (4, 2, 6, 4)])
def test_the_kick_against_finite_differences(shape, variant, monkeypatch):
    monkeypatch.setenv("DOS_KERNELS", variant)
    dirac = WilsonOperator(random_field(shape)[0], MASS, MU)
    a, b = some_spinors(dirac, 2), some_spinors(dirac, 2, seed=3)
    direction, force = Momenta(dirac.field), Momenta(dirac.field)
    direction.refresh(Stream(1))
    expected = slope(lambda: np.vdot(a, dirac.hop(b)).real, direction.drift)
    dirac.kick(force, a, b, 1.0)
    assert -np.sum(direction.values * force.values) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("mass", [-2.0, -7.0, np.nan, np.inf])
def test_a_mass_with_no_positive_kappa_is_refused(mass):
    with pytest.raises(InputError, match="mass"):
        WilsonOperator(random_field((2, 2))[0], mass)
