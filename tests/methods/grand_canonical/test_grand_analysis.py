"""The analysis on independent draws from a model whose answers are known in closed form.

X is normal with the deviation `sigma`, so the phase is exp(-sigma² / 2), and an observable
a + b X² + i c X has the mean a + b sigma² (1 - sigma²) - c sigma².
"""

import numpy as np
import pytest
from scipy import stats

from dos_petsc.errors import InputError
from dos_petsc.io.runfile import load_run
from dos_petsc.io.store import ChainSamples, Samples
from dos_petsc.methods.grand_canonical.analysis import analyze
from dos_petsc.methods.grand_canonical.plan import DEPTH, PilotSlopes, windows
from dos_petsc.methods.grand_canonical.slopes import best_slopes
from support.grand import pull, run_file

N = 12  # the components of φ in that run file


def model(sigma, x_max, seed=0, count=400, wrong_n=0):
    run = load_run(run_file([4], 0.5, 0.3, x_max=x_max, intervals=6, lambdas=1))
    rng, chains = np.random.default_rng(seed), []
    slopes = PilotSlopes(np.array([0, x_max]), np.array([0, x_max / sigma**2]))
    for window in windows(run.grand_canonical, slopes):
        centre = window["lam"] * sigma**2
        ends = [(window[end] - centre) / sigma for end in ("lower", "upper")]
        x = stats.truncnorm.rvs(*ends, centre, sigma, count, random_state=rng)
        noise = rng.normal(size=(4, count))
        series = {
            "x": x[:, None],
            "slope": (-x / sigma**2 + 0.5 * noise[0] / sigma)[:, None],
            "action": (N + wrong_n - 1 + x**2 / sigma**2 + np.sqrt(N) * noise[1])[:, None],
            "condensate": -4 + 0.1 * x**2 + 0.3j * x + 0.2 * noise[2],
            "observable_loop": 1 + 0.1 * noise[3],
        }
        chains.append(ChainSamples(window, series, count))
    return Samples(run, {"main": chains})


def condensate(sigma):
    return -4 + 0.1 * sigma**2 * (1 - sigma**2) - 0.3 * sigma**2


def row(analysis):
    return analysis.tables["grand_canonical"]["ffa"]


def model_pulls(samples, sigma):
    analysis = analyze(samples)
    density, found = analysis.tables["density"]["ffa"], row(analysis)
    return np.concatenate(
        [
            pull(density["ln_rho"], -((density["x"] / sigma) ** 2) / 2, 1e-300)[-1:],
            pull(found["phase"], np.exp(-(sigma**2) / 2)),
            pull(found["condensate"], condensate(sigma)),
            pull(found["loop"], 1.0),
        ]
    )


@pytest.mark.slow
def test_errors_are_honest():
    pulls = np.array([model_pulls(model(1.5, 7.5, seed), 1.5) for seed in range(20)])
    assert np.abs(pulls).max() < 4
    assert 0.7 < np.sqrt(np.mean(pulls**2)) < 1.3


def test_the_model_is_recovered():
    assert np.abs(model_pulls(model(1.5, 7.5), 1.5)).max() < 4


def test_leaving_out_the_odd_density_fails():
    samples = model(1.5, 7.5)
    for chain in samples.stages["main"]:
        chain.series["condensate"] = chain.series["condensate"].real
    assert abs(model_pulls(samples, 1.5)[2]) > 5


def test_a_long_tail_widens_the_error_and_a_symmetric_one_does_not():
    """Both series have the same variance. Eight spikes of one sign skew a mean by 1 / √8."""
    errors = []
    for signs in ([1], [1, -1]):
        samples, rng = model(1.0, 5.0), np.random.default_rng(1)
        for chain in samples.stages["main"]:
            spikes = np.zeros(400)
            spikes[rng.choice(400, 8, replace=False)] = np.resize(signs, 8)
            chain.series["observable_loop"] = spikes
        errors.append(row(analyze(samples))["loop"].error[0])
    assert errors[0] / errors[1] == pytest.approx(1 + 0.75 / np.sqrt(8), abs=0.15)


def test_a_short_range_counts_as_systematic():
    analysis = analyze(model(1.0, 2.0))
    phase = row(analysis)["phase"]
    assert abs(phase.value - np.exp(-0.5)) > 5 * phase.error
    assert abs(pull(phase, np.exp(-0.5))) < 2
    assert any("Raise grand_canonical.x_max" in warning for warning in analysis.warnings)


def test_a_lost_phase_leaves_the_density_alone():
    analysis = analyze(model(8.0, 40.0))
    assert not any(row(analysis)[name].resolved[0] for name in ("phase", "condensate", "loop"))
    assert analysis.tables["density"]["ffa"]["ln_rho"].resolved.all()
    (warning,) = analysis.warnings
    assert "lost in noise" in warning
    assert "canonical method" in warning


def test_intervals_far_wider_than_the_density_give_no_wrong_number():
    samples = model(0.5, 15.0)
    assert np.abs(model_pulls(samples, 0.5)).max() < 4
    assert any("too wide" in warning for warning in analyze(samples).warnings)


@pytest.mark.parametrize("wrong_n", [0, 2])
def test_a_broken_scaling_identity_draws_a_warning(wrong_n):
    warnings = analyze(model(1.5, 7.5, wrong_n=wrong_n)).warnings
    assert any("scaling identity" in warning for warning in warnings) == bool(wrong_n)


def test_the_scaling_identity_is_mixed_in_where_it_pays():
    near, *_, far = model(1.0, 30.0, count=2000).stages["main"]
    for chain, gain in ((near, (0.85, 1.05)), (far, (0.0, 0.3))):
        true = -chain.series["x"][:, 0]
        ratio = np.std(best_slopes([chain], N)[0] - true) / 0.5
        assert gain[0] < ratio < gain[1]


def test_an_unfinished_run_gives_the_density_as_far_as_it_goes():
    samples = model(1.5, 7.5)
    chains = samples.stages["main"]
    chains[4:] = [ChainSamples(chain.parameters, {}) for chain in chains[4:]]
    analysis = analyze(samples)
    assert analysis.tables["density"]["ffa"]["ln_rho"].resolved.tolist() == [True] * 5 + [False] * 2
    assert not row(analysis)["condensate"].resolved[0]
    with pytest.raises(InputError, match="Resume"):
        analyze(Samples(samples.run, {"main": chains[4:]}))


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_handful_of_samples_raises_nothing(count):
    assert analyze(model(1.5, 7.5, count=count)).warnings


def test_edges_follow_the_tail():
    gaussian = PilotSlopes(np.array([0, 20.0]), np.array([0, 5.0]))
    np.testing.assert_allclose(
        gaussian.edges(4), np.linspace(0, 2 * np.sqrt(2 * DEPTH), 5), atol=0.01
    )
    exponential = PilotSlopes(np.array([0, 0.01]), np.array([0, 2.0]))
    np.testing.assert_allclose(exponential.edges(2), [0, DEPTH / 8, DEPTH / 2], atol=0.02)
