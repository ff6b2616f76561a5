"""The tuners, on made-up ΔH of known size, and the warnings of an unstable integrator."""

import numpy as np
import pytest

from dos_petsc.hmc.integrators import total_steps
from dos_petsc.hmc.scales import FORCE_ERROR, ScaleTuner
from dos_petsc.hmc.tuning import StepTuner
from dos_petsc.io.store import ChainSamples
from dos_petsc.methods.diagnostics import _instabilities


def spike_rate(steps):
    """An instability that sets in below 25 steps, where ΔH is otherwise small."""
    return np.clip((25 - steps) / 12, 0, 1)


@pytest.mark.parametrize("keeps_margin", [True, False])
def test_the_steps_keep_clear_of_an_instability(keeps_margin):
    rng, rates = np.random.default_rng(1), []
    for _ in range(100):
        tuner = StepTuner(10, 40, keeps_margin=keeps_margin)
        for index in range(40):
            tuner.record(index, 100.0 if rng.random() < spike_rate(tuner.steps) else 0.1)
        rates.append(spike_rate(tuner.steps))
        assert tuner.steps < 40
    assert np.mean(rates) < 0.01 if keeps_margin else np.mean(rates) > 0.03


def test_the_state_of_version_0_1_is_taken():
    tuner = StepTuner(10, 40)
    tuner.restore({"tuner": np.array([7.0, 1.9, 2.0])})
    assert tuner.steps == 7


def tuned_scales(rng, needed, spikes=lambda totals, index: 0):
    """Term k alone would have 80% accepted at needed[k] steps."""
    tuner = ScaleTuner("omelyan2", 4096, (8, 0, 1), [False] * 3)
    for index in range(60):
        totals = np.array(total_steps("omelyan2", tuner.steps))
        shares = rng.normal(0, 0.5 * (needed / totals) ** 2) + spikes(totals, index)
        tuner.record(shares, np.array([300.0, 80.0, 20.0]), settled=index >= 20)
    return np.array(total_steps("omelyan2", tuner.steps))


def test_each_term_gets_about_the_steps_that_it_needs():
    rng = np.random.default_rng(1)
    for _ in range(20):
        needed = np.sort(rng.uniform([3, 3, 6], [10, 15, 30]))
        totals = tuned_scales(rng, needed)
        assert 0.3 < np.sum((needed / totals) ** 4) < 2
        assert totals[0] < 1.8 * needed[0] + 1


def test_a_spike_keeps_the_steps_up_unless_it_came_from_the_start():
    needed, spike = np.array([4.0, 4.0, 8.0]), np.array([50.0, 6.0, 0.0])
    rng = np.random.default_rng(1)
    assert tuned_scales(rng, needed, lambda totals, _: spike * (totals[0] < 9))[0] >= 9
    assert tuned_scales(rng, needed, lambda _, index: spike * (index < 2))[0] <= 7


def test_tolerances_settle_where_the_force_is_just_good_enough():
    tuner = ScaleTuner("omelyan2", 4096, (8, 1), [False] * 2)
    for _ in range(30):
        tuner.record_force_errors(FORCE_ERROR * tuner.loosening / [50, 0.5])
    assert tuner.loosening == pytest.approx([50, 0.5], rel=0.01)


@pytest.mark.parametrize(
    ("spikes", "in_a_row", "words"),
    [(4, 14, []), (5, 14, ["spikes"]), (0, 15, ["15 trajectories in a row"])],
)
def test_spikes_and_runs_of_rejections_are_named(spikes, in_a_row, words):
    delta_h, accepted = np.zeros(200), np.ones(200, bool)
    delta_h[:spikes], accepted[-in_a_row:] = [np.nan, 11, 50, np.inf, 20][:spikes], False
    chain = ChainSamples({}, {"delta_h": delta_h, "accepted": accepted}, 200)
    found = _instabilities([chain], "hmc.steps")
    assert len(found) == len(words)
    assert all(word in warning for word, warning in zip(words, found, strict=True))
