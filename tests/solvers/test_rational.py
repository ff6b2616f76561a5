"""Rational approximations against x^q itself, Zolotarev's closed form and Chebyshev's theorem."""

import dataclasses
import decimal

import numpy as np
import pytest
from scipy import special

from dos_petsc.errors import ConvergenceError, InputError
from dos_petsc.solvers import rational
from dos_petsc.solvers.rational import approximate, least_error


def errors(r):
    x = np.geomspace(r.lower, r.upper, 40001)
    return (r.constant + sum(a / (x + b) for a, b in zip(r.residues, r.shifts, strict=True))) / (
        x**r.power
    ) - 1


@pytest.mark.parametrize(
    ("power", "mass", "error"),
    [
        (-0.25, 1e-7, 1e-12),
        (-0.75, 1e-7, 1e-3),
        (-0.5, 0.05, 1e-12),
        (0.125, 0.01, 1e-12),
        (0.9, 0.3, 1e-8),
        (-1 / 3, 3.0, 1e-13),
        (-0.6, 1e6, 1e-12),
        (0.6, 1e6, 1e-3),
        (1e-15 - 1, 1e-6, 1e-3),
        (1e-15, 1e-6, 1e-3),
    ],
)
def test_the_error_is_met(power, mass, error):
    r = approximate(power, mass**2, mass**2 + 16, error)
    assert abs(errors(r)).max() <= r.error <= error
    assert r.shifts[0] > 0
    assert np.all(np.diff(r.shifts) > 0)


@pytest.mark.parametrize("power", [-0.9, -0.25, 0.375])
def test_the_error_equioscillates_so_no_fewer_poles_would_do(power):
    r = approximate(power, 1e-3, 16, 1e-6)
    e = errors(r)
    # The middle point is a zero of e, and may round to exactly 0.
    peaks = [abs(lobe).max() for lobe in np.split(e, np.flatnonzero(np.diff(e < 0)) + 1)]
    assert peaks == pytest.approx([r.error] * (2 * len(r.shifts) + 2), rel=1e-3)
    assert len(approximate(power, 1e-3, 16, 1.001 * r.error).shifts) == len(r.shifts)
    assert len(approximate(power, 1e-3, 16, 0.999 * r.error).shifts) == len(r.shifts) + 1


def test_the_inverse_square_root_is_zolotarevs():
    r = approximate(-0.5, 1.0, 100.0, 1e-12)
    order = 2 * len(r.shifts) + 1
    sn, cn, _, _ = special.ellipj(np.arange(1, order, 2) * special.ellipk(0.99) / order, 0.99)
    assert r.shifts == pytest.approx((sn / cn) ** 2, rel=1e-12)


def test_the_coefficients_do_not_depend_on_the_rounding_of_the_guess(monkeypatch):
    usual, guess = approximate(-0.3, 1e-4, 16, 1e-12), rational._guess
    monkeypatch.setattr(rational, "_guess", lambda *a: [v * (1 + 1e-9) for v in guess(*a)])
    with decimal.localcontext(prec=5):
        other = approximate.__wrapped__(-0.3, 1e-4, 16, 1e-12)
    assert np.array_equal(other.shifts, usual.shifts)
    assert np.array_equal(other.residues, usual.residues)


def test_the_power_zero_needs_no_pole():
    r = approximate(0.0, 0.1, 4, 1e-12)
    assert len(r.shifts) == 0
    assert r(2.0) == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((1.0, 1, 2, 1e-6), "power between"),
        ((np.nan, 1, 2, 1e-6), "power between"),
        ((0.5, 0, 2, 1e-6), "range"),
        ((0.5, 3, 2, 1e-6), "range"),
        ((0.5, 1e-30, 2, 1e-6), "range"),
        ((0.5, 1, 2, 0.5), "error in"),
        ((-0.5, 1, 2, 1e-15), "double precision"),
        ((0.5, 1e-14, 16, 1e-10), "double precision"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(InputError, match=cause):
        approximate(*arguments)


def test_a_spoilt_approximation_fails_the_check():
    r = approximate(-0.5, 0.01, 16, 1e-10)
    with pytest.raises(ConvergenceError, match="failed its check"):
        rational._verify(dataclasses.replace(r, shifts=r.shifts * (1 + 1e-9)))


@pytest.mark.slow
def test_any_power_mass_and_error():
    random = np.random.default_rng(1)
    for _ in range(200):
        near = 10 ** random.uniform(-15, 0)
        power = random.choice([random.uniform(), random.uniform(), near, 1 - near])
        power, lower = float(random.choice([-1, 1]) * power), 10 ** random.uniform(-14, 4)
        error = max(10 ** random.uniform(-14, -1), least_error(power, lower, lower + 16))
        if error <= 0.1:
            assert abs(errors(approximate(power, lower, lower + 16, error))).max() <= error
