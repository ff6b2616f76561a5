"""Round trips between the phases, on made-up actions whose trips are known."""

import numpy as np
import pytest

from dos_petsc.estimates import Analysis
from dos_petsc.io.runfile import load_run
from dos_petsc.io.store import ChainSamples, Samples
from dos_petsc.methods.round_trips import add_round_trips, has_two_peaks

STEPS = 2000
RUN = load_run(
    {
        "lattice": {"shape": [10, 10]},  # The action is −100 × the plaquette.
        "fermions": {"mass": 0.2},
        "gauge": {"beta": [5.0, 5.01]},
        "canonical": {"chains": 1},
    }
)


def counted(actions, replicas, extra=({}, {})):
    chains = [
        ChainSamples(
            {"coupling": RUN.gauge.beta[rung], "rung": rung, **extra[rung]},
            {"plaquette": -actions[rung] / 100, "accepted": np.ones(STEPS), "replica": replica},
        )
        for rung, replica in enumerate(replicas)
    ]
    analysis = Analysis(summaries={"sampling": {}})
    add_round_trips(analysis, Samples(RUN, {"main": chains}))
    return analysis.summaries["sampling"]["round_trips"], analysis.warnings


@pytest.mark.parametrize("trips", [0, 5, 50])
def test_trips_are_counted_along_each_configuration_and_exchanges_are_none(trips):
    rng = np.random.default_rng(1)
    changes = np.arange(STEPS) * (2 * trips + 1) // STEPS
    histories = 10 * np.array([changes % 2, np.ones(STEPS)]) + rng.normal(size=(2, STEPS))
    first = rng.integers(2, size=STEPS)
    replicas = np.array([first, 1 - first])
    found, warnings = counted(np.take_along_axis(histories, replicas, axis=0), replicas)
    assert found == trips
    assert [f"only {trips} round trips" in text for text in warnings] == [True] * (trips < 20)


def test_slow_chains_without_a_barrier_draw_no_warning():
    rng = np.random.default_rng(2)
    actions = np.sort(rng.normal(size=(2, STEPS)), axis=1)
    assert counted(actions, np.repeat([[0], [1]], STEPS, axis=1)) == (1, [])


def test_the_barrier_is_seen_through_restraints_that_hide_it():
    rng, grid = np.random.default_rng(3), np.linspace(-8, 8, 2001)
    density = np.exp(-((grid - 2.5) ** 2) / 2) + np.exp(-((grid + 2.5) ** 2) / 2)
    extra = [{"stiffness": 0.3, "centre": centre} for centre in (4.0, -4.0)]
    weights = [density * np.exp(-0.3 * (grid - one["centre"]) ** 2 / 2) for one in extra]
    actions = np.array([rng.choice(grid, STEPS, p=one / one.sum()) for one in weights])
    assert not any(map(has_two_peaks, actions))
    order = np.sort(actions, axis=1)
    _, warnings = counted(order, np.repeat([[0], [1]], STEPS, axis=1), extra)
    assert "two peaks" in warnings[0]


@pytest.mark.parametrize(
    ("share", "distance", "expected"), [(0.5, 4, True), (0.1, 6, True), (0.5, 1.5, False)]
)
def test_two_peaks_of_any_weight_are_told_from_one(share, distance, expected):
    rng = np.random.default_rng(4)
    values = rng.normal(size=5000) + distance * (rng.uniform(size=5000) < share)
    assert has_two_peaks(values) == expected
    assert not has_two_peaks(rng.gamma(8, size=5000))
