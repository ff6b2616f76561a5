"""The analysis on independent draws from a model whose answers are known in closed form.

X is normal with the deviation `sigma`, so the phase is exp(-sigma² / 2), and an observable
a + b X² + i c X has the mean a + b sigma² (1 - sigma²) - c sigma².
"""

import numpy as np
import pytest
from scipy import stats

from dos_petsc.errors import InputError
from dos_petsc.ffa import density as ffa_density
from dos_petsc.io.runfile import load_run
from dos_petsc.io.store import ChainSamples, Samples
from dos_petsc.methods.analysis import analyze as analyze_run
from dos_petsc.methods.grand_canonical import insertions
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


def linked_model(seed, count=400, factor=1.0):
    """Here the observable depends on a "link" u alone, and X = u + φ, with u and φ normal.

    They have the variances 1/4 and 2. So at given X, u has the mean X / 9 and the variance 2/9, the
    slope on one link is −φ / 2, and ⟨u² + iu⟩ is −1/16. A `factor` spoils the slope's link noise.
    """
    samples, rng = model(1.5, 7.5, seed, count), np.random.default_rng([seed, 1])
    for chain in samples.stages["main"]:
        x = chain.series["x"][:, 0]
        noise = rng.normal(0, np.sqrt(2 / 9), count)
        chain.series["slope"] = (-x / 2.25 + factor * noise / 2)[:, None]
        chain.series["condensate"] = (x / 9 + noise) ** 2 + 1j * (x / 9 + noise)
    return samples


def linked_condensate(samples):
    found = row(analyze(samples))["condensate"]
    return pull(found, -1 / 16)[0], found.total_error[0]


def test_tied_intervals_have_smaller_errors(monkeypatch):
    deviation, tied = linked_condensate(linked_model(0))
    assert abs(deviation) < 4
    monkeypatch.setattr(insertions, "LEAST_INDEPENDENT", np.inf)
    assert tied < 0.6 * linked_condensate(linked_model(0))[1]


@pytest.mark.parametrize("broken", [False, True])
def test_a_derivative_that_contradicts_the_means_is_not_used(broken, monkeypatch):
    if broken:
        monkeypatch.setattr(ffa_density, "BROKEN_TIE", -1.0)
    assert (abs(linked_condensate(linked_model(1, 2000, factor=-1.0))[0]) > 4) == broken


@pytest.mark.slow
@pytest.mark.parametrize("broken", [False, True])
def test_tied_errors_are_honest(broken, monkeypatch):
    """They lean to the safe side. The twin is tied by derivatives that are half their size."""
    if broken:
        monkeypatch.setattr(ffa_density, "BROKEN_TIE", -1.0)
    models = (linked_model(seed, factor=0.5 if broken else 1.0) for seed in range(40))
    pulls = np.array([linked_condensate(samples)[0] for samples in models])
    assert np.isfinite(pulls).all()
    assert (0.6 < np.sqrt(np.mean(pulls**2)) < 1.2 and abs(pulls.mean()) < 0.47) != broken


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
    ln_rho, *others = np.abs(model_pulls(samples, 0.5))
    assert np.max(others) < 4
    assert np.isnan(ln_rho) or ln_rho < 4
    assert any("too wide" in warning for warning in analyze(samples).warnings)


def test_an_interval_that_is_far_from_straight_is_given_as_the_reason():
    analysis = analyze_run(model(0.3, 15.0))
    assert not analysis.tables["density"]["ffa"]["ln_rho"].resolved[1:].any()
    assert not row(analysis)["phase"].resolved[0]
    assert all("intervals" in reason.message for reason in analysis.unresolved)
    assert {reason.section for reason in analysis.unresolved} == {"density", "grand_canonical"}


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
