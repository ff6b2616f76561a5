"""The best rational approximations of x^q on an interval, as partial fractions.

    r(x) = a_0 + Σ_k a_k / (x + b_k),    b_k > 0

minimises the largest |ln r(x) − q ln x|, which is the relative error. On [1/s, s] the best r has
r(1/x) = 1 / r(x), so r(x) = Π_k (1 + b_k x) / (x + b_k), and Remez's algorithm has only the b_k
to find. They are as ill-conditioned as the error is small. So it runs in decimal arithmetic of many
digits, which also gives every processor the same coefficients.
"""

import decimal
import functools
import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from dos_petsc.errors import ConvergenceError, InputError

Decimals = NDArray[Any]

_ARITHMETIC = decimal.Context(prec=57)
_CONVERGED = Decimal("1e-20")
_NARROWEST = Decimal("1.0001")
"""The least s. One pole is exact to rounding there."""
_WIDEST = 1e24
_EPSILON = 2.0**-52


@dataclass(frozen=True, eq=False)
class Rational:
    """r(x) = constant + Σ residues / (x + shifts), within `error` of x^power on [lower, upper].

    The shifts ascend. The residues have the sign opposite to that of the power.
    """

    power: float
    lower: float
    upper: float
    error: float
    """A bound on the relative error, that of rounding in double precision included."""
    constant: float
    residues: NDArray[np.float64]
    shifts: NDArray[np.float64]

    def __call__(self, x: ArrayLike) -> NDArray[np.float64]:
        terms = self.residues / np.add.outer(x, self.shifts)
        return np.asarray(self.constant + terms.sum(axis=-1))


@functools.lru_cache(maxsize=256)
def approximate(power: float, lower: float, upper: float, error: float) -> Rational:
    """The r with the fewest poles whose relative error on [lower, upper] is at most `error`."""
    if not -1 < power < 1:
        raise InputError(f"a rational approximation needs a power between -1 and 1, not {power}.")
    if not (0 < lower <= upper < math.inf and upper / lower <= _WIDEST):
        raise InputError(
            f"a rational approximation needs a range with 0 < lower <= upper <= {_WIDEST:g} lower, "
            f"not [{lower:g}, {upper:g}]."
        )
    if not 0 < error <= 0.1:
        raise InputError(f"a rational approximation needs an error in (0, 0.1], not {error}.")
    if error < (least := least_error(power, lower, upper)):
        raise InputError(
            f"in double precision, partial fractions cannot give x^{power:g} on [{lower:g}, "
            f"{upper:g}] to {error:g}. Allow an error of {1.05 * least:.1e}, or narrow the range."
        )
    if abs(power) < 1e-19:  # x^q rounds to 1 for every double x
        return Rational(power, lower, upper, _EPSILON, 1.0, np.empty(0), np.empty(0))

    with decimal.localcontext(_ARITHMETIC):
        rational = _with_fewest_poles(power, lower, upper, error)
    _verify(rational)
    return rational


def least_error(power: float, lower: float, upper: float) -> float:
    """The smallest error on offer. At a positive power, terms far above upper^q cancel to lower^q.

    Their size, a_0, grows with the number of poles, and without bound as q nears 1.
    """
    cancellation = 200 / (1 - power) * (upper / lower) ** power if power > 0 else 0
    return _EPSILON * max(cancellation, 200)


def _half_range(lower: float, upper: float) -> Decimal:
    """The s for which [lower, upper] is a multiple of [1/s, s]."""
    return max((Decimal(upper) / Decimal(lower)).sqrt(), _NARROWEST)


def _with_fewest_poles(power: float, lower: float, upper: float, error: float) -> Rational:
    """Starts from the estimate 4 |sin πq| exp(−(2n + 1) π K / K') of the error with n poles.

    K and K' are the complete elliptic integrals of the modulus 1 / s.
    """
    parameter = float(_half_range(lower, upper)) ** -2
    rate = 2 * math.pi * special.ellipk(parameter) / special.ellipkm1(parameter)
    # Near a whole power still fewer poles might do, but the first guess is then too poor.
    least = math.ceil(2 / rate)
    expected = math.log(4 * abs(math.sin(math.pi * power)) / error) / rate - 0.5
    poles = max(least, math.ceil(expected))
    best = functools.cache(functools.partial(_with_poles, power, lower, upper))
    while best(poles).error > error:
        poles += 1
    while poles > least and best(poles - 1).error <= error:
        poles -= 1
    return best(poles)


def _with_poles(power: float, lower: float, upper: float, poles: int) -> Rational:
    """The best approximation with this many poles."""
    q, centre = Decimal(power), (Decimal(lower) * Decimal(upper)).sqrt()
    b, level = _remez(q, _half_range(lower, upper), poles)
    gaps = b - b[:, None]
    np.fill_diagonal(gaps, Decimal(1))
    a = ((1 - b * b[:, None]) / gaps).prod(axis=1)
    height = centre**q
    constant, residues, shifts = height * b.prod(), height * centre * a, centre * b
    # The terms are largest beside their sum at the lower end.
    terms = (constant + abs(residues / (Decimal(lower) + shifts)).sum()) / Decimal(lower) ** q
    error = float(level.exp() - 1 + 4 * Decimal(_EPSILON) * terms)
    residues, shifts = residues.astype(float), shifts.astype(float)
    residues.flags.writeable = shifts.flags.writeable = False  # the cache shares them
    return Rational(power, lower, upper, error, float(constant), residues, shifts)


