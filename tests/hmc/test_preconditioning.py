"""Hasenbusch's factors and nested time scales: against dense algebra and closed forms."""

from contextlib import closing, contextmanager

import numpy as np
import pytest

import dos_petsc
from dos_petsc.actions.hasenbusch import Factor, factors
from dos_petsc.actions.terms import determinant_term
from dos_petsc.errors import InputError
from dos_petsc.ffa.window import Window
from dos_petsc.hmc import integrators
from dos_petsc.hmc.angle import Angle
from dos_petsc.hmc.integrators import forces_per_step, integrate_nested, total_steps
from dos_petsc.io.runfile import load_run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.sampling import preconditioning
from dos_petsc.sampling.imaginary import ImaginarySampler
from support.dynamics import slope
from support.solver_cases import petsc_options, some_links, system_on
from support.theories import quark, tables

MIXED = {
    "quarks": [quark("up", 0.1, 3, 2), quark("strange", 0.4, 1, -1)],
    "stout_steps": 1,
    "stout_rho": 0.1,
}
THEORIES = {
    "whole": {"mass": 0.1, "flavors": 2},
    "rooted and smeared": MIXED,
    "wilson": {"action": "wilson", "mass": 0.1, "flavors": 3},
}
PRECISE = {
    "hmc_force_rtol": 1e-11,
    "hmc_ksp_fused_precision": "double",
    "hasenbusch_ksp_multishift_precision": "double",
    "rational_force_error": 1e-9,
    "rational_ksp_multishift_precision": "double",
}
every_theory = pytest.mark.parametrize("fermions", THEORIES.values(), ids=THEORIES)


@contextmanager
def nested_on(fermions, seed=1, shape=(4, 4)):
    with system_on(shape, some_links(shape, 0.6, seed=1), fermions, {"beta": 4.0}) as system:
        angle = Angle(system.set_theta, fastest=0.5)
        angle.value, angle.window = 0.4, Window(0.0, 2.0, 3.0)
        with closing(preconditioning.preconditioned(system, angle, (0.3, 0.8))) as dynamics:
            dynamics.refresh(Stream(seed))
            yield dynamics


def covariance_of_the_heat_bath(action, monkeypatch):
    """φ is linear in the noise, so one draw for each unit vector of noise gives it exactly."""
    hot, drawn = [0], [0]

    def unit_vector(self, purpose, sites, columns, components=3):
        noise = np.zeros((columns, len(sites), components), complex)
        if 0 <= hot[0] - drawn[0] < noise.size:
            noise.flat[hot[0] - drawn[0]] = 1
        drawn[0] += noise.size
        return noise

    monkeypatch.setattr(Stream, "spinors", unit_vector)
    columns = []
    while not columns or hot[0] < drawn[0]:
        drawn[0] = 0
        action.refresh(Stream(1))
        columns.append(action._phi.ravel())
        hot[0] += 1
    return np.transpose(columns) @ np.conj(columns)


@pytest.mark.parametrize(("name", "power"), [("staggered", 1), ("staggered", 0.25), ("wilson", 1)])
@pytest.mark.parametrize("factor", [Factor(0, 0.3), Factor(0.3, 2.0), Factor(2.0)], ids=str)
def test_a_factor_has_the_weight_of_its_dense_matrix(name, power, factor, monkeypatch):
    fermions = {"action": name, "mass": 0.1, "flavors": 1}
    with system_on((2, 2), some_links((2, 2)), fermions, theta=0.4) as system:
        (operator,) = system.operators
        k = operator.dense_schur()
        values, vectors = np.linalg.eigh(k if operator.positive == "K" else k.conj().T @ k)
        f = (values + factor.a) / (values + factor.b if factor.is_ratio else 1)
        share = power / operator.positive_power
        dense = (vectors * f**share) @ vectors.conj().T
        with closing(determinant_term(operator, power, factor)) as action:
            action.refresh(Stream(2))
            phi = action._phi.ravel()
            constant = np.vdot(phi, phi) if share == 1 and factor.is_ratio else 0
            expected = np.vdot(phi, np.linalg.solve(dense, phi))
            assert action.value() + constant == pytest.approx(expected, rel=1e-7)
            found = covariance_of_the_heat_bath(action, monkeypatch)
            assert abs(found - dense).max() < 1e-7 * abs(dense).max()


