"""Determinants by MUMPS and from noise, against dense algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dos_petsc.errors import ConvergenceError, InputError
from dos_petsc.lattice.random import Stream
from dos_petsc.solvers.determinant import noise as determinant_noise
from dos_petsc.solvers.determinant.exact import ln_det, ln_det_ratio, trace_inverse
from dos_petsc.solvers.determinant.noise import estimate_ln_det, estimate_ln_det_ratio
from support.solver_cases import (
    dense_ln_det,
    dense_traces,
    operator,
    petsc_options,
    some_links,
    unit_links,
)


@settings(max_examples=8)
@given(
    shape=st.sampled_from([(2,), (6,), (6, 2), (2, 4, 4), (2, 6, 2, 4)]),
    mass=st.floats(0.05, 2),
    real=st.sampled_from([0.0, 0.3]),
    imaginary=st.floats(-2, 2),
)
def test_exact_values(shape, mass, real, imaginary):
    links, mu = some_links(shape), complex(real, imaginary)
    with operator(shape, links, mass, mu) as dirac:
        assert np.exp(ln_det(dirac) - dense_ln_det(shape, links, mass, mu)) == pytest.approx(1)
        assert trace_inverse(dirac) == pytest.approx(dense_traces(shape, links, mass, mu)[0])


def test_a_determinant_beyond_the_range_of_a_double():
    shape, links = (8, 8), some_links((8, 8))
    with operator(shape, links, 1e3) as heavy, operator(shape, links, 0.1, 0.2j) as light:
        expected = dense_ln_det(shape, links, 1e3, 0) - dense_ln_det(shape, links, 0.1, 0.2j)
        assert expected.real > 1000
        assert ln_det_ratio(heavy, light) == pytest.approx(expected, rel=1e-12)


def test_a_singular_matrix_is_an_error(monkeypatch):
    # With no links and a mass whose square underflows, K is exactly zero, though D is not.
    with operator((4, 4), 0 * unit_links((4, 4)), 1e-200) as dirac:
        assert ln_det(dirac) == pytest.approx(48 * np.log(1e-200))
    monkeypatch.setattr("dos_petsc.solvers.determinant.exact.LIGHT_MASS", 0.0)
    with (
        operator((4, 4), 0 * unit_links((4, 4)), 1e-200) as dirac,
        pytest.raises(ConvergenceError, match="INFOG"),
    ):
        ln_det(dirac)


def test_another_factorisation_is_refused():
    with (
        petsc_options({"det_pc_type": "jacobi"}),
        operator((4,), unit_links((4,)), 0.1) as dirac,
        pytest.raises(InputError, match="-det_pc"),
    ):
        ln_det(dirac)


def noise_pulls(seeds):
    shape, links = (4, 4), some_links((4, 4))
    exact = dense_ln_det(shape, links, 0.1, 0.2j).real
    with operator(shape, links, 0.1, 0.2j) as dirac:
        found = [estimate_ln_det(dirac, Stream(seed, 0, 0), 16) for seed in seeds]
    return np.array([(each.value[0] - exact) / each.error[0] for each in found])


def test_noise_has_an_honest_error():
    pulls = noise_pulls(range(20))
    assert 0.6 < np.sqrt(np.mean(pulls**2)) < 1.5
    assert abs(pulls.mean()) < 0.9


def test_a_quadrature_that_stops_early_is_caught(monkeypatch):
    monkeypatch.setattr(determinant_noise, "_BRACKET", 1e3)
    assert abs(noise_pulls(range(20)).mean()) > 0.9


@pytest.mark.parametrize("shape", [(2,), (4, 4), (2, 2, 2, 2)])
def test_noise_on_free_links_where_the_krylov_space_ends(shape):
    links = unit_links(shape)
    with operator(shape, links, 0.01, 1j * np.pi / shape[-1]) as dirac:
        found = estimate_ln_det(dirac, Stream(0, 0, 0))
        exact = dense_ln_det(shape, links, 0.01, dirac.mu).real
    assert abs(found.value[0] - exact) < 4 * found.error[0] + 1e-8


def test_noise_cancels_in_a_ratio():
    shape, links, stream = (4, 4), some_links((4, 4)), Stream(0, 0, 0)
    with operator(shape, links, 0.21) as upper, operator(shape, links, 0.2) as lower:
        ratio = estimate_ln_det_ratio(upper, lower, stream)
        assert abs(ratio.value[0] - ln_det_ratio(upper, lower).real) < 4 * ratio.error[0]
        assert ratio.error[0] < estimate_ln_det(upper, stream).error[0] / 10


def test_noise_refuses_what_it_cannot_do(monkeypatch):
    with operator((8, 8), some_links((8, 8)), 0.01, 0.1) as dirac:
        with pytest.raises(InputError, match="imaginary"):
            estimate_ln_det(dirac, Stream(0, 0, 0))
        dirac.mu = 0
        monkeypatch.setattr(determinant_noise, "_MAX_STEPS", 10)
        with pytest.raises(ConvergenceError):
            estimate_ln_det(dirac, Stream(0, 0, 0))
