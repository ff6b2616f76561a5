"""The centre move alone wanders over six images of one field, whose weights are known."""

from contextlib import closing

import numpy as np
import pytest

from dos_petsc.io.runfile import load_run
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.sampling.centre import CentreMove
from dos_petsc.sampling.imaginary import ImaginarySampler
from dos_petsc.solvers.determinant.ratio import PseudofermionRatio
from dos_petsc.stats import statistics
from dos_petsc.stats.propagation import propagate
from support.estimates import join
from support.solver_cases import (
    dense_ln_det,
    operator,
    petsc_options,
    some_links,
    system_on,
    unit_links,
)
from support.theories import quark, tables


def rotated(shape, links, sector):
    links = links.copy()
    links[-len(links) // shape[-1] :, -1] *= np.exp(2j * np.pi * sector / 3)
    return links


def one_mass(mass, flavors):
    return {"mass": mass, "flavors": flavors}


def polyakov_history(shape, links, fermions, theta, attempts):
    with (
        system_on(shape, links, fermions, theta=theta) as system,
        closing(CentreMove(system)) as move,
    ):
        field, mus = system.field, [dirac.mu for dirac in system.operators]
        plaquette, history = field.plaquette(), []
        for step in range(attempts):
            move.attempt(Stream(1, 0, step))
            history.append(field.polyakov_loop())
        assert [dirac.mu for dirac in system.operators] == mus
        assert len(shape) == 1 or field.plaquette() == pytest.approx(plaquette)
    return np.array(history)


def largest_pull(shape, fermions, options, theta=0.6, attempts=600, sampled=None):
    """How far the time spent on any image is from its weight, in standard deviations."""
    links = some_links(shape, roughness=0.1)
    images = [rotated(shape, each, k) for each in (links, links.conj()) for k in range(3)]
    ln_weights = np.zeros(len(images))
    for one in load_run(tables(shape, fermions)).model.species:
        mu = 1j * one.charge * theta / shape[-1]
        ln_weights += [one.power * dense_ln_det(shape, each, one.mass, mu).real for each in images]
    weights = np.exp(ln_weights - ln_weights.max())
    weights /= weights.sum()
    assert 2 < weights.max() / weights.min() < 100  # Uneven, and all are visited.
    loops = []
    for image in images:
        with operator(shape, image, 1.0) as dirac:
            loops.append(dirac.field.polyakov_loop())
    with petsc_options(options):
        history = polyakov_history(shape, links, sampled or fermions, theta, attempts)
    visits = abs(history[:, None] - loops) < 1e-9
    assert (visits.sum(axis=1) == 1).all()
    found = statistics.mean(visits)
    error = np.maximum(found.error, np.sqrt(weights * (1 - weights) / attempts))
    return (abs(found.value - weights) / error).max()


NOISE = {"centre_method": "noise", "centre_steps": 2}


CHARGED = [quark("up", 0.7, 2, 2), quark("down", 0.8, 2, -1), quark("strange", 0.7, 2, 0)]


@pytest.mark.parametrize(
    ("shape", "fermions", "options", "theta"),
    [
        ((4,), one_mass(0.8, 3), {}, 0.6),
        ((4, 4), one_mass(0.7, 1), {}, 0.6),
        ((4, 4), one_mass(0.7, 1), NOISE, 0.6),
        ((4, 4), one_mass(0.7, 1), {}, 2.9),
        ((4, 4), one_mass(0.5, 0.75), NOISE, 0.6),
        ((4, 4), CHARGED, {}, 0.6),
        ((4, 4), CHARGED, NOISE, 2.0),
    ],
)
def test_each_image_is_visited_by_its_weight(shape, fermions, options, theta):
    assert largest_pull(shape, fermions, options, theta) < 4


def test_a_wrong_number_of_flavours_is_caught():
    assert largest_pull((4, 4), one_mass(0.7, 1), {}, sampled=one_mass(0.7, 2)) > 4


def test_a_move_that_ignores_the_charges_is_caught():
    assert largest_pull((4, 4), CHARGED, {}, 2.0, sampled=[q | {"charge": 1} for q in CHARGED]) > 4


@pytest.mark.parametrize("theta", [np.pi - 0.4, 0.4 - np.pi, 3 * np.pi - 0.4])
def test_the_favoured_sector_is_one_step_from_its_rival_at_any_theta(theta):
    """Near θ = π the way through the real sector is closed, since that one weighs nothing."""
    shape, sector = (4, 4, 4, 2), 1 if np.sin(theta) > 0 else -1
    links = rotated(shape, some_links(shape, roughness=0.1), sector)
    history = polyakov_history(shape, links, one_mass(0.1, 2), theta, 20)
    assert (abs(np.angle(history[-4:] * np.exp(1j * theta))) < np.pi / 3).all()


@pytest.mark.parametrize(
    ("shape", "options", "every", "early", "late"),
    [
        ((16, 2), {}, None, 1, 1),
        ((18, 2), {}, None, 2, 2),
        ((16, 2), {}, 10, 1, 10),
        ((18, 2), {}, 10, 2, 10),
        ((18, 2), {"centre_every": 3}, 10, 3, 3),
    ],
)
def test_attempts_keep_their_spacing(shape, options, every, early, late, monkeypatch):
    monkeypatch.setattr(CentreMove, "attempt", lambda self, stream: True)
    with (
        petsc_options(options),
        system_on(shape, unit_links(shape), one_mass(0.5, 1)) as system,
        closing(CentreMove(system, every=every)) as move,
    ):
        for thermalised, spacing in ((False, early), (True, late)):
            rows = [move.update(Stream(1, 0, step), thermalised) for step in range(30)]
            for name in ("centre_tried", "centre_accepted"):
                assert [i for i, row in enumerate(rows) if row[name]] == [*range(0, 30, spacing)]


def balance_pull(shape, mass, flavors, steps):
    """Detailed balance: the chances to go from one angle to another and back give the ratio."""
    links, angles = some_links(shape, roughness=0.1), np.array([1.5, 2.5])
    chances = []
    for way, (start, end) in enumerate((angles, angles[::-1])):
        with (
            operator(shape, links, mass, 1j * start / shape[-1]) as dirac,
            closing(PseudofermionRatio(dirac, flavors, "centre_", steps)) as ratio,
        ):
            draws = [ratio.ln(end - start, Stream(1, way, step)) for step in range(120)]
        chances.append(statistics.mean(np.exp(np.minimum(draws, 0)), independent=True))
    found = propagate(lambda p: np.log(p[0] / p[1]), join(chances))
    first, second = (dense_ln_det(shape, links, mass, 1j * x / shape[-1]).real for x in angles)
    assert found.error[0] < flavors * abs(second - first) / 8
    return abs(found.value[0] - flavors * (second - first)) / found.error[0]


@pytest.mark.parametrize("case", [((2, 2), 2.0, 3, 1), ((4, 6), 0.3, 1, 3), ((2, 2, 4), 0.9, 2, 1)])
def test_pseudofermions_keep_detailed_balance(case):
    assert balance_pull(*case) < 4


def test_pseudofermions_that_ignore_the_inside_are_caught(monkeypatch):
    def wall_only(self, stream, purpose):
        noise = stream.spinors(purpose, self._lattice.sites, self._power)
        return (self._time < 2) * self._dirac.apply(noise)[:, self._lattice.even]

    monkeypatch.setattr(PseudofermionRatio, "_heat_bath", wall_only)
    assert balance_pull((4, 6), 0.3, 1, 3) > 4


@pytest.mark.parametrize("sector", [1, 2])
@pytest.mark.parametrize("theta", [0.0, 1.0])
@pytest.mark.parametrize(("shape", "flavors"), [((4, 4, 4, 4), 3), ((4, 4, 4, 2), 2)])
def test_a_hot_lattice_leaves_the_wrong_sector(shape, flavors, theta, sector):
    links = rotated(shape, some_links(shape, roughness=0.1), sector)
    history = polyakov_history(shape, links, one_mass(0.1, flavors), theta, 12)
    assert (abs(np.angle(history[-4:])) < 0.3).all()


def test_the_two_sectors_that_meet_at_a_third_of_pi_mix_freely():
    shape = (4, 4, 4, 4)
    history = polyakov_history(
        shape, some_links(shape, roughness=0.1), one_mass(0.1, 2), np.pi / 3, 40
    )
    sectors = np.round(np.angle(history) / (2 * np.pi / 3))
    assert set(sectors) == {0, -1}
    assert np.count_nonzero(np.diff(sectors)) >= 6


@pytest.mark.slow
@pytest.mark.parametrize(("theta", "sector"), [(0.0, 1), (0.6, -1), (1.04, -1)])
def test_a_chain_that_has_settled_in_a_wrong_sector_is_freed(theta, sector):
    shape = (8, 8, 8, 4)
    run = load_run(tables(shape, {"mass": 0.1}, {"beta": 5.4}, ensemble={}))
    with (
        closing(Lattice(shape)) as lattice,
        closing(ImaginarySampler(lattice, run, 0, theta)) as sampler,
        closing(CentreMove(sampler.system)) as move,
    ):
        field = sampler.field
        field.links = rotated(shape, unit_links(shape), sector)[lattice.sites]
        for index in range(20):
            sampler.update(index)
        assert np.angle(field.polyakov_loop()) == pytest.approx(2 * np.pi / 3 * sector, abs=0.5)
        settled, freed = field.snapshot(), 0
        for step in range(24):
            field.revert(settled)
            move.attempt(Stream(1, 0, step))
            freed += abs(np.angle(field.polyakov_loop())) < 0.5
    print(f"theta {theta}, sector {sector}: freed by {freed} of 24 attempts")
    assert freed >= 6  # Half of the proposals lead to the right sector.
