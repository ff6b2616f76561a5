"""Products of energy levels as series in the fugacity, in long decimal arithmetic.

A level of energy E, whose quarks have the charge q, gives the determinant the factor

    [(1 + ξ w^q)(1 + ξ w^−q) / ξ]^c,    ξ = e^{−N_T E},  w = e^{N_T μ},

where c counts its states, times the power of det D. The product over levels is A(w) A(1/w), with
A(w) = Σ_k a_k w^k. It is a polynomial if every c is whole; otherwise it has branch points at
w^q = −1/ξ, and its series must be cut. The coefficients underflow a double, and with fractional c
they cancel heavily. Arrays here hold `Decimal`s, and functions must be called within `arithmetic`.
"""

import decimal
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.exact.partition_function import CanonicalSum, Floats

Decimals = NDArray[Any]

DIGITS = 120
MASS_STEP = Decimal("1e-40")  # relative, for a forward difference
ROUNDING = Decimal("1e-105")  # a relative change below this is no change
MOST_OPERATIONS = 4e6  # in one truncated series, which then takes a few seconds


def arithmetic(digits: int = DIGITS) -> AbstractContextManager[decimal.Context]:
    """Decimal arithmetic that neither overflows nor underflows."""
    context = decimal.Context(prec=digits, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
    return decimal.localcontext(context)


def zeros(*shape: int) -> Decimals:
    return np.full(shape, Decimal(0), dtype=object)


@dataclass(frozen=True)
class Level:
    """The factor (1 + ξ w^q)^c / ξ^{c/2} of A(w)."""

    xi: Decimal
    count: float
    """c, which is an `int` where it is whole."""
    charge: int = 1
    """q, at least 1."""

    @property
    def is_whole(self) -> bool:
        return isinstance(self.count, int)


def coefficients(
    levels: Sequence[Level], last: int, terms: int, all_by_recurrence: bool = False
) -> Decimals:
    """The coefficients Σ_k a_{N+k} a_k of w^N in A(w) A(1/w), for N = 0 … `last`.

    The sum runs over k < `terms`. The coefficient of w^−N is the same. Whole levels are
    multiplied out, with no cancellation, unless `all_by_recurrence`. That is faster for large c,
    but loses up to N N_T E / ln 10 digits, and leaves rounding errors where a Z_N vanishes.
    """
    roots = [level for level in levels if all_by_recurrence or not level.is_whole]
    a = _by_recurrence(roots, last + terms)
    for level in levels:
        if level.is_whole and not all_by_recurrence:
            a = _times_polynomial(a, level)
        a = a * level.xi ** (-Decimal(level.count) / 2)
    return np.array([a[n : n + terms] @ a[:terms] for n in range(last + 1)], dtype=object)


def _by_recurrence(levels: Sequence[Level], length: int) -> Decimals:
    """The first coefficients of A = Π_j (1 + ξ_j w^{q_j})^{c_j}, in a time linear in `length`.

    With B_j = A ξ_j w^{q_j} / (1 + ξ_j w^{q_j}), w dA/dw = Σ_j c_j q_j B_j. So the coefficients
    obey b_{j,k} = ξ_j (a_{k−q_j} − b_{j,k−q_j}) and k a_k = Σ_j c_j q_j b_{j,k}.
    """
    a, b = zeros(length), zeros(len(levels), length)
    a[0] = Decimal(1)
    weights = [Decimal(level.count) * level.charge for level in levels]
    for k in range(1, length):
        for level, weight, row in zip(levels, weights, b, strict=True):
            if k >= level.charge:
                row[k] = level.xi * (a[k - level.charge] - row[k - level.charge])
                a[k] += weight * row[k]
        a[k] /= k
    return a


def _times_polynomial(a: Decimals, level: Level) -> Decimals:
    """The series times (1 + ξ w^q)^c by the binomial theorem, cut to its own length."""
    product, term = a.copy(), Decimal(1)
    for k in range(1, min(int(level.count), (len(a) - 1) // level.charge) + 1):
        term *= level.xi * (int(level.count) - k + 1) / k
        product[k * level.charge :] += term * a[: -k * level.charge]
    return product


def with_insertions(
    sums: Callable[[list[Decimal]], Decimals], masses: Sequence[float], powers: Sequence[float]
) -> tuple[Decimals, Decimals]:
    """Z_N = sums(masses), and Z_N ⟨Tr D_s⁻¹⟩_N = (∂Z_N / ∂m_s) / p_s with axes (s, N)."""
    centre = [Decimal(mass) for mass in masses]
    z = sums(centre)
    insertions = zeros(len(masses), len(z))
    for s, power in enumerate(powers):
        step = (centre[s] or 1) * MASS_STEP
        change = sums([*centre[:s], centre[s] + step, *centre[s + 1 :]]) - z
        change[np.abs(change) < np.abs(z) * np.array(ROUNDING)] = Decimal(0)
        insertions[s] = change / (step * Decimal(power))
    return z, insertions


def canonical_sum(z: Decimals, insertions: Decimals, row: int) -> CanonicalSum:
    """One row of what `with_insertions` returns, in doubles and relative to Z_0."""
    if row >= len(z) or z[row] == 0:
        return CanonicalSum.undefined(0.0, len(insertions))
    traces: Floats = (insertions[:, row] / z[row]).astype(float)
    return CanonicalSum(1.0 if z[row] > 0 else -1.0, float(abs(z[row] / z[0]).ln()), traces)


def lengths(shortest: int, longest: int, operations: Callable[[int], float]) -> list[int]:
    """At least three lengths for a series, each about twice the last, as far as is affordable."""
    while longest > 16 and operations(longest) > MOST_OPERATIONS:
        longest = int(0.9 * longest)
    found = [longest // 4, longest // 2, longest]
    while found[0] // 2 >= shortest:
        found.insert(0, found[0] // 2)
    return found
