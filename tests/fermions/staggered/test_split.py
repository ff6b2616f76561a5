from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dos_petsc.errors import InputError
from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.lattice.random import Stream
from support.comparisons import assert_close
from support.fields import dense_in_site_order, random_field, random_spinors, times

SPLITS = ["direct", "even-odd"]
SHAPES = [(2,), (6,), (4, 2), (2, 4), (2, 2, 4), (2, 2, 2, 2)]


def dense_k(field, links, mass, mu, name):
    d = dense_in_site_order(field, links, mass, mu)
    half = len(d) // 2
    return d if name == "direct" else mass**2 * np.eye(half) - d[:half, half:] @ d[half:, :half]


@settings(max_examples=20)
@given(st.sampled_from(SHAPES), st.sampled_from(SPLITS), st.floats(-1, 1), st.integers(1, 5))
def test_parts_are_those_of_the_dense_matrix(shape, name, mu, columns):
    field, links = random_field(shape)
    k = dense_k(field, links, 0.3, mu, name)
    a, b = (k + k.conj().T) / 2, (k - k.conj().T) / 2j
    with closing(DiracOperator(field, 0.3, mu)) as dirac:
        split = dirac.split(name)
        phi = random_spinors(columns, len(split.sites))
        assert_close(split.apply(phi)[0], [times(a, phi), times(b, phi)], atol=1e-12)
        assert split.size == len(k)
        assert split.trace_b() == pytest.approx(b.trace().real, abs=1e-12)


@pytest.mark.parametrize("name", SPLITS)
def test_petsc_matrices_are_the_same_parts(name):
    field, _ = random_field((4, 4))
    with closing(DiracOperator(field, 0.3, 0.2)) as dirac:
        split = dirac.split(name)
        phi = random_spinors(1, len(split.sites))
        for part, image in zip("AB", split.apply(phi)[0], strict=True):
            matrix = split.matrix(part)
            x, y = matrix.createVecs()
            x.setArray(phi)
            matrix.mult(x, y)
            assert_close(y.array_r, image.ravel(), atol=1e-12)
            x.destroy()
            y.destroy()


@pytest.mark.parametrize("name", SPLITS)
@pytest.mark.parametrize("shape", [(4,), (4, 2), (2, 2, 2, 4)])
def test_force_is_the_derivative_of_the_forms(shape, name):
    field, _ = random_field(shape)
    with closing(DiracOperator(field, 0.3, 0.25)) as dirac:
        split = dirac.split(name)
        phi = random_spinors(3, len(split.sites))
        force, direction = Momenta(field), Momenta(field)
        direction.refresh(Stream(1))
        split.kick(force, phi, split.apply(phi)[1], 0.7, 1.0)

        def action_after(step):
            direction.drift(step)
            a_phi, b_phi = split.apply(phi)[0]
            return np.vdot(phi, a_phi - 0.7 * b_phi).real

        difference = (action_after(1e-5) - action_after(-2e-5)) / 2e-5
        assert -np.vdot(force.values, direction.values) == pytest.approx(difference, rel=1e-6)


def test_an_unknown_split_is_refused():
    with pytest.raises(InputError, match="not 'paired'"):
        DiracOperator(random_field((4,))[0], 0.3).split("paired")
