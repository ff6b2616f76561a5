"""One test each of the force, of reversibility and of gauge covariance, over every action."""

import importlib
import pkgutil

import numpy as np
import pytest

import dos_petsc.actions
from dos_petsc.actions.contract import Action
from dos_petsc.ffa.window import Window
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.kernels import library
from dos_petsc.lattice.random import Stream
from dos_petsc.model.couplings import Restraint
from support.dynamics import dynamics_on, slope
from support.fields import dagger, gauge_transform
from support.solver_cases import petsc_options, some_links
from support.theories import quark

WILSON, SYMANZIK = {"beta": 4.0}, {"beta": 4.0, "action": "symanzik"}
STOUT = {"stout_steps": 2, "stout_rho": 0.12}
CHARGED = [quark("up", 0.4, 4, 2), quark("down", 0.4, 4, -1), quark("strange", 0.7, 8, 0)]
# A new action needs a line here, or the first test fails.
THEORIES = {
    "one mass": ({"mass": 0.4, "flavors": 3}, WILSON),
    "no gauge action": ({"mass": 0.4, "flavors": 1}, {"beta": 0.0}),
    "several charges": ({"quarks": CHARGED}, WILSON),
    "symanzik": ({"mass": 0.4, "flavors": 1}, SYMANZIK),
    "stout": ({"quarks": CHARGED, **STOUT}, SYMANZIK),
    "rooted": ({"quarks": [quark("up", 0.4, 5, 2), quark("strange", 0.7, 1, -1)]}, WILSON),
    "wilson": ({"action": "wilson", "quarks": [quark("up", -0.2, 3, 2)], **STOUT}, WILSON),
    "restrained": ({"mass": 0.4, "flavors": 1}, WILSON, None, Restraint(1e-3, 20.0)),
    "real mu": ({"quarks": CHARGED, **STOUT}, SYMANZIK, 0.15),
}
THIRRING, GROSS_NEVEU = ({"model": name, "coupling": 0.3} for name in ("thirring", "gross-neveu"))
FOUR_FERMI = {
    "thirring": ({"quarks": [quark("a", 0.4, 5, 2), quark("b", 0.7, 4, -1)]}, THIRRING),
    "thirring at real mu": ({"mass": 0.4, "flavors": 2}, THIRRING, 0.15),
    "gross-neveu": ({"quarks": [quark("a", 0.6, 8, 2), quark("b", 0.9, 8, -1)]}, GROSS_NEVEU),
}
EVERY = THEORIES | FOUR_FERMI
PRECISE_FORCES = {
    "hmc_force_rtol": 1e-11,
    "hmc_ksp_fused_precision": "double",
    "rational_force_error": 1e-9,
    "rational_ksp_multishift_precision": "double",
}
every_theory = pytest.mark.parametrize("theory", EVERY.values(), ids=EVERY)
every_gauge_theory = pytest.mark.parametrize("theory", THEORIES.values(), ids=THEORIES)


def dynamics_of(theory, shape, **more):
    fermions, gauge, mu, restraint = (*theory, None, None)[:4]
    restraint = restraint if len(shape) > 1 else None  # One dimension has no gauge action.
    return dynamics_on(shape, fermions, gauge, mu=mu, restraint=restraint, **more)


def kinds_within(action):
    parts = [part for value in vars(action).values() for part in np.ravel([value]).tolist()]
    inner = [kinds_within(part) for part in parts if isinstance(part, Action)]
    return {type(action)}.union(*inner)


def test_these_theories_hold_every_action():
    for module in pkgutil.iter_modules(dos_petsc.actions.__path__):
        importlib.import_module(f"dos_petsc.actions.{module.name}")
    used = set()
    for theory in EVERY.values():
        with dynamics_of(theory, (4, 2)) as dynamics:
            used = used.union(*map(kinds_within, dynamics.actions))
    assert used == {kind for kind in Action.__subclasses__() if "dos_petsc" in kind.__module__}


