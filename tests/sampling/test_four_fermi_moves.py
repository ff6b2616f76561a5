"""The moves between sectors, where trajectories alone stay in one and give a wrong mean."""

from contextlib import closing

import numpy as np
import pytest

from dos_petsc import Lattice, Stream, mean
from dos_petsc.io.runfile import load_run
from dos_petsc.sampling.imaginary import ImaginarySampler
from dos_petsc.sampling.moves import sector_move
from dos_petsc.sampling.scalar_sites import SiteUpdates
from support.comparisons import assert_close
from support.four_fermi import cube_mean, dense_dirac, some_field, system_of, tables
from support.solver_cases import petsc_options
from support.theories import quark


def chain(run, theta, steps, measure, trajectories=True, moves=True):
    """The mean of `measure(field)`, and its error."""
    run = load_run(run | {"hmc": {"thermalization": 40}})
    with (
        closing(ImaginarySampler(Lattice(run.lattice.shape), run, 0, theta)) as sampler,
        closing(sector_move(sampler.system)) as move,
    ):
        values = []
        for index in range(40 + steps):
            if trajectories:
                sampler.update(index)
            if moves:
                move.update(Stream(1, 0, index), True)
            values.append(measure(sampler.field))
    found = mean(np.array(values[40:], dtype=float))
    return found.value[0], found.error[0]


@pytest.mark.parametrize("charges", [(1, 1), (-2, -2), (1, 0)])
@pytest.mark.parametrize("theta", [0.0, 1.4, 2.9, -7.0])
def test_winding_keeps_every_determinant(charges, theta):
    shape, quarks = (2, 4), [quark("a", 0.3, 2, charges[0]), quark("b", 0.5, 2, charges[1])]
    run = tables("thirring", shape, 1e3, 1.0) | {"fermions": {"quarks": quarks}}
    with system_of(run, some_field("thirring", shape)) as system:
        system.set_theta(theta)
        move, start = sector_move(system), system.field.links

        def determinants():
            return [np.linalg.det(one.assembled("D")[:, :]) for one in system.operators]

        before, moved = determinants(), 0.0
        for step in range(5):
            move.update(Stream(1, 0, step), True)
            assert_close(determinants(), before, rtol=1e-12)
            moved = max(moved, abs(system.field.links - start).max())
    assert moved > 0.5


@pytest.mark.parametrize("moves", [True, False])
def test_links_wind_both_ways_near_pi(moves):
    """Many hot flavours hold the Polyakov loop near ±π − θ, and the two sectors weigh alike."""
    theta, coupling, mass, power = 3.05, 0.1, 0.05, 48
    angles = 2 * np.pi * np.arange(256) / 256
    # det D depends on the sum of the four A alone, whose weight is a convolution.
    links = np.exp(1j * np.outer(angles, [1, 0, 0, 0]))[..., None]
    det = np.linalg.det(dense_dirac((4,), mass, 0.25j * theta, links)).real
    one_link = np.exp(np.cos(angles) / coupling)
    plain, with_sine = (
        np.fft.ifft(np.fft.fft(one_link) ** 3 * np.fft.fft(one_link * factor)).real @ det**power
        for factor in (1, np.sin(angles))
    )
    run, wanted = tables("thirring", (4,), coupling, mass, power), with_sine / plain
    value, error = chain(run, theta, 400, lambda field: field.links.imag.mean(), moves=moves)
    assert error < 0.07
    assert (abs(value - wanted) < 4 * error) == moves


MASSES = {"one mass": (0.02,), "two masses": (0.0, 0.1)}


@pytest.mark.parametrize("masses", MASSES.values(), ids=MASSES)
@pytest.mark.parametrize(("trajectories", "moves"), [(True, True), (False, True), (True, False)])
def test_sigma_visits_both_vacua(masses, trajectories, moves):
    """On two sites only the mean of σ matters, so even the jumps alone must sample it."""
    theta, coupling, power = 3.0, 0.2, 4
    sigma = np.linspace(-4, 4, 801)
    weight = np.exp(-(sigma**2) / coupling)
    for mass in masses:
        d = dense_dirac((2,), np.outer(mass + sigma, [1, 1]), 0.5j * theta)
        weight *= np.linalg.det(d).real ** power
    quarks = [quark(f"q{index}", mass, power) for index, mass in enumerate(masses)]
    run = tables("gross-neveu", (2,), coupling, 1.0) | {"fermions": {"quarks": quarks}}
    value, error = chain(run, theta, 500, lambda field: field.mean(), trajectories, moves)
    assert error < 0.12
    assert (abs(value - np.average(sigma, weights=weight)) < 4 * error) == moves