def test_the_factors_multiply_to_the_matrix_and_skip_lighter_masses():
    with system_on((2, 2), some_links((2, 2)), {"mass": 0.2, "flavors": 1}) as system:
        skipped, *used = factors(system.operators[0], (0.1, 0.3, 0.9))
    assert skipped is None
    assert [one.a for one in used] == pytest.approx([0, 0.3**2 - 0.2**2, 0.9**2 - 0.2**2])
    assert np.prod([one(0.7) for one in used]) == pytest.approx(0.7)


@every_theory
def test_the_force_of_all_terms_on_links_and_theta(fermions):
    with petsc_options(PRECISE), nested_on(fermions) as dynamics:
        expected = slope(dynamics.action, dynamics.drift, 1e-5)
        p, q = dynamics.momenta.values, dynamics.angle.momentum
        dynamics.kick(1.0)
        power = np.sum(p * (p - dynamics.momenta.values)) + q * (q - dynamics.angle.momentum)
    assert power == pytest.approx(expected, rel=1e-5)


@every_theory
@pytest.mark.parametrize(
    ("integrator", "steps"),
    [("omelyan2", (3, 0, 1)), ("leapfrog", (5, 2, 0)), ("force-gradient", (3, 0, 1))],
)
def test_reversibility_with_loose_solves(fermions, integrator, steps):
    with nested_on(fermions) as dynamics:
        for term in dynamics.terms:
            term.loosen(100.0)
        field, angle = dynamics.momenta.field, dynamics.angle
        links = field.links
        there = dynamics.nested_trajectory(integrator, steps, 0.5)
        assert abs(field.links - links).max() > 0.3
        dynamics.momenta.values, angle.momentum = -dynamics.momenta.values, -angle.momentum
        assert abs(there + dynamics.nested_trajectory(integrator, steps, 0.5)) < 1e-3
        assert abs(field.links - links).max() < 1e-4
        assert angle.value == pytest.approx(0.4, abs=1e-5)


def test_each_share_of_delta_h_falls_with_the_square_of_its_own_step():
    def shares(steps, measured=True):
        with petsc_options(PRECISE), nested_on(MIXED) as dynamics:
            delta_h = dynamics.nested_trajectory("omelyan2", steps, 0.3, measured)
            return np.array([*dynamics.shares, delta_h])

    coarse = shares((6, 0, 1))
    assert coarse[:3].sum() == pytest.approx(coarse[3], abs=1e-10)
    assert shares((6, 0, 1), measured=False)[3] == pytest.approx(coarse[3], abs=1e-8)
    assert coarse / shares((12, 0, 1)) == pytest.approx(4, rel=0.1)
    assert coarse[:3] / shares((6, 0, 2))[:3] == pytest.approx([1, 1, 4], rel=0.2)


@pytest.mark.parametrize("broken", [False, True])
def test_the_force_gradient_gives_each_scale_fourth_order(broken, monkeypatch):
    """The twin does not displace the field, and is of second order."""
    if broken:
        monkeypatch.setattr(integrators, "_REACH", 0.0)

    def shares(steps, measured=True):
        with petsc_options(PRECISE), nested_on(MIXED) as dynamics:
            delta_h = dynamics.nested_trajectory("force-gradient", (steps, 0, 1), 0.3, measured)
            return np.array([*dynamics.shares[::2], delta_h])

    coarse = shares(4)
    assert coarse[:2].sum() == pytest.approx(coarse[2], abs=1e-10)
    assert shares(4, measured=False)[2] == pytest.approx(coarse[2], abs=1e-8)
    assert coarse / shares(8) == pytest.approx(4 if broken else 16, rel=0.15)


def test_the_force_gradient_is_refused_at_real_mu():
    source = tables([4, 4], {"mass": 0.1, "flavors": 2}, {"beta": 4.0}, grand_canonical={"mu": 0.1})
    with pytest.raises(InputError, match="force-gradient"):
        load_run(source | {"hmc": {"integrator": "force-gradient"}})


@pytest.mark.parametrize("name", ["leapfrog", "omelyan2", "omelyan4"])
def test_any_nesting_is_symmetric_and_gives_each_term_the_whole_length(name):
    for steps in np.random.default_rng(1).integers([1, 0, 0], 3, (8, 3)).tolist():
        calls = []
        kick, drift = lambda *call, to=calls: to.append(call), lambda t, to=calls: to.append((3, t))
        integrate_nested(name, steps, 0.7, kick, drift)
        terms, sizes = np.transpose(calls)
        assert np.array(calls) == pytest.approx(np.array(calls[::-1]))
        assert np.bincount(terms.astype(int), sizes) == pytest.approx([0.7] * 4)
        assert sum(terms == 3) == total_steps(name, steps)[-1] * forces_per_step(name)


