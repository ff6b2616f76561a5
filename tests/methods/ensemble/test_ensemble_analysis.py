import numpy as np
import pytest
from scipy.signal import lfilter

from dos_petsc.io.runfile import load_run
from dos_petsc.io.store import ChainSamples, Samples
from dos_petsc.methods.analysis import analyze

RUN = load_run(
    {
        "lattice": {"shape": [4, 4]},
        "fermions": {"mass": 0.5},
        "gauge": {"beta": 3},
        "ensemble": {},
    }
)


def chain(rng, length=2000, memory=0.0, **changes):
    """Series with mean 0; ΔH is Gaussian with variance twice its mean, as exact HMC has it."""
    noise = lfilter([1], [1, -memory], rng.normal(size=length + 100))[100:]
    series = {
        "plaquette": noise,
        "condensate": noise,
        "polyakov_loop": np.full(length, 3 + 4j),
        "accepted": np.arange(length) % 5 > 0,
        "delta_h": rng.normal(0.05, np.sqrt(0.1), length),
        "seconds": np.full(length, 0.25),
    }
    return ChainSamples({}, series | changes, length)


def analysed(*chains, finished=True):
    return analyze(Samples(RUN, {"main": list(chains)}, finished))


def test_healthy_chains_draw_no_warning():
    rng = np.random.default_rng(1)
    analysis = analysed(chain(rng), chain(rng))
    sampling = analysis.summaries["sampling"]
    assert analysis.warnings == []
    assert (sampling["acceptance"], sampling["seconds_per_trajectory"]) == (0.8, 0.25)
    assert sampling["exp_minus_dh"].error == pytest.approx(np.sqrt(np.expm1(0.1) / 4000), rel=0.2)
    assert analysis.summaries["ensemble"]["polyakov_loop_abs"].value == 5


@pytest.mark.parametrize(("count", "length"), [(1, 600), (3, 200), (8, 4)])
def test_errors_are_honest_and_naive_ones_would_not_be(count, length):
    rng = np.random.default_rng(2)
    pulls, naive = [], []
    for _ in range(25):
        chains = [chain(rng, length, memory=0.8) for _ in range(count)]
        mean = analysed(*chains).summaries["ensemble"]["plaquette"]
        values = np.concatenate([one.series["plaquette"] for one in chains])
        pulls.append(mean.value / mean.error)
        naive.append(values.mean() / values.std() * np.sqrt(len(values)))
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.45 < np.sqrt(np.mean(np.square(naive)))


def test_chains_that_disagree_widen_the_error():
    rng = np.random.default_rng(3)
    analysis = analysed(chain(rng), chain(rng, plaquette=rng.normal(1, 1, 2000)))
    assert analysis.summaries["ensemble"]["plaquette"].error == pytest.approx(0.5, rel=0.15)
    assert "disagree on plaquette" in analysis.warnings[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"accepted": np.arange(2000) % 5 == 0}, "Low acceptance in 1 of 1 chains, down to 20%"),
        ({"delta_h": np.linspace(0.2, 0.3, 2000)}, "<exp(-dH)>"),
        ({"memory": 0.99}, "too short for the autocorrelation time of plaquette"),
    ],
)
def test_each_fault_draws_its_warning(changes, words):
    (warning,) = analysed(chain(np.random.default_rng(4), **changes)).warnings
    assert words in warning


def test_rare_huge_energy_errors_are_systematic_and_no_fault():
    delta_h = np.where(np.arange(2000) % 50, 0.0, 30.0)
    analysis = analysed(chain(np.random.default_rng(7), delta_h=delta_h))
    balance = analysis.summaries["sampling"]["exp_minus_dh"]
    assert balance.value + balance.systematic == pytest.approx(1) and analysis.warnings == []


def test_odd_series_are_unresolved_and_no_crash():
    rng = np.random.default_rng(5)
    one_nan = np.append(rng.normal(size=1999), np.nan)
    for odd in (
        chain(rng, plaquette=one_nan, delta_h=one_nan),
        chain(rng, length=1),
        chain(rng, plaquette=np.ones(2000), accepted=np.zeros(2000, bool)),
    ):
        assert not analysed(odd).summaries["ensemble"]["plaquette"].resolved


def test_an_unfinished_run_says_so():
    waiting = ChainSamples({}, {}, 0)
    begun = analysed(chain(np.random.default_rng(6)), waiting, finished=False)
    assert "unfinished" in begun.warnings[0] and begun.summaries["ensemble"]["plaquette"].resolved
    empty = analysed(waiting, finished=False)
    assert "unfinished" in empty.warnings[0] and "ensemble" not in empty.summaries


def test_chains_count_by_their_lengths():
    rng = np.random.default_rng(8)
    chains = chain(rng, 900), chain(rng, 30)
    every = np.concatenate([one.series["plaquette"] for one in chains])
    assert analysed(*chains).summaries["ensemble"]["plaquette"].value == pytest.approx(every.mean())
