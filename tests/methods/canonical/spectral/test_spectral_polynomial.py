"""One configuration's Z_N[U] from its eigenvalues, against exact arithmetic."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

from dos_petsc.ffa.window import Window
from dos_petsc.io.runfile import load_run
from dos_petsc.methods.canonical.estimators.spectral.expansion.coefficients import (
    coefficients,
    numerical_errors,
)
from dos_petsc.methods.canonical.estimators.spectral.spectra import QuarkWeight, Spectra
from dos_petsc.methods.canonical.estimators.spectral.weights import ln_chain_weights
from support.theories import quark, tables


def random_spectra(seed, count, modes, energies=(0.1, 3), phases=3):
    rng = np.random.default_rng(seed)
    shape = (count, modes)
    ln_xi = -rng.uniform(*energies, shape) + 1j * rng.uniform(-phases, phases, shape)
    rates = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    return Spectra(ln_xi, rates, *rng.normal(size=(2, count)))


def weight_of(*species, field="dynamic"):
    """Each species is (spectra, power, charge). The lattice is too large for them to fill it."""
    quarks = [quark(f"q{i}", 0.1 * (i + 1), 2 * p, q) for i, (_, p, q) in enumerate(species)]
    gauge = {"field": field, "beta": 3.0} if field == "dynamic" else {"field": field}
    model = load_run(tables([1000, 2], quarks, gauge)).model
    return QuarkWeight(model, tuple(spectra for spectra, _, _ in species))


def by_fourier_transform(weight, n, sectors=3, points=1024):
    """Z_N and the coefficients of W Tr D⁻¹, from W itself on a grid of real θ."""
    theta = 2 * np.pi * np.arange(points) / points
    phase = 2 * np.pi * np.arange(sectors)[:, None] / sectors
    product, traces = 1.0, [1.0]
    for one, (ln_xi, rates, ln_scale, ln_scale_rate) in weight.rows(slice(1)).determinants:
        x = np.exp(ln_xi[0] + 1j * (one.charge * theta + phase)[..., None])
        product *= (np.exp(ln_scale[0]) * np.prod(np.abs(1 + x) ** 2, axis=-1)) ** one.power
        traces.append(ln_scale_rate[0] + 2 * (rates[0] * x / (1 + x)).real.sum(axis=-1))
    return np.array([np.fft.fft((product * t).mean(axis=0))[n] / points for t in traces])


def discrepancy(weight, largest=30, sectors=3, points=1024):
    found = coefficients(weight, largest)
    ours = np.exp(found.ln_size[0]) * np.array([found.value[0], *found.traces[:, 0]])
    exact = by_fourier_transform(weight, found.n, sectors, points)
    return np.abs(ours - exact).max() / np.abs(exact).max()


SPECIES = st.tuples(st.sampled_from([1, 2, 0.25, 0.5, 1.5]), st.integers(-2, 3))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 6), st.lists(SPECIES, min_size=1, max_size=3))
def test_any_masses_powers_and_charges(seed, modes, species):
    if not any(charge for _, charge in species):
        species = [(1, 1), *species]
    spectra = [random_spectra(seed + i, 2, modes, (0.3, 3)) for i in range(len(species))]
    weight = weight_of(*((one, *rest) for one, rest in zip(spectra, species, strict=True)))
    assert discrepancy(weight) < 1e-11


def test_light_quarks_whose_series_are_thousands_of_terms_long():
    light = random_spectra(1, 1, 3, (0.004, 0.01))
    assert discrepancy(weight_of((light, 0.25, 1)), points=1 << 14) < 1e-11
    assert discrepancy(weight_of((light, 0.25, 1), (light, 0.5, -1)), points=1 << 14) < 1e-11


def test_sums_that_keep_every_triality_fail_that_test():
    weight = weight_of((random_spectra(1, 1, 3), 1, 1), (random_spectra(2, 1, 3), 1, 0))
    assert discrepancy(weight, sectors=1) > 1e-2


@pytest.mark.parametrize("power", [1, 0.25])
def test_triality_costs_no_precision_for_heavy_quarks(power):
    # To leading order Z_1 is one light quark with one neutral antiquark.
    light, neutral = (random_spectra(seed, 1, 5, (40, 41)) for seed in (1, 2))
    found = coefficients(weight_of((light, 2 * power, 1), (neutral, power, 0)), 3)
    ratio = (
        np.exp(found.ln_size[0, 1] - found.ln_size[0, 0]) * found.value[0, 1] / found.value[0, 0]
    )
    expected = 2 * power**2 * np.exp(light.ln_xi).sum() * np.exp(neutral.ln_xi).sum().conj()
    assert ratio / expected == pytest.approx(1, abs=1e-12)


def test_thousands_of_e_folds_with_all_eigenvalues_equal():
    modes, energy = 1200, 2
    spectra = Spectra(
        np.full((1, modes), -energy * math.log(2) + 0j), np.zeros((1, modes)), *np.zeros((2, 1))
    )
    found = coefficients(weight_of((spectra, 1, 1)), modes)
    for n in range(0, modes + 1, 300):
        exact = sum(
            math.comb(modes, k) * math.comb(modes, k + n) << energy * (2 * modes - 2 * k - n)
            for k in range(modes - n + 1)
        )
        ln_exact = math.log(exact) - 2 * energy * modes * math.log(2)
        ln_found = found.ln_size[0, n // 3] + np.log(found.value[0, n // 3].real)
        assert ln_found == pytest.approx(ln_exact, abs=1e-9)


def by_long_decimals(ln_xi, power, largest, terms):
    """ln |c_n| and the signs for real ξ, by Newton's identities in 150 digits."""
    with localcontext() as context:
        context.prec = 150
        xi = [Decimal(x).exp() for x in ln_xi]
        sums, powers, a = [], [Decimal(power)] * len(xi), [Decimal(1)]
        for k in range(1, terms):
            powers = [-p * x for p, x in zip(powers, xi, strict=True)]
            sums.append(-sum(powers))
            a.append(sum(s * b for s, b in zip(sums, a[::-1], strict=True)) / k)
        c = [sum(x * y for x, y in zip(a[n:], a, strict=False)) for n in range(0, largest + 1, 3)]
        return np.array([float(abs(x).ln()) for x in c]), np.array([1 if x > 0 else -1 for x in c])


