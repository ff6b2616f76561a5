"""The moves between sectors, where trajectories alone stay in one and give a wrong mean."""

from contextlib import closing

import numpy as np
import pytest

from dos_petsc import Lattice, Stream, mean, solve_exactly
from dos_petsc.io.runfile import load_run
from dos_petsc.sampling.imaginary import ImaginarySampler
from dos_petsc.sampling.moves import sector_move
from support.comparisons import assert_close
from support.four_fermi import cube_mean, dense_dirac, some_field, system_of, tables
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
    theta, coupling = 3.0, 0.25
    angles = 2 * np.pi * np.arange(48) / 48
    links = np.exp(1j * np.stack(np.meshgrid(angles, angles), -1).reshape(-1, 2, 1))
    det = np.linalg.det(dense_dirac((2,), 0.2, 0.5j * theta, links)).real
    weight = np.exp(links.real.sum(axis=(1, 2)) / coupling) * det**12
    wanted = np.average(links.imag.mean(axis=(1, 2)), weights=weight)
    run = tables("thirring", (2,), coupling, 0.2, 12, ensemble={"theta": theta})
    assert_close(
        solve_exactly(run).analysis.summaries["ensemble"]["auxiliary"].value,
        np.average(links.real.mean(axis=(1, 2)), weights=weight),
    )
    value, error = chain(run, theta, 500, lambda field: field.links.imag.mean(), moves=moves)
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


@pytest.mark.slow
def test_chains_cross_the_zeros_of_the_determinant():
    """Kinks in time make det D negative for some hundredths of the weight."""
    shape, coupling, theta = (16,), 0.3, 3.0

    def det(sigma):
        return np.linalg.det(dense_dirac(shape, cube_mean(sigma, shape), 1j * theta / 16)).real

    # Dense Metropolis chains, with steps that keep the Gaussian, and no pseudofermions.
    random = np.random.default_rng(1)
    sigma = random.normal(0, coupling**0.5, (400, 16))
    present, negative = det(sigma), []
    for _ in range(400):
        proposal = 0.9 * sigma + random.normal(0, (0.19 * coupling) ** 0.5, sigma.shape)
        accepted = random.uniform(size=len(sigma)) < ((new := det(proposal)) / present) ** 2
        sigma[accepted], present[accepted] = proposal[accepted], new[accepted]
        negative.append(present < 0)
    by_chain = np.mean(negative[100:], axis=0)
    wanted, scatter = by_chain.mean(), by_chain.std() / np.sqrt(len(by_chain))
    run = tables("gross-neveu", shape, coupling, 0.0)
    value, error = chain(run, theta, 12000, lambda f: det(f.lattice.gather(f.sigma)) < 0)
    print(wanted, scatter, value, error)
    assert abs(value - wanted) < 4 * np.hypot(error, scatter) < wanted
