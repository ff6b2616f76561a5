"""The rational action against dense powers of K, and rational HMC against a closed form."""

import json
from contextlib import closing, contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

from dos_petsc.actions.pseudofermion import PseudofermionAction
from dos_petsc.actions.rational import RationalAction
from dos_petsc.actions.terms import determinant_term
from dos_petsc.errors import InputError, RunError
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.lattice.random import Stream
from dos_petsc.stats import statistics
from support import rooted
from support.dynamics import dynamics_on
from support.mpi import run_python
from support.rooted import dense_schur, findings, matrix_power
from support.solver_cases import operator, petsc_options, some_links


@contextmanager
def term(power, mass=0.1, options=None, shape=(8, 4)):
    with (
        petsc_options(options or {}),
        operator(shape, some_links(shape), mass, 0.2j) as dirac,
        closing(determinant_term(dirac, power)) as action,
    ):
        yield dirac, action


@pytest.mark.parametrize(
    ("power", "mass", "options", "columns"),
    [
        (0.5, 0.1, {}, 1),
        (0.25, 1e-7, {}, 1),
        (0.999, 1e-5, {}, 1),
        (0.75, 1e6, {}, 1),
        (1e-6, 0.1, {}, 1),
        (1, 0.1, {"rational_pseudofermions": 2}, 2),
        (0.5, 0.1, {"rational_ksp_type": "cg"}, 1),
    ],
)
def test_heat_bath_and_action_against_dense_powers(power, mass, options, columns):
    with term(power, mass, options) as (dirac, action):
        action.refresh(Stream(1))
        share, dense = power / columns, dense_schur(dirac, some_links((8, 4)))
        chi = dirac.heat_bath(Stream(1), "rational pseudofermions", columns).reshape(columns, -1).T
        phi = matrix_power(dense, (share - 1) / 2) @ chi
        assert np.linalg.norm(action._phi.reshape(columns, -1).T - phi) < 1e-8 * np.linalg.norm(phi)
        dirac.field.links = (links := some_links((8, 4), seed=1))[dirac.lattice.sites]
        expected = np.vdot(phi, matrix_power(dense_schur(dirac, links), -share) @ phi).real
        assert action.value() == pytest.approx(expected, rel=1e-8)


def test_the_whole_part_takes_plain_pseudofermions_with_noise_of_their_own():
    values = {}
    for power, kind in ((2.5, RationalAction), (2.0, PseudofermionAction), (0.5, RationalAction)):
        with term(power) as (_, action):
            assert type(action) is kind
            action.refresh(Stream(1))
            values[power] = action.value()
    assert values[2.5] == pytest.approx(values[2.0] + values[0.5], rel=1e-12)
    with term(1) as (_, action):
        action.refresh(Stream(1))
        assert abs(action.value() - values[0.5]) > 0.1


@pytest.mark.parametrize("mass", [1e-7, 0.05, 1e6])
def test_the_loose_force_is_near_the_precise_one(mass):
    with term(0.5, mass, shape=(4, 4, 2, 4)) as (dirac, action):
        action.refresh(Stream(1))
        rough, precise = Momenta(dirac.field), Momenta(dirac.field)
        action.kick(rough, 1.0)
        action.value()
        action.kick(precise, 1.0)
        error = np.linalg.norm(rough.values - precise.values) / np.linalg.norm(precise.values)
        assert 0 < error < 2e-3


@pytest.mark.parametrize("method", [{}, {"rational_ksp_type": "cg"}])
def test_a_spectrum_that_leaves_the_range(method):
    with term(0.5) as (dirac, _):
        lowest, highest = np.linalg.eigvalsh(dense_schur(dirac, some_links((8, 4))))[[0, -1]]

    def refresh(lower, upper):
        with term(0.5, options={"rational_range": f"{lower},{upper}", **method}) as (_, action):
            action.refresh(Stream(1))

    refresh(0.99 * lowest, 1.01 * highest)
    for ends in ((1.01 * lowest, 1.01 * highest), (0.99 * lowest, 0.99 * highest)):
        with pytest.raises(RunError, match=f"reaches .{lowest:.6g}.*Widen -rational_range"):
            refresh(*ends)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("range", "0.1"),
        ("range", "3,2"),
        ("range", "0,nan"),
        ("action_error", 1e-16),
        ("force_error", 0.5),
        ("force_error", "x"),
        ("pseudofermions", 1),
        ("ksp_multishift_precision", "half"),
    ],
)
def test_bad_options_are_named(name, value):
    name = f"rational_{name}"
    with pytest.raises(InputError, match=f"-{name}"), term(1.5, options={name: value}):
        pass