@pytest.mark.parametrize(
    ("modes", "energies", "terms", "reach"),
    [
        (2, (0.02, 0.1), 700, 90),
        (6, (0.02, 0.1), 700, 15),
        (192, (0.3, 6), 200, 24),
        (400, (50, 51), 100, 90),
    ],
    ids=["light", "clustered", "deconfined", "cold"],
)
def test_fractional_powers_and_their_measured_errors(modes, energies, terms, reach):
    spectra = random_spectra(3, 1, modes, energies, phases=0)._replace(ln_scale=np.zeros(1))
    weight = weight_of((spectra, 0.75, 1))
    found = coefficients(weight, 90)
    ln_exact, signs = by_long_decimals(spectra.ln_xi[0].real, 0.75, 90, terms)
    exact = signs * np.exp(ln_exact - found.ln_size[0])
    actual = np.abs(found.value[0] - exact)
    measured = np.max([numerical_errors(weight, found, x)[0, 0] for x in (1, 2, 3)], axis=0)
    assert (actual < 1e-7 * np.abs(exact))[found.n <= reach].all()
    assert (actual < 10 * measured + 1e-10 * np.abs(exact)).all()


def test_series_that_are_cut_short_are_seen():
    species = [(random_spectra(seed, 1, 3, (0.05, 0.1)), 0.5, q) for seed, q in [(1, 1), (2, -1)]]
    weight = weight_of(*species)
    full, short = coefficients(weight, 4), coefficients(weight, 4, e_folds=1.0)
    assert numerical_errors(weight, full)[0].max() < 1e-12 * np.abs(full.value).max()
    assert numerical_errors(weight, short)[0].max() > 1e-6 * np.abs(short.value).max()


def relative_errors(spectra, power):
    weight = weight_of((spectra, power, 1))
    found = coefficients(weight, power * spectra.ln_xi.shape[1])
    return numerical_errors(weight, found)[0].sum(axis=0) / np.abs(found.value).sum(axis=0)


def test_cancellation_that_rounding_cannot_follow_is_seen():
    # With the phases spread evenly the product is 1 - (xi z)^modes, and all between cancels.
    ln_xi = -0.5 + 2j * np.pi * np.arange(60)[None] / 60
    even = Spectra(ln_xi, np.zeros_like(ln_xi), *np.zeros((2, 1)))
    assert relative_errors(even, 1)[1:-1].min() > 1e-3
    assert relative_errors(random_spectra(1, 2, 192), 2).max() < 1e-9


@pytest.mark.parametrize("species", [[(2, 1)], [(1, 1), (1, -1)], [(0.5, 2), (0.25, 0)]])
def test_chain_weights_are_the_integrals_over_theta_and_the_images(species):
    weight = weight_of(*((random_spectra(i, 1, 24), *one) for i, one in enumerate(species)))
    n = np.arange(500)
    sums = by_fourier_transform(weight, n)[0].real
    sums[1:] *= 2

    def averaged(theta, lam):
        return np.exp(lam * theta) * sums @ np.cos(n * theta)

    windows = [Window(0.1, 0.9, -20.0), Window(0.1, 0.9, 3.0), Window(0.4, 0.4, 0.0)]
    exact = [integrate.quad(averaged, 0.1, 0.9, (lam,))[0] / 0.8 for lam in (-20.0, 3.0)]
    found = ln_chain_weights(weight, windows)[0]
    assert found == pytest.approx(np.log([*exact, averaged(0.4, 0.0)]), abs=2e-6)
