"""The expansion in plain numbers agrees with that in logarithms, and is used only where it fits."""

import numpy as np
import pytest

from dos_petsc.methods.canonical.estimators.spectral.expansion import polynomial
from dos_petsc.methods.canonical.estimators.spectral.expansion.factors import Factor


@pytest.mark.parametrize(
    ("modes", "width", "plain"),
    [(6, 1.0, True), (96, 3.0, True), (24, 80.0, True), (24, 300.0, False)],
)
def test_both_ways_agree(modes, width, plain, monkeypatch):
    rng = np.random.default_rng(modes)
    ln_xi = -np.linspace(0.1, width, modes) + 2j * np.pi * rng.random((3, modes))
    factor = Factor(1, ln_xi, np.full(modes, 2.0), [0], rng.normal(size=(1, 3, modes)) + 0j)
    with monkeypatch.context() as patch:
        patch.delattr(polynomial, "_in_logarithms" if plain else "_in_plain_numbers")
        found = polynomial.expand_polynomial(factor, 3)
    monkeypatch.setattr(polynomial, "_LN_RANGE", 0.0)
    expected = polynomial.expand_polynomial(factor, 3)
    values = found.values * np.exp(found.ln_size - expected.ln_size)
    np.testing.assert_allclose(values, expected.values, rtol=1e-8, equal_nan=False)
