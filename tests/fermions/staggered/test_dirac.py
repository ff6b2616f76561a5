"""The operator, assembled and through every kernel variant, against the formula."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dos_petsc.errors import InputError
from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.kernels import library
from dos_petsc.runtime.engine import PETSc
from support.dense_spectral import random_links
from support.fields import (
    dagger,
    dense_in_site_order,
    entries,
    gauge_transform,
    random_field,
    random_spinors,
    times,
)

MASS, MU = 0.3, 0.2 + 0.35j
NAMES = ["D", "A", "B", "normal", "K", "K_A", "K_B"]


def dense_matrices(d):
    half = len(d) // 2
    k = MASS**2 * np.eye(half) - d[:half, half:] @ d[half:, :half]
    parts = [(d + dagger(d)) / 2, (d - dagger(d)) / 2j, dagger(d) @ d]
    return dict(zip(NAMES, [d, *parts, k, (k + dagger(k)) / 2, (k - dagger(k)) / 2j], strict=True))


@pytest.fixture(params=["kernel", "aij", "baij"])
def mat_type(request):
    PETSc.Options().setValue("dirac_mat_type", request.param)
    yield request.param
    PETSc.Options().delValue("dirac_mat_type")


def test_entries_follow_the_formula():
    field, links = random_field((4, 6, 2, 4))
    dirac = DiracOperator(field, MASS, MU)
    d, a, b = (entries(dirac.assembled(name)) for name in "DAB")
    assert np.allclose(d, dense_in_site_order(field, links, MASS, MU), atol=1e-14)
    assert np.allclose(d, a + 1j * b, atol=1e-14)
    assert np.allclose(a, dagger(a), atol=1e-14)
    assert np.allclose(b, dagger(b), atol=1e-14)
    dirac.close()


@pytest.mark.parametrize("shape", [(2,), (4, 2), (2, 4, 4)])
def test_every_matrix_follows_links_and_mu(shape, mat_type):
    field, _ = random_field(shape)
    dirac = DiracOperator(field, MASS, 0.1j)
    first = {name: (dirac.matrix(name).handle, dirac.assembled(name).handle) for name in NAMES}
    links = random_links(shape, np.random.default_rng(5))
    field.links, dirac.mu = links[field.lattice.sites], MU
    for name, dense in dense_matrices(dense_in_site_order(field, links, MASS, MU)).items():
        matrix, assembled = dirac.matrix(name), dirac.assembled(name)
        assert (matrix.handle, assembled.handle) == first[name]
        assert assembled.getType() == ("seqbaij" if mat_type == "baij" else "seqaij")
        assert np.allclose(entries(assembled), dense, atol=1e-13)
        x, y = matrix.createVecs()
        x.setArray(random_spinors(1, len(dense) // 3))
        matrix.mult(x, y)
        assert np.allclose(y.array_r, dense @ x.array_r, atol=1e-12)
        matrix.multHermitian(x, y)
        assert np.allclose(y.array_r, dagger(dense) @ x.array_r, atol=1e-12)
    dirac.close()


@pytest.mark.parametrize("variant", library.available())
@pytest.mark.parametrize("shape", [(6,), (6, 2), (16, 16), (4, 6, 2, 4), (6, 6, 6), (8, 8, 8, 4)])
def test_kernels_equal_the_assembled_matrix(variant, shape, monkeypatch):
    monkeypatch.setenv("DOS_KERNELS", variant)
    field, _ = random_field(shape)
    assert field.lattice._layout.kernels.name == variant
    dirac = DiracOperator(field, MASS, MU)
    matrix = dirac.assembled("D")
    x, y = matrix.createVecs()
    spinors = random_spinors(3, field.lattice.volume)
    for adjoint, multiply in [(False, matrix.mult), (True, matrix.multHermitian)]:
        for column, result in zip(spinors, dirac.apply(spinors, adjoint), strict=True):
            x.setArray(column)
            multiply(x, y)
            assert np.allclose(result.ravel(), y.array_r, rtol=0, atol=1e-13)
    dirac.close()


@given(
    shape=st.lists(st.sampled_from([2, 4, 6, 8]), min_size=1, max_size=4).filter(
        lambda shape: np.prod(shape) <= 100
    ),
    mu=st.complex_numbers(max_magnitude=1.5),
    adjoint=st.booleans(),
)
def test_hops_between_parities_and_their_derivative(shape, mu, adjoint):
    field, links = random_field(shape)
    dirac = DiracOperator(field, MASS, mu)
    h, up, down = (dense_in_site_order(field, links, 0, mu + step) for step in (0, 1e-5, -1e-5))
    x = random_spinors(2, field.lattice.volume)
    even, odd = field.lattice.even, field.lattice.odd
    for kernel, dense in [(dirac.hop, h), (dirac.hop_derivative, (up - down) / 2e-5)]:
        expected = times(dagger(dense) if adjoint else dense, x)
        assert np.allclose(kernel(x, None, adjoint), expected, atol=1e-8)
        assert np.allclose(kernel(x[:, odd], "even", adjoint), expected[:, even], atol=1e-8)
        assert np.allclose(kernel(x[:, even], "odd", adjoint), expected[:, odd], atol=1e-8)
    schur = dense_matrices(h + MASS * np.eye(len(h)))["K"]
    assert np.allclose(dirac.dense_schur(), schur, atol=1e-12)


def test_gauge_covariance():
    shape = (4, 2, 6, 4)
    field, links = random_field(shape)
    sites = field.lattice.sites
    rotations = random_links(shape, np.random.default_rng(3))[:, 0]
    moved = GaugeField(field.lattice, gauge_transform(links, shape, rotations)[sites])
    x = random_spinors(1, len(sites))

    def rotate(spinors):
        return np.einsum("sij,csj->csi", rotations[sites], spinors)

    expected = rotate(DiracOperator(field, MASS, MU).apply(x))
    assert np.allclose(DiracOperator(moved, MASS, MU).apply(rotate(x)), expected, atol=1e-13)
    assert moved.plaquette() == pytest.approx(field.plaquette(), abs=1e-14)
    assert moved.polyakov_loop() == pytest.approx(field.polyakov_loop(), abs=1e-14)


def test_two_flavours_are_the_naive_operator_in_two_dimensions():
    """The naive operator has Pauli matrices and no staggered phases, so it checks ours."""
    shape = (4, 6)
    field, links = random_field(shape)
    pauli = [np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]])]
    naive = MASS * np.eye(24 * 6, dtype=complex).reshape(6, 4, 6, 6, 4, 6)
    for t, x in itertools.product(range(6), range(4)):
        space, time = (np.kron(pauli[d], links[4 * t + x, d]) / 2 for d in (0, 1))
        time = time * (-1 if t == 5 else 1)
        naive[t, x, :, t, (x + 1) % 4] += space
        naive[t, (x + 1) % 4, :, t, x] -= dagger(space)
        naive[t, x, :, (t + 1) % 6, x] += np.exp(MU) * time
        naive[(t + 1) % 6, x, :, t, x] -= np.exp(-MU) * dagger(time)
    ours = np.linalg.det(DiracOperator(field, MASS, MU).dense_schur()) ** 2
    assert ours / np.linalg.det(naive.reshape(144, 144)) == pytest.approx(1, abs=1e-10)


def test_building_operators_leaves_the_links_alone():
    field, _ = random_field((4, 4, 4, 4))
    links, loop = field.links, field.polyakov_loop()
    dirac = DiracOperator(field, MASS, MU)
    dirac.assembled("D")
    dirac.apply(random_spinors(1, 256))
    dirac.close()
    assert np.array_equal(field.links, links)
    assert field.polyakov_loop() == loop


def test_bad_arguments_are_named():
    field, _ = random_field((4, 4))
    dirac = DiracOperator(field, MASS)
    for call, cause in [
        (lambda: DiracOperator(field, 0.0), "mass"),
        (lambda: DiracOperator(field, MASS, np.nan), "chemical potential"),
        (lambda: dirac.apply(np.zeros((1, 15, 3))), r"\(columns, 16, 3\)"),
        (lambda: dirac.hop(np.zeros((1, 8, 3)), "up"), "onto"),
        (lambda: dirac.matrix("C"), "no matrix 'C'"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()
