"""The estimate of a run's cost, on chains whose steps advance a clock of the test's own."""

from types import SimpleNamespace

import numpy as np
import pytest

from dos_petsc.runner import timing

LATTICE = SimpleNamespace(comm=SimpleNamespace(bcast=lambda value: value))
STEPS = 5000


def work(index):
    return "thermalising" if index < 200 else "spectrum" if index % 97 == 0 else "measuring"


SECONDS = {"thermalising": 1.0, "measuring": 2.0, "spectrum": 500.0}
TRUE_SECONDS = 3 + sum(SECONDS[work(index)] for index in range(STEPS))


def estimate(monkeypatch, kind, scale):
    clock = SimpleNamespace(now=0.0, steps=0)
    monkeypatch.setattr(timing, "time", SimpleNamespace(process_time=lambda: clock.now))

    def step(index):
        clock.now += scale * SECONDS[work(index)]
        clock.steps += 1
        return {"x": np.zeros(2)} if index >= 200 else {}

    def make_chain(key, parameters):
        clock.now += scale * 3
        return SimpleNamespace(step=step, close=lambda: None)

    runner = timing.TimingRunner(LATTICE, None, kind)
    runner.run_stage("pilot", [{"chain": number} for number in range(6)], make_chain, STEPS)
    return runner, clock.steps


@pytest.mark.parametrize(("scale", "most_steps"), [(1e-4, 1000), (1.0, 20)])
def test_cheap_and_dear_chains_are_scaled_up_from_few_steps(monkeypatch, scale, most_steps):
    runner, steps = estimate(monkeypatch, work, scale)
    (stage,) = runner.stages
    assert (stage.chains, stage.steps) == (6, STEPS)
    assert stage.seconds == pytest.approx(scale * TRUE_SECONDS)
    assert stage.bytes == pytest.approx(16 * (STEPS - 200))
    assert steps <= most_steps
    samples = runner.samples("pilot")
    assert [chain.parameters["chain"] for chain in samples] == list(range(6))
    assert all(len(chain.series["x"]) for chain in samples)


def test_rare_work_is_misjudged_if_steps_are_not_sorted(monkeypatch):
    (stage,) = estimate(monkeypatch, lambda index: None, 1.0)[0].stages
    assert not 0.5 < stage.seconds / TRUE_SECONDS < 2
