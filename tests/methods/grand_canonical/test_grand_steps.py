"""Refined and shortened trajectories. Detailed balance needs each to be its own way back."""

from contextlib import closing

import numpy as np
import pytest

from dos_petsc.hmc.tuning import StepTuner
from dos_petsc.lattice.random import Stream
from dos_petsc.methods.grand_canonical import sampler as grand
from dos_petsc.methods.grand_canonical.dynamics import (
    REFINEMENT,
    UNSTABLE,
    KernelTrajectory,
    LinkDynamics,
    Spring,
    Trajectory,
)
from support.grand import run_file, sampler, space_on
from support.solver_cases import some_links


def there_and_back(seed, run):
    """The kind of move from a random start, and how far it ends from there once it is reversed."""
    with (
        space_on((2, 2), some_links((2, 2), seed=seed), (0.7, 2), 0.3, "even-odd") as space,
        closing(LinkDynamics(space)) as links,
    ):
        system, stream = space.system, Stream(seed)
        start, field = space.evaluate(space.noise(stream, "phi")), system.field.links
        trajectory = KernelTrajectory(
            space, links, start.phi, Spring(start.x, 0.4, 2.0), 1.2, stream
        )
        coarse, change = run(trajectory, "omelyan2", 2, 1.5)
        if not np.isfinite(change[0]):
            return "none", 0.0
        assert abs(system.field.links - field).max() > 0.1
        trajectory.momentum, links.momenta.values = -trajectory.momentum, -links.momenta.values
        trajectory._initial_energy = trajectory._initial_energy + change
        _, back = run(trajectory, "omelyan2", 2, 1.5)
        misses = [back + change, trajectory.point.phi - start.phi, system.field.links - field]
    return "coarse" if coarse[0] == change[0] else "fine", np.max([abs(m).max() for m in misses])


def test_every_move_that_exists_is_its_own_way_back():
    kinds, misses = zip(
        *(there_and_back(s, Trajectory.run_refining) for s in range(60)), strict=True
    )
    assert min(map(kinds.count, ("coarse", "fine", "none"))) >= 3
    assert np.max(misses) < 1e-3


def test_refining_without_the_check_from_the_end_is_caught():
    def unchecked(trajectory, integrator, steps, length):
        to_start = trajectory._bookmark()
        coarse = trajectory.run(integrator, steps, length)
        if abs(coarse[0]) < UNSTABLE:
            return coarse, coarse
        to_start()
        return coarse, trajectory.run(integrator, REFINEMENT * steps, length)

    assert sum(0.05 < there_and_back(seed, unchecked)[1] < np.inf for seed in range(60)) >= 3


@pytest.mark.parametrize("delta_h", [0.0, np.nan])
def test_only_a_move_that_exists_changes_the_links(delta_h, monkeypatch):
    run = Trajectory.run_refining
    with sampler(run_file([2, 2], 0.7, 0.3, beta=3.0), None, warmup=4) as chain:
        for index in range(4):
            chain.update(index)
        monkeypatch.setattr(
            Trajectory, "run_refining", lambda *given: (run(*given)[0], np.full(1, delta_h))
        )
        before, row = chain.field.plaquette(), chain.update(4)
        assert row["delta_h"] == 0
        assert row["accepted"] == (abs(chain.field.plaquette() - before) > 1e-9) == (delta_h == 0)


def trajectories(monkeypatch, first_steps, hmc=None, warmup=0):
    """The (steps, length) of six trajectories after the warm-up, on 4 x 4 where the cap is 20."""
    asked, run = [], Trajectory.run
    monkeypatch.setattr(grand, "FIRST_STEPS", first_steps)
    with sampler(run_file([4, 4], 0.7, 0.3, beta=3.0, hmc=hmc), None, warmup=warmup) as chain:
        monkeypatch.setattr(
            Trajectory, "run", lambda *given: asked[-1].append(given[2:]) or run(*given)
        )
        chain._scales.eigenvalue = 1.0  # which the warm-up would learn
        for index in range(warmup + 6):
            asked.append([])
            chain.update(index)
    return {runs[0] for runs in asked[warmup:]}


@pytest.mark.parametrize(
    ("first_steps", "hmc", "wanted"),
    [
        (6, None, (9, 1.0)),
        (6, {"algorithm": 1}, (6, 1.0)),
        (20, None, (20, 1.0)),
        (25, None, (20, 0.8)),
        (40, {"length": 0.5}, (10, 0.25)),
        (6, {"steps": 25}, (25, 1.0)),
    ],
)
def test_the_cap_shortens_a_trajectory_and_keeps_its_step(first_steps, hmc, wanted, monkeypatch):
    assert trajectories(monkeypatch, first_steps, hmc) == {wanted}


def test_only_small_lattices_take_more_steps_than_were_tuned(monkeypatch):
    monkeypatch.setattr(grand, "SMALL", 47)  # one less than the components here
    assert trajectories(monkeypatch, 6) == {(6, 1.0)}


@pytest.mark.parametrize("broken", [False, True])
def test_a_capped_length_does_not_depend_on_the_past(broken, monkeypatch):
    """If it did, the way back would have another length. The twin's tuner never stops."""
    if broken:
        monkeypatch.setattr(grand, "StepTuner", lambda steps, *_, **__: StepTuner(steps, 1000))
    found = trajectories(monkeypatch, 100, warmup=4)
    assert {steps for steps, _ in found} == {20}
    assert (len(found) > 1) == broken
