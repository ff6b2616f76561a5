"""The FFA layer on densities whose Fourier moments are known."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from dos_petsc.errors import InputError
from dos_petsc.ffa import RestrictedChain, fit_density, h, integrals, quality, slope_from_mean
from dos_petsc.ffa.intervals import TERMS
from dos_petsc.ffa.pooled import pooled
from support.restricted import are_honest, draw_chains, pulls

EDGES = np.array([0, 1.5, 3, 5, 8, 12, 16.0])
INSERTIONS = {"even": lambda x: 3 + x * x, "odd": lambda x: x}
EXACT = np.exp(-0.5) * np.array([1, 3, 2])


def gauss(x):
    return -x * x / 8


def gaussian_chains(seed, count=400, edges=EDGES, slope=None):
    rng = np.random.default_rng(seed)
    return draw_chains(gauss, edges, rng, count, 2, 0.6, INSERTIONS, 1.0, slope)


def fit(chains, edges=EDGES):
    return fit_density(edges, chains, "mirror", "tail", odd=["odd"])


def moments(density):
    return density.estimate(lambda m: [m["1"].real, m["even"].real, m["odd"].imag], [0.5])


@given(s=st.floats(-300, 300), lam=st.floats(-50, 50))
def test_h_is_the_mean_of_an_exponential_and_inverts(s, lam):
    t, weights = special.roots_legendre(120)
    assert h(s) == pytest.approx(np.average(t / 2, weights=weights * np.exp(s * t / 2)), abs=1e-12)
    assert slope_from_mean(2 + 2 * h(s), 1, 3, lam) == pytest.approx(lam - s / 2, abs=1e-8)


@given(slope=st.floats(-300, 300), frequency=st.floats(0.1, 500))
def test_moments_of_straight_pieces_are_exact_at_any_slope_and_frequency(slope, frequency):
    edges = np.array([0, 0.3, 1.0])
    ln_rho = np.outer(slope * np.diff(edges) / 2, np.eye(TERMS)[1])
    one = np.tile(np.eye(TERMS)[0], (1, 2, 1))
    found = integrals.fourier_moments(edges, ln_rho, one, np.array([frequency]))[0]
    z = slope + 1j * frequency
    assert found[0, 0] == pytest.approx((np.exp(z) - 1) / z / special.exprel(slope), abs=1e-11)


def test_the_gradient_of_the_moments_against_finite_differences():
    rng = np.random.default_rng(0)
    ln_rho, change, insertion = 0.1 * rng.normal(size=(3, len(EDGES) - 1, TERMS))

    def at(step):
        shifted = (insertion + step * change)[None]
        return integrals.fourier_moments(EDGES, ln_rho + step * change, shifted, np.array([0.7]))

    _, by_ln_rho, by_insertion = at(0)
    expected = (at(1e-6)[0] - at(-1e-6)[0]) / 2e-6
    assert np.sum((by_ln_rho + by_insertion) * change) == pytest.approx(expected[0, 0], rel=1e-6)


@pytest.mark.parametrize("broken", [False, True])
def test_errors_are_honest_unless_autocorrelation_is_denied(broken):
    deviations = []
    for seed in range(4 if broken else 16):
        density = fit([replace(chain, independent=broken) for chain in gaussian_chains(seed)])
        deviations += [*pulls(moments(density), EXACT)]
        deviations += [*pulls(density.ln_rho([1, 6, 16]), gauss(np.array([1, 6, 16])))]
    assert are_honest(deviations) is not broken


def test_curvature_is_removed_where_straight_pieces_are_far_off():
    edges = np.array([0, 4, 8, 12.0])
    chains = draw_chains(gauss, edges, np.random.default_rng(1), 20_000, 2)
    points = np.array([2, 4, 7, 12])
    found = fit(chains, edges).ln_rho(points)
    assert np.abs(pulls(found, gauss(points))).max() < 4
    mean = np.mean([chain.x for chain in chains[:2]])
    straight = -2 * slope_from_mean(mean, 0, 4, [chain.lam for chain in chains[:2]])
    assert abs(straight - gauss(2)) > 10 * found.total_error[0]


def test_the_density_with_an_insertion_needs_one_that_keeps_its_sign():
    density, points = fit(gaussian_chains(9)), np.array([1, 6, 16])
    exact = gauss(points) + np.log(1 + points**2 / 3)
    assert np.abs(pulls(density.ln_rho(points, "even"), exact)).max() < 4
    assert not density.ln_rho(points, "odd").resolved.any()


def test_a_kink_that_the_neighbours_cannot_know_is_followed():
    def kinked(x):
        return -np.sqrt(0.05 + (x - 2.5) ** 2) * 6

    edges = np.arange(6.0)
    density = fit_density(edges, draw_chains(kinked, edges, np.random.default_rng(2), 10_000))
    points = np.arange(1, 11) / 2
    assert np.abs(pulls(density.ln_rho(points), kinked(points) - kinked(0))).max() < 4


def bent(x):
    """Straight up to 2. The chains in [2, 12] keep to its ends, and miss the valley between."""
    return -x - 15 * np.log1p(np.maximum(x - 2, 0) ** 2)


def bent_density(edges, seed):
    return fit_density(edges, draw_chains(bent, edges, np.random.default_rng(seed), 600, 2))


@pytest.mark.parametrize("broken", [False, True])
def test_ln_rho_is_unresolved_from_an_interval_that_is_far_from_straight(broken, monkeypatch):
    if broken:
        monkeypatch.setattr(quality, "LARGEST_CURVATURE", np.inf)
    edges = np.array([0, 1, 2, 12, 22.0])
    densities = [bent_density(edges, seed) for seed in range(6)]
    found = [density.ln_rho(edges[1:]) for density in densities]
    deviations = np.array([pulls(one, bent(edges[1:])) for one in found])
    assert (np.sqrt(np.nanmean(deviations**2)) > 2) == broken
    for density, one in zip(densities, found, strict=True):
        assert one.resolved.tolist() == [True, True, broken, broken]
        assert any("far from straight in [2, 12]" in text for text in density.warnings) != broken


def test_what_is_unresolved_counts_as_systematic_in_the_moments():
    x, edges = np.arange(0.5, 22_000) / 1000, np.array([0, 1, 2, 12, 22.0])
    exact, cut = (np.average(np.cos(x), weights=np.exp(bent(x)) * (x < end)) for end in (22, 2))
    wide, fine = bent_density(edges, 0), bent_density(np.array([0, 1, 2, 2.3, 2.7, 3.2, 4]), 1)
    for density, share in ((wide, 1.0), (pooled(edges, [wide, fine], [1, 1]), 0.5)):
        found = density.estimate(lambda m: m["1"].real, [1.0])
        assert found.systematic == pytest.approx(share * abs(exact - cut), rel=0.35)
        assert abs(pulls(found, exact)) < 2
    nothing = bent_density(np.array([2, 12, 22.0]), 0)
    assert not nothing.estimate(lambda m: m["1"].real, [1.0]).resolved.any()


def test_a_measured_slope_is_used_where_it_is_more_precise():
    plain, helped = (fit(gaussian_chains(3, slope=s)).ln_rho([5]) for s in (None, lambda x: -x / 4))
    assert helped.error[0] < 0.6 * plain.error[0]
    assert abs(pulls(helped, gauss(5))[0]) < 4


@pytest.mark.parametrize("broken", [False, True])
def test_a_quiet_slope_gives_the_curvature_too(broken):
    """Two intervals fit their own. The twin's slope is right only at their middles."""
    edges, points, rng = np.array([0, 2, 4.0]), np.array([1, 2, 3, 4]), np.random.default_rng(12)

    def slope(x):
        return -(np.floor(x / 2) * 2 + 1 if broken else x) / 4

    chains = draw_chains(gauss, edges, rng, 2000, 1, 0.3, noise=0.05, slope=slope)
    found = fit_density(edges, chains).ln_rho(points)
    assert (np.abs(pulls(found, gauss(points))).max() < 4) != broken
    assert found.error.max() < 0.01