@pytest.mark.parametrize(
    ("integrator", "broken"),
    [
        ("auto", False),
        ("auto", True),
        pytest.param("force-gradient", False, marks=pytest.mark.slow),
    ],
)
def test_one_dimension_agrees_with_its_closed_form(integrator, broken, tmp_path, monkeypatch):
    """The twin has no action for the ratio, and so only the heavy quark."""
    if broken:
        monkeypatch.setattr(Factor, "residue", property(lambda self: float(not self.is_ratio)))
    source = tables(
        [4],
        {"mass": 0.1, "flavors": 1},
        {"field": "dynamic"},
        hmc={"thermalization": 30, "hasenbusch": [1.5], "integrator": integrator},
        ensemble={"measurements": 500, "theta": 0.9},
    )
    found, exact = (
        solve.analysis.summaries["ensemble"]["condensate"]
        for solve in (
            dos_petsc.run(source, tmp_path, report=False),
            dos_petsc.solve_exactly(source, report=False),
        )
    )
    pull = abs(found.value[0] - exact.value[0]) / found.total_error[0]
    assert pull > 5 if broken else pull < 3.5


def sampler_of(shape, mass, **hmc):
    source = tables(shape, {"mass": mass, "flavors": 1}, {"beta": 4.0, "start": "hot"}, ensemble={})
    run = load_run(source | {"hmc": {"thermalization": 20, "length": 0.1} | hmc})
    return closing(ImaginarySampler(Lattice(shape), run, 0))


@pytest.mark.parametrize(
    ("shape", "mass", "hmc", "count"),
    [
        ([4] * 4, 0.03, {}, 2),
        ([4] * 4, 0.25, {}, 0),
        ([4] * 2, 0.03, {}, 0),
        ([4] * 4, 0.03, {"algorithm": 1}, 0),
        ([4] * 4, 0.03, {"steps": 2}, 0),
        ([4] * 4, 0.03, {"hasenbusch": []}, 0),
        ([4] * 4, 0.03, {"thermalization": 19}, 0),
    ],
)
def test_when_masses_are_chosen(shape, mass, hmc, count):
    with sampler_of(shape, mass, **hmc) as sampler:
        sampler.update(4)
        sampler.update(5)
        assert len(sampler.masses) == count


def test_no_masses_are_chosen_where_the_field_costs_more_than_the_solves(monkeypatch):
    with sampler_of([4] * 4, 0.03) as sampler:
        assert preconditioning.choose_masses(sampler.system, Stream(1), ())
        monkeypatch.setattr(preconditioning, "field_cost", lambda model: 200.0)
        assert not preconditioning.choose_masses(sampler.system, Stream(1), ())


def test_a_chain_resumes_in_the_middle_of_its_tuning():
    with sampler_of([4] * 4, 0.03) as first, sampler_of([4] * 4, 0.03) as second:
        for index in range(5, 9):
            first.update(index)
        second.restore(first.state())
        for index in range(9, 12):
            assert first.update(index)["delta_h"] == second.update(index)["delta_h"]
        assert second.masses
        assert all(np.array_equal(rows, second.state()[key]) for key, rows in first.state().items())


def test_what_is_set_by_hand_stays():
    hmc = {"hasenbusch": [0.5, 0.2], "inner_steps": [0, 3], "steps": 2}
    with sampler_of([4, 4], 0.05, **hmc) as sampler:
        for index in range(12):
            sampler.update(index)
        assert (sampler.masses, sampler.hmc.tuner.steps) == ((0.2, 0.5), (2, 0, 3))


@pytest.mark.parametrize(
    ("hmc", "message"),
    [
        ({"hasenbusch": [0.05, 0.3]}, "above that of the lightest quark"),
        ({"hasenbusch": [0.3, 0.3]}, "twice"),
        ({"hasenbusch": [-0.3]}, "each above 0"),
        ({"hasenbusch": [0.3], "inner_steps": [1, 1]}, "one number for each mass"),
        ({"inner_steps": [1]}, "one number for each mass"),
    ],
)
def test_bad_settings_are_named(hmc, message):
    with pytest.raises(InputError, match=message):
        sampler_of([4, 4], 0.05, **hmc)