@pytest.mark.parametrize(
    ("mass", "options", "rtol"),
    [(0.02, {}, 1e-5), (0.19, {}, 9.5e-5), (0.21, {}, 1e-4), (3.0, {}, 1e-4),
     (0.02, {"hmc_force_rtol": 1e-3}, 1e-3), (3.0, {"hmc_force_rtol": 1e-7}, 1e-7)],
)  # fmt: skip
def test_the_tolerance_of_forces_on_both_sides_of_mass_a_fifth(mass, options, rtol):
    """It is the one that the solver is asked for, and the rough force is about that good."""
    with term(1, mass, options) as (dirac, action):
        action.refresh(Stream(1))
        rough, precise = Momenta(dirac.field), Momenta(dirac.field)
        with mock.patch.object(action.solver, "solve", wraps=action.solver.solve) as solve:
            action.kick(rough, 1.0)
        action.value()
        action.kick(precise, 1.0)
    assert solve.call_args.args[1] == pytest.approx(rtol)
    error = np.linalg.norm(rough.values - precise.values) / np.linalg.norm(precise.values)
    assert 0 < error < 100 * rtol


def test_two_ranks_give_the_serial_results():
    cases = [
        ((4, 6), [1, 2], {}),
        ((4, 4, 4, 4), [1, 1, 1, 2], {}),
        ((6, 4), [2, 1], {"rational_ksp_type": "cg"}),
    ]
    done = run_python(Path(rooted.__file__), json.dumps(cases), ranks=2)
    for (shape, *_), found in zip(cases, json.loads(done.stdout), strict=True):
        serial = findings(shape)
        assert found[:2] == pytest.approx(serial[:2], rel=1e-3, abs=1e-3)
        assert found[2:] == pytest.approx(serial[2:], rel=1e-7, abs=2e-6)


def exact_polyakov_loop(power, mass, theta, times):
    """⟨Re P⟩ in one dimension, where det D ∝ Π_j (cosh N_T E + cos(φ_j + θ)) and sinh E = m."""
    first, second = np.meshgrid(*2 * [np.arange(96) * 2 * np.pi / 96])
    angles = np.array([first, second, -first - second])
    haar = np.prod(np.sin((angles - np.roll(angles, 1, axis=0)) / 2) ** 2, axis=0)
    determinant = np.prod(np.cosh(times * np.arcsinh(mass)) + np.cos(angles + theta), axis=0)
    return np.average(np.cos(angles).mean(axis=0), weights=haar * determinant**power)


def pull(power, options, trajectories):
    mass, loops = 0.2, []
    fermions = {"mass": mass, "flavors": power}
    with petsc_options(options), dynamics_on((4,), fermions, {"beta": 0.0}) as dynamics:
        field = dynamics.momenta.field
        for step in range(trajectories):
            stream, start = Stream(1, 0, step), field.snapshot()
            dynamics.refresh(stream)
            if np.log(stream.uniform("accept")) >= -dynamics.trajectory("leapfrog", 4, 1.0):
                field.revert(start)
            loops.append(field.polyakov_loop().real)
        exact = exact_polyakov_loop(power, mass, dynamics.angle.value, 4)
    found = statistics.mean(np.array(loops[20:]))
    print(f"power {power}, {options}: {found.value} ± {found.error} against {exact}")
    return float(np.abs((found.value - exact) / found.error).max())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("power", "options"),
    [
        (0.5, {}),
        (1.25, {}),
        (1, {"rational_pseudofermions": 2}),
        (0.5, {"rational_force_error": 0.1}),
    ],
)
def test_rational_hmc_samples_the_rooted_weight(power, options):
    assert pull(power, options, 6000) < 4


@pytest.mark.slow
def test_an_approximation_outside_its_range_is_caught(monkeypatch):
    monkeypatch.setattr(RationalAction, "_check_range", lambda self, r: None)
    assert pull(0.5, {"rational_range": "2,3", "rational_action_error": 0.1}, 6000) > 4