def test_a_cut_off_tail_counts_as_systematic():
    edges = np.linspace(0, 3, 5)
    chains = gaussian_chains(4, 5000, edges)
    cut = fit_density(edges, chains, "mirror", "open", ["odd"])
    assert abs(pulls(moments(cut), EXACT)[0]) > 5
    assert np.abs(pulls(moments(fit(chains, edges)), EXACT)).max() < 2


def test_chains_count_by_their_lengths():
    """As in a run that was stopped. On a flat density each λ has a mean of its own."""
    rng, points = np.random.default_rng(10), [0.5, 1]
    long, short = draw_chains(lambda x: 0 * x, [0, 1], rng, 4000, 2)
    found = fit_density([0, 1], [long, replace(short, x=short.x[:200])]).ln_rho(points)
    assert np.abs(pulls(found, 0.0)).max() < 4


def test_the_error_of_a_mean_over_x_is_that_of_plain_sampling():
    """With one chain at λ = 0 the fit must give the sample's mean of J = x, and its error."""
    x = np.random.default_rng(11).uniform(size=4000)
    density = fit_density([0, 1], [RestrictedChain(0, 0.0, x, {"x": x}, independent=True)])
    found = density.estimate(lambda m: m["x"].real, [0.0])
    assert found.value == pytest.approx(x.mean(), rel=1e-6)
    assert found.error == pytest.approx(x.std() / np.sqrt(len(x)), rel=0.01)


