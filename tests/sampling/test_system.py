"""A run file's theory on a lattice: its actions and measurements against plain NumPy."""

from contextlib import closing

import numpy as np
import pytest

from dos_petsc.actions.terms import gauge_terms
from dos_petsc.lattice.random import Stream
from dos_petsc.sampling.quark_observables import QuarkObservables
from support import improved
from support.solver_cases import dense_traces, some_links, system_on
from support.theories import quark


def plaquette(links, shape):
    loops = [
        improved.path(links, shape, [(mu, 1), (nu, 1), (mu, -1), (nu, -1)])
        for mu in range(len(shape))
        for nu in range(mu)
    ]
    return np.trace(np.array(loops), axis1=-2, axis2=-1).real.mean() / 3


@pytest.mark.parametrize(("name", "c0", "c1"), [("wilson", 1, 0), ("symanzik", 5 / 3, -1 / 12)])
def test_the_gauge_action_has_its_coefficients(name, c0, c1):
    shape, beta, planes = (4, 2, 6), 3.5, 3 * 48
    links = some_links(shape, 0.4)
    with system_on(shape, links, {"mass": 0.5}, {"beta": beta, "action": name}) as system:
        found = sum(term.value() for term in gauge_terms(system.model.gauge, system.field))
    squares, rectangles = 1 - plaquette(links, shape), 1 - improved.rectangle(links, shape)
    assert found == pytest.approx(beta * planes * (c0 * squares + 2 * c1 * rectangles), rel=1e-12)


def test_quarks_are_measured_on_the_smeared_links_and_loops_on_the_thin_ones():
    shape, theta = (4, 6), 0.4
    links = some_links(shape, 0.4)
    quarks = [quark("up", 0.3, 1, 2), quark("down", 0.5, 4, -1)]
    fermions = {"quarks": quarks, "stout_steps": 2, "stout_rho": 0.12}
    with (
        system_on(shape, links, fermions, theta=theta) as system,
        closing(QuarkObservables(system)) as observables,
    ):
        found = observables.with_slope(Stream(1)) | system.loops(["plaquette"])

    smeared = improved.stout(links, shape, 2, 0.12)
    up = 0.5 * dense_traces(shape, smeared, 0.3, 2j * theta / 6)
    down = 2 * dense_traces(shape, smeared, 0.5, -1j * theta / 6)
    expected = {
        "number": -(2 * up[1] - down[1]).imag / 6,
        "condensate": -(up[0] + down[0]).real / 24,
        "condensate_up": -up[0].real / 24,
        "condensate_down": -down[0].real / 24,
        "plaquette": plaquette(links, shape),
    }
    assert found == pytest.approx(expected, rel=1e-9)
