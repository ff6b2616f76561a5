"""The molecular dynamics: the force on θ, the scaling of ΔH, and an exact distribution."""

from contextlib import closing

import numpy as np
import pytest

from dos_petsc.fermions.staggered.operator import DiracOperator
from dos_petsc.ffa.window import Window
from dos_petsc.fields.su3.momenta import Momenta
from dos_petsc.hmc.angle import Angle
from dos_petsc.hmc.dynamics import Dynamics
from dos_petsc.hmc.tuning import StepTuner
from dos_petsc.io.runfile import load_run
from dos_petsc.kernels import library
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.lattice.random import Stream
from dos_petsc.sampling.imaginary import ImaginarySampler
from dos_petsc.stats.statistics import mean
from support.dynamics import dynamics_on, slope
from support.fields import random_field, random_spinors
from support.solver_cases import petsc_options

THEORY = {"mass": 0.4, "flavors": 3}, {"beta": 4.0}


def test_theta_feels_the_quarks_and_its_source():
    with dynamics_on((6, 2), *THEORY, Window(0.0, 1.0, 2.0)) as dynamics:
        expected = slope(dynamics.action, dynamics.drift)
        p, q = dynamics.momenta.values, dynamics.angle.momentum
        dynamics.action()
        dynamics.kick(1.0)
        power = np.sum(p * (p - dynamics.momenta.values)) + q * (q - dynamics.angle.momentum)
    assert power == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("variant", library.available())
def test_force_of_any_bilinear_at_complex_mu(variant, monkeypatch):
    monkeypatch.setenv("DOS_KERNELS", variant)
    field, _ = random_field((4, 2, 6))
    dirac, momenta = DiracOperator(field, 0.4, 0.3 + 0.2j), Momenta(field)
    momenta.refresh(Stream(1))
    a, b = random_spinors(3, 48, seed=1), random_spinors(3, 48, seed=2)
    expected = slope(lambda: np.vdot(a, dirac.hop(b)).real, momenta.drift)
    p = momenta.values
    dirac.kick(momenta, a, b, 1.0)
    assert np.sum(p * (p - momenta.values)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("integrator", "steps", "order"),
    [("leapfrog", 16, 2), ("omelyan2", 10, 2), ("omelyan4", 10, 4), ("force-gradient", 10, 4)],
)
def test_delta_h_scales_with_the_order(integrator, steps, order):
    def size(count):
        changes = []
        for seed in range(4):
            # The error of rough forces would be a floor under ΔH.
            with (
                petsc_options({"hmc_force_rtol": 1e-10, "hmc_ksp_fused_precision": "double"}),
                dynamics_on((4, 4), *THEORY, Window(-30.0, 30.0, 1.0), seed) as dynamics,
            ):
                changes.append(dynamics.trajectory(integrator, count, 1.0))
        return np.linalg.norm(changes)

    assert np.log2(size(steps) / size(2 * steps)) == pytest.approx(order, abs=0.5)


def test_the_momentum_of_theta_is_drawn_from_its_kinetic_energy():
    """Equipartition. A heat bath at another temperature would pass every accept step unseen."""
    angle, energies = Angle(lambda theta: None, fastest=1.0), []
    angle.window = Window(0.0, 1.0, 2.0)
    for step in range(4000):
        angle.refresh(Stream(1, 0, step))
        energies.append(angle.kinetic_energy())
    assert np.mean(energies) == pytest.approx(0.5, abs=4 * np.sqrt(0.5 / len(energies)))


def one_dimensional_run(steps=None):
    return load_run(
        {
            "lattice": {"shape": [2]},
            "fermions": {"mass": 0.3, "flavors": 3},
            "gauge": {"field": "dynamic"},
            "hmc": {"thermalization": 40} | ({"steps": steps} if steps else {}),
            "ensemble": {},
        }
    )


def exact_mean_theta(window):
    """In one dimension det D is a product over the three phases of the Polyakov loop."""
    grid = np.arange(24) * np.pi / 12
    a, b = (x.ravel() for x in np.meshgrid(grid, grid))
    phases = np.array([a, b, -a - b])
    haar = np.prod(np.sin((phases - np.roll(phases, 1, axis=0)) / 2) ** 2, axis=0)
    nodes, weights = np.polynomial.legendre.leggauss(30)
    theta = window.lower + (nodes + 1) / 2 * (window.upper - window.lower)
    factors = np.cosh(2 * np.arcsinh(0.3)) + np.cos(phases + theta[:, None, None])
    weights = weights * np.exp(window.lam * theta) * (np.prod(factors, axis=1) ** 3 @ haar)
    return weights @ theta / weights.sum()


@pytest.mark.parametrize("broken", [False, True])
def test_theta_has_its_exact_distribution(broken, monkeypatch):
    """Steps are coarse, so that the accept step matters: the twin goes without it."""
    if broken:
        monkeypatch.setattr(Stream, "uniform", lambda *_: 1e-300)
    window = Window(0.2, 1.0, -6.0)
    sampler = ImaginarySampler(Lattice((2,)), one_dimensional_run(steps=1), 0, window=window)
    rows = [(sampler.update(index)["delta_h"], sampler.angle.value) for index in range(3000)]
    sampler.close()
    result = mean(np.array(rows)[100:, 1])
    assert (abs(result.value[0] - exact_mean_theta(window)) > 4 * result.error[0]) == broken


def test_a_restored_sampler_goes_on_bit_for_bit():
    lattice, run, window = Lattice((2,)), one_dimensional_run(), Window(0.0, 0.5, 1.0)
    first, second = (ImaginarySampler(lattice, run, 5, window=window) for _ in range(2))
    for index in range(25):
        first.update(index)
    second.restore(first.state())
    for index in range(25, 50):
        assert first.update(index)["delta_h"] == second.update(index)["delta_h"]
    first.close()
    second.close()


@pytest.mark.parametrize("start", [2, 60])
def test_the_tuner_finds_a_good_step_count_and_freezes(start):
    rng, tuner = np.random.default_rng(1), StepTuner(start, 200)
    for index in range(200):
        variance = 0.26 * (15 / tuner.steps) ** 4  # 80% accepted at 15 steps
        tuner.record(index, rng.normal(variance / 2, np.sqrt(variance)))
    assert 13 <= (frozen := tuner.steps) <= 18
    tuner.record(200, np.inf)
    assert tuner.steps == frozen


def test_the_steps_are_tuned_until_the_end_of_thermalisation_and_no_longer(monkeypatch):
    """Steps that went on following ΔH would spoil detailed balance."""
    monkeypatch.setattr(Dynamics, "trajectory", lambda *_: 0.4)
    with closing(ImaginarySampler(Lattice((2,)), one_dimensional_run(), 0)) as sampler:
        steps = []
        for index in range(60):
            sampler.update(index)
            steps.append(sampler.hmc.tuner.steps)
    assert steps[0] < steps[30]
    assert set(steps[39:]) == {steps[39]}