def _remez(q: Decimal, s: Decimal, poles: int) -> tuple[Decimals, Decimal]:
    """The b_k, and the level E that e(x) = ln r − q ln x reaches with alternating signs.

    As e is odd in ln x, its n + 1 extrema in (1, s] suffice. Each round takes a Newton step in b_k
    and E, and once those have settled, one that moves the points x to the extrema.
    """
    b, x = (np.array([Decimal(v) for v in part]) for part in _guess(float(q), float(s), poles))
    x[-1] = s
    signs = np.array([Decimal((-1) ** j) for j in range(poles + 1)])
    moved, ln_x = Decimal(1), np.array([point.ln() for point in x])
    for _ in range(100):
        above, below = 1 + b * x[:, None], b + x[:, None]
        ratios = (above / below).prod(axis=1)
        e = np.array([ratio.ln() for ratio in ratios]) - q * ln_x
        by_ln_b = b * (x * x - 1)[:, None] / (above * below)
        step = _solve(np.column_stack([by_ln_b, signs]), -e)
        change = abs(step[:-1]).max()
        b *= [part.exp() for part in step[:-1] / max(1, 2 * change)]
        if max(change, moved * moved) < _CONVERGED:
            return np.sort(b), abs(step[-1])
        # What the step leaves of e, about its square, must be small beside the ripple.
        if change * change < abs(step[-1]) / 100:
            shift = _to_extrema(q, b, x[:-1])
            moved = abs(shift).max() / ln_x[-1]
            ln_x[:-1] += shift
            x[:-1] *= [part.exp() for part in shift]
    raise ConvergenceError(f"Remez's algorithm did not converge for x^{q:.6g} with {poles} poles.")


def _to_extrema(q: Decimal, b: Decimals, x: Decimals) -> Decimals:
    """Newton's step in ln x towards de / d ln x = 0."""
    rising, falling = 1 / (1 + b * x[:, None]), b / (b + x[:, None])
    slope = (falling - rising).sum(axis=1) - q
    curvature = (rising * (1 - rising) - falling * (1 - falling)).sum(axis=1)
    return np.asarray(-slope / curvature)


def _guess(q: float, s: float, poles: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The b_k and the extrema, by the elliptic functions that give them exactly at q = ±½.

    On a narrow range r is Padé's approximant, whose poles are the zeros of a Jacobi polynomial.
    Their angles serve as the elliptic functions' arguments on any range.
    """
    # Nearer to a whole power, doubles could not tell the poles from the zeros.
    q = math.copysign(min(max(abs(q), 1e-10), 1 - 1e-10), q)
    quarter_period = special.ellipkm1(s**-2)

    def sc_and_dn(fractions: NDArray[np.float64]) -> tuple[Any, Any]:
        # Only the first half of the quarter period is accurate; the second is its mirror image.
        near = np.minimum(fractions, 1 - fractions)
        sn, cn, dn, _ = special.ellipj(near * quarter_period, 1 - s**-2)
        side = np.where(fractions > 0.5, -1, 1)
        return ((sn / cn) ** 2 / s) ** side, (s * dn**2) ** side

    angles = np.arccos(_jacobi_zeros(poles, q))
    extrema = np.arange(poles, -1, -1) / (2 * poles + 1)
    return sc_and_dn(angles / np.pi)[0], sc_and_dn(extrema)[1]


def _jacobi_zeros(degree: int, q: float) -> NDArray[np.float64]:
    """Of P^(q, −q), as the eigenvalues of its three-term recurrence."""
    k = np.arange(1, degree)
    matrix = np.diag(np.sqrt((k - q) * (k + q) / (4 * k * k - 1)), -1)
    matrix[0, 0] = -q
    return np.asarray(np.linalg.eigvalsh(matrix))


def _solve(matrix: Decimals, right: Decimals) -> Decimals:
    """Gaussian elimination, which LAPACK cannot do for decimals."""
    rows = np.column_stack([matrix, right])
    for k in range(len(rows)):
        pivot = k + int(abs(rows[k:, k]).argmax())
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k, k:] /= rows[k, k]
        rows[k + 1 :, k:] -= rows[k + 1 :, k, None] * rows[k, k:]
    for k in range(len(rows) - 1, 0, -1):
        rows[:k, -1] -= rows[:k, k] * rows[k, -1]
    return rows[:, -1]


def _verify(r: Rational) -> None:
    """Compare the rounded coefficients with x^q, on a grid that crowds at the ends as e does."""
    fractions = np.sin(np.linspace(0, np.pi / 2, 200 * len(r.shifts))) ** 2
    x = r.lower * (r.upper / r.lower) ** fractions
    found = abs(r(x) / x**r.power - 1).max()
    if not (found <= r.error and (r.shifts > 0).all() and (r.power * r.residues < 0).all()):
        raise ConvergenceError(
            f"the rational approximation of x^{r.power:g} on [{r.lower:g}, {r.upper:g}] failed "
            f"its check: its error is {found:.2e}, where {r.error:.2e} was expected."
        )