def test_a_trajectory_that_diverges_is_rejected_even_while_thermalising():
    hmc = {"length": 300, "steps": 40, "thermalization": 40}
    run = load_run(tables("gross-neveu", (4, 4), 0.4, 0.0, ensemble={}, hmc=hmc))
    with closing(ImaginarySampler(Lattice((4, 4)), run, 0)) as sampler:
        start = sampler.field.sigma
        assert not any(sampler.update(index)["accepted"] for index in range(3))
        assert_close(sampler.field.sigma, start)


@pytest.mark.parametrize("broken", [False, True])
def test_single_sites_alone_sample_the_weight(monkeypatch, broken):
    """The broken twin has half the power of det D."""
    shape, coupling, mass, theta = (2, 2), 0.5, 0.3, 2.0
    sigma = np.random.default_rng(0).normal(0, coupling**0.5, (20_000, 4))
    det = np.linalg.det(dense_dirac(shape, mass + cube_mean(sigma, shape), 0.5j * theta)).real
    wanted = np.average(sigma.mean(axis=1), weights=det**2)
    if broken:
        slogdet = np.linalg.slogdet
        monkeypatch.setattr(np.linalg, "slogdet", lambda a: (1, slogdet(a)[1] / 2))
    with system_of(tables("gross-neveu", shape, coupling, mass), np.ones(4)) as system:
        system.set_theta(theta)
        with closing(SiteUpdates(system, "jump_")) as sites:
            values = []
            for step in range(600):
                sites.sweep(Stream(1, 0, step))
                values.append(system.field.mean())
    found = mean(np.array(values))
    assert found.error[0] < 0.05
    assert (abs(found.value[0] - wanted) < 4 * np.hypot(found.error[0], 0.01)) != broken


@pytest.mark.parametrize("shape", [(20,), (6, 2), (4, 2, 4), (2, 2, 2, 4)])
def test_the_ratios_of_a_sweep_multiply_to_that_of_the_determinants(monkeypatch, shape):
    slogdet, ratios = np.linalg.slogdet, []

    def always_accepted(block):
        ratios.append(slogdet(block)[1])
        return 1, np.full(1, np.inf)

    with system_of(tables("gross-neveu", shape, 0.5, 0.1), some_field("gross-neveu", shape)) as s:
        s.set_theta(1.3)
        before = slogdet(s.operators[0].assembled("D")[:, :])[1]
        monkeypatch.setattr(np.linalg, "slogdet", always_accepted)
        with closing(SiteUpdates(s, "jump_")) as sites:
            assert sites.sweep(Stream(1)) == (len(ratios), len(ratios))
        change = slogdet(s.operators[0].assembled("D")[:, :])[1] - before
    assert_close(np.sum(ratios), change, atol=1e-7)


@pytest.mark.slow
def test_chains_cross_the_zeros_of_the_determinant():
    """A few hundredths of the weight have det D < 0, and trajectories alone never get there."""
    shape, coupling, theta, count = (8,), 2.0, 3.0, 100_000

    def det(sigma):
        return np.linalg.det(dense_dirac(shape, cube_mean(sigma, shape), 1j * theta / 8)).real

    # Importance sampling from a Gaussian that is wider than the field's own.
    sigma = np.random.default_rng(1).normal(0, (2.5 * coupling) ** 0.5, (count, 8))
    dets = det(sigma)
    weights = dets**2 * np.exp(-(sigma**2).sum(axis=1) * (1 - 1 / 2.5) / (2 * coupling))
    wanted = np.average(dets < 0, weights=weights)
    scatter = np.linalg.norm(weights * ((dets < 0) - wanted)) / weights.sum()
    run = tables("gross-neveu", shape, coupling, 0.0)
    with petsc_options({"jump_every": 1}):
        value, error = chain(run, theta, 12000, lambda f: det(f.lattice.gather(f.sigma)) < 0)
    assert abs(value - wanted) < 4 * np.hypot(error, scatter) < wanted