def test_chains_that_contradict_each_other_draw_a_warning():
    chains = gaussian_chains(5)
    assert fit(chains).warnings == []
    chains[0] = replace(chains[0], lam=chains[0].lam + 3)
    assert any("Poor fit" in text for text in fit(chains).warnings)


def test_short_chains_and_far_lambdas_draw_warnings():
    rng = np.random.default_rng(6)
    slow = draw_chains(gauss, EDGES, rng, 200, 2, memory=0.95)
    assert any("too short" in text for text in fit(slow).warnings)
    steep = fit_density([0, 1], [RestrictedChain(0, 0.0, rng.exponential(1 / 40, 2000))])
    assert any("near one wall" in text for text in steep.warnings)


@pytest.mark.parametrize("x", [[], [4.0], [4.0] * 9, [4.0, np.nan, 4.5]])
def test_the_density_stops_at_an_interval_without_usable_samples(x):
    chains = [chain for chain in gaussian_chains(7, 100) if chain.interval != 2]
    density = fit([*chains, RestrictedChain(2, 0.0, x, dict.fromkeys(INSERTIONS, x))])
    assert list(density.ln_rho().resolved) == [True] * 3 + [False] * 4
    assert not moments(density).resolved.any()
    assert any("too few samples" in text for text in density.warnings)


def test_a_nan_in_one_insertion_spoils_no_other():
    chains = gaussian_chains(8, 100)
    chains[3].insertions["even"][5] = np.nan
    assert list(moments(fit(chains)).resolved) == [True, False, True]


@settings(max_examples=8)
@given(count=st.integers(2, 12), intervals=st.integers(1, 4))
def test_a_handful_of_samples_raises_nothing(count, intervals):
    edges = np.linspace(0, 6, intervals + 1)
    density = fit(gaussian_chains(count, count, edges), edges)
    assert density.warnings
    assert not np.any(moments(density).total_error == 0)


@pytest.mark.parametrize(
    ("edges", "chain", "message"),
    [
        ([0, 2, 1], RestrictedChain(0, 0, [0.1, 0.2]), "rising order"),
        ([0, 1], RestrictedChain(1, 0, [0.1, 0.2]), "interval must be"),
        ([0, 1], RestrictedChain(0, np.nan, [0.1, 0.2]), "lam must be"),
        ([0, 1], RestrictedChain(0, 0, [0.1, 1.2]), "leaves its interval"),
        ([0, 1], RestrictedChain(0, 0, [[0.1, 0.2]]), "shape x"),
        ([0, 1], RestrictedChain(0, 0, [0.1, 0.2], {"j": [1.0]}), "one value for each x"),
        ([0, 1], RestrictedChain(0, 0, [0.1, 0.2], {"j": [1j, 2j]}), "real"),
    ],
)
def test_bad_input_is_refused(edges, chain, message):
    with pytest.raises(InputError, match=message):
        fit_density(edges, [chain])