@every_theory
@pytest.mark.parametrize("variant", library.available())
@pytest.mark.parametrize("shape", [(4,), (6, 2), (4, 2, 6, 4)])
def test_forces_against_finite_differences(theory, variant, shape, monkeypatch):
    """Each term by itself, along a random direction of the links and along θ."""
    monkeypatch.setenv("DOS_KERNELS", variant)
    with petsc_options(PRECISE_FORCES), dynamics_of(theory, shape) as dynamics:
        momenta, angle = dynamics.momenta, dynamics.angle

        def turn(step):
            angle.value += step

        for action in dynamics.actions:
            along_links, along_theta = (slope(action.value, move) for move in (momenta.drift, turn))
            force = type(momenta)(momenta.field)
            assert action.kick(force, 1.0) == pytest.approx(along_theta, rel=1e-5, abs=2e-5)
            power = -np.sum(momenta.values * force.values) / getattr(momenta, "mass", 1)
            assert power == pytest.approx(along_links, rel=1e-5, abs=2e-5)


@every_theory
@pytest.mark.parametrize(
    ("shape", "integrator"),
    [
        ((6, 2), "leapfrog"),
        ((6, 2), "omelyan4"),
        ((6, 2), "force-gradient"),
        ((4,) * 4, "omelyan2"),
    ],
)
def test_reversibility_with_bounces(theory, shape, integrator):
    with dynamics_of(theory, shape, window=Window(0.39, 0.42, 30.0)) as dynamics:
        field, angle = dynamics.momenta.field, dynamics.angle
        angle.momentum, start = 2.5, field.snapshot()
        there = dynamics.trajectory(integrator, 5, 1.0)
        assert abs(field.snapshot() - start).max() > 0.5
        dynamics.momenta.values, angle.momentum = -dynamics.momenta.values, -angle.momentum
        back = dynamics.trajectory(integrator, 5, 1.0)
        assert abs(there + back) < 1e-4
        assert abs(field.snapshot() - start).max() < 1e-5
        assert angle.value == pytest.approx(0.4, abs=1e-6)


def moved_by_the_force(action, field):
    """The links after a short drift along the action's force, which transform as links do."""
    start, force = field.snapshot(), Momenta(field)
    by_theta = action.kick(force, 1.0)
    force.drift(0.1)
    moved = field.lattice.gather(field.links)
    field.revert(start)
    return by_theta, moved


@every_gauge_theory
@pytest.mark.parametrize("shape", [(4,), (6, 2), (2, 4, 2, 4)])
def test_gauge_covariance(theory, shape, monkeypatch):
    """With the links, the noise of the heat bath is rotated, and so every pseudofermion is."""
    links, rotations = some_links(shape, 0.4), some_links(shape, seed=5)[:, 0]
    draw = Stream.spinors

    def findings(links, rotations):
        def rotated_noise(self, purpose, sites, *shape):
            noise = draw(self, purpose, sites, *shape)
            by_spin = noise.reshape(*noise.shape[:2], -1, 3)
            rotated = np.einsum("sij,csaj->csai", rotations[sites], by_spin, order="C")
            return rotated.reshape(noise.shape)

        monkeypatch.setattr(Stream, "spinors", rotated_noise)
        with petsc_options(PRECISE_FORCES), dynamics_of(theory, shape, links=links) as dynamics:
            field = dynamics.momenta.field
            return [(one.value(), *moved_by_the_force(one, field)) for one in dynamics.actions]

    plain = findings(links, rotations @ dagger(rotations))
    turned = findings(gauge_transform(links, shape, rotations), rotations)
    for (value, by_theta, moved), other in zip(plain, turned, strict=True):
        assert other[:2] == pytest.approx((value, by_theta), rel=1e-7, abs=1e-7)
        assert abs(other[2] - gauge_transform(moved, shape, rotations)).max() < 1e-7


def test_species_draw_independent_pseudofermions():
    """With the same noise, equal actions would stand for det D once and not twice."""
    quarks = [quark("up", 0.4, 2, 1), quark("down", 0.4, 2, -1)]
    with dynamics_on((4, 4), {"quarks": quarks}, WILSON) as dynamics:
        dynamics.angle.value = 0.0
        dynamics.refresh(Stream(3))
        up, down = (term.value() for term in dynamics.actions[0].terms)
        assert abs(up - down) > 0.1
