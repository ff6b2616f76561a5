"""One configuration's Z_N[U] from its eigenvalues, against exact arithmetic."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from dos_petsc.methods.canonical.estimators.spectral.polynomial import (
    Spectra,
    coefficients,
    ln_determinants,
    rounding_errors,
)
from dos_petsc.methods.canonical.estimators.spectral.weights import Window, ln_chain_weights


def random_spectra(seed, count, modes):
    rng = np.random.default_rng(seed)
    ln_xi = -rng.uniform(0.1, 3, (count, modes)) + 1j * rng.uniform(-3, 3, (count, modes))
    rates = rng.normal(size=(count, modes)) + 1j * rng.normal(size=(count, modes))
    return Spectra(ln_xi, rates, *rng.normal(size=(2, count)))


def by_convolution(spectra, flavors, change=0.0):
    product = np.ones(1)
    for xi in np.tile(np.exp(spectra.ln_xi[0] + change * spectra.ln_xi_by_mass[0]), flavors):
        product = np.convolve(product, [xi.conjugate(), 1 + abs(xi) ** 2, xi])
    scale = np.exp(flavors * (spectra.ln_scale[0] + change * spectra.ln_scale_by_mass[0]))
    return scale * product[len(product) // 2 :]


@given(st.integers(0, 1000), st.integers(1, 9), st.integers(1, 3), st.sampled_from([1, 3]))
def test_coefficients_and_their_mass_derivatives(seed, modes, flavors, step):
    spectra = random_spectra(seed, 2, modes)
    ln_size, value, by_mass = (part[0] for part in coefficients(spectra, flavors, step))
    low, exact, high = (
        by_convolution(spectra, flavors, change)[::step] / np.exp(ln_size)
        for change in (-1e-6, 0.0, 1e-6)
    )
    assert value == pytest.approx(exact, abs=1e-12)
    assert by_mass == pytest.approx((high - low) / 2e-6, abs=1e-6)


def test_thousands_of_e_folds_with_all_eigenvalues_equal():
    modes, energy = 1200, 2
    spectra = Spectra(
        np.full((1, modes), -energy * math.log(2) + 0j), np.zeros((1, modes)), *np.zeros((2, 1))
    )
    ln_size, value, _ = coefficients(spectra, 1, 300)
    for column, n in enumerate(range(0, modes + 1, 300)):
        exact = sum(
            math.comb(modes, k) * math.comb(modes, k + n) << energy * (2 * modes - 2 * k - n)
            for k in range(modes - n + 1)
        )
        ln_exact = math.log(exact) - 2 * energy * modes * math.log(2)
        assert ln_size[0, column] + np.log(value[0, column].real) == pytest.approx(
            ln_exact, abs=1e-9
        )


def test_cancellation_that_rounding_cannot_follow_is_seen():
    # With the phases spread evenly the product is 1 - (xi z)^modes, and all between cancels.
    ln_xi = -0.5 + 2j * np.pi * np.arange(60)[None] / 60
    even = Spectra(ln_xi, np.zeros_like(ln_xi), *np.zeros((2, 1)))
    assert rounding_errors(even, 1, 3)[1:-1].min() > 1e-3
    assert rounding_errors(random_spectra(1, 2, 192), 2, 3).max() < 1e-9


def test_chain_weights_are_the_integrals_over_theta_and_the_images():
    spectra = random_spectra(2, 1, 24)
    sums = by_convolution(spectra, 2).real[::3]
    sums[1:] *= 2

    def symmetric(theta, lam):
        return np.exp(lam * theta) * sums @ np.cos(3 * np.arange(len(sums)) * theta)

    windows = [Window(0.1, 0.9, -20.0), Window(0.1, 0.9, 3.0), Window(0.4, 0.4, 0.0)]
    exact = [integrate.quad(symmetric, 0.1, 0.9, (lam,))[0] / 0.8 for lam in (-20.0, 3.0)]
    found = ln_chain_weights(spectra, 2, windows)[0]
    assert found == pytest.approx(np.log([*exact, symmetric(0.4, 0.0)]), abs=2e-6)
    at_zero = 2 * by_convolution(spectra, 2).real.sum() - sums[0]
    assert ln_determinants(spectra, 2, np.zeros(1))[0] == pytest.approx(np.log(at_zero))
