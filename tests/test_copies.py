"""A write to an array that the API hands out takes effect, or raises."""

import copy
import pickle
from contextlib import closing

import numpy as np
import pytest

import dos_petsc as dos
from support.comparisons import assert_close
from support.fields import random_field, random_spinors

Z = np.exp(2j * np.pi / 3)


@pytest.mark.parametrize(
    "statement",
    [
        "field.links[...] *= Z",
        "field.links[:, -1] *= Z",
        "field.links[[0, 1]] *= Z",
        "field.links[0] = np.eye(3)",
        "field.links[0][1] *= Z",
        "field.links.imag[...] = 0",
        "field.links.reshape(-1, 3, 3)[0] = 0",
        "field.links.fill(0)",
        "np.copyto(field.links, 0)",
        "np.conj(field.links, out=field.links)",
        "estimates.error[0] = 0",
        "estimates.total_error[...] *= 2",
        "estimates.resolved[0] = False",
        "field.lattice.sites[0] = 1",
        "field.lattice.coordinates[:, 0] += 1",
    ],
)
def test_a_write_that_would_be_lost_raises(statement):
    names = {"field": random_field((4, 2))[0], "estimates": dos.Estimates.independent([1.0], 0.1)}
    with pytest.raises(ValueError, match=r"would be lost|read-only"):
        exec(statement, {"np": np, "Z": Z, **names})


@pytest.mark.parametrize(
    "program",
    [
        "field.links *= Z",
        "u = field.links; u[...] *= Z; field.links = u",
        "u = field.links; u *= Z; field.links = u",
        "u = field.links; u[0] *= Z; u[1:][...] *= Z; field.links = u",
        "u = field.links[...]; u[...] *= Z; field.links = u",
        "u = [field.links]; u[0][...] *= Z; field.links = u[0]",
        "u = field.links; np.copyto(u, Z * u); field.links = u",
        "u = field.links; np.multiply(field.links, Z, out=u); field.links = u",
        "u = field.links; v = Z * u; u.fill(0); u[...] += v; field.links = u",
    ],
)
@pytest.mark.parametrize("inside_a_function", [False, True])
def test_an_assigned_copy_takes_effect(program, inside_a_function):
    field = random_field((4, 2))[0]
    before = field.links
    if inside_a_function:
        program = f"def change():\n    {program}\nchange()"
    exec(program, {"np": np, "Z": Z, "field": field})
    assert_close(field.links, Z * before, atol=1e-14)


def test_a_kept_copy_is_the_callers_own():
    field = random_field((4, 2))[0]
    loop, links = field.polyakov_loop(), field.links
    links[field.lattice.coordinates[:, -1] == 0, -1] *= Z
    assert dos.GaugeField(field.lattice, links).polyakov_loop() == pytest.approx(Z * loop)
    assert field.polyakov_loop() == loop
    for other in (pickle.loads(pickle.dumps(links)), copy.deepcopy(links), links + 0):
        assert np.array_equal(other, links)


def test_results_share_no_memory_with_what_made_them():
    field = random_field((4, 2))[0]
    lattice, b = field.lattice, random_spinors(1, 8)
    with (
        closing(dos.DiracOperator(field, 0.1)) as dirac,
        closing(dos.DiracSolver(dirac)) as solver,
        closing(dos.ReducedSpectrum(dirac)) as spectrum,
    ):
        for call in (
            lambda: dirac.apply(b),
            lambda: solver.solve(b),
            lambda: lattice.gather(lattice.sites),
            lambda: spectrum.ln_det([0.1, 0.2]),
            lambda: spectrum.slope([0.1, 0.2]),
            lambda: dos.Stream(1).normal("x", lattice.sites, 2),
        ):
            first = call()
            expected = first.copy()
            first[...] = 7
            assert np.array_equal(call(), expected)
            assert np.all(first == 7)


def test_an_operator_keeps_its_field():
    dirac = dos.DiracOperator(random_field((4, 2))[0], 0.1)
    with pytest.raises(AttributeError):
        dirac.field = dos.GaugeField(dirac.field.lattice)


def test_a_density_keeps_the_edges_that_it_was_fitted_on():
    edges, x = np.array([0.0, 1.0]), np.random.default_rng(0).random(400)
    density = dos.fit_density(edges, [dos.RestrictedChain(0, 0.0, x, independent=True)])
    edges *= 2
    assert density.edges[1] == 1
    with pytest.raises(ValueError, match="read-only"):
        density.edges[1] = 2
