"""The paper's function h, and the values of lambda at which an interval is worth sampling.

In an interval of width Δ where the density falls as exp(-k x), a chain with the extra weight
exp(λ x) has its mean of x at the midpoint plus Δ h(Δ (λ - k)).
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from dos_petsc.stats.statistics import Floats

# Out to this value of Δ (λ - k) a chain says at least 89% as much about k as one at λ = k.
SPREAD = 1.5


def h(s: ArrayLike) -> Floats:
    """1 / (1 - exp(-s)) - 1 / s - 1/2, accurate for every s."""
    argument = np.asarray(s, dtype=float)
    small = np.abs(argument) < 0.05
    near, far = np.where(small, argument, 0.0), np.where(small, 1.0, argument)
    series = near / 12 - near**3 / 720 + near**5 / 30240 - near**7 / 1209600
    return np.where(small, series, 0.5 / np.tanh(far / 2) - 1 / far)


def lambdas_around(slope: float, width: float, count: int) -> Floats:
    """`count` values of lambda, evenly spread around the expected k of an interval."""
    return slope + SPREAD * (2 * np.arange(count) + 1 - count) / (count * width)


def slope_from_mean(mean: float, lower: float, upper: float, lam: ArrayLike) -> float:
    """The k at which chains with these values of lambda have, together, this mean of x."""
    width = upper - lower
    target = np.clip((mean - lower) / width - 0.5, -0.5 + 1e-9, 0.5 - 1e-9)
    if not np.isfinite(target):
        return float("nan")
    scaled = width * np.atleast_1d(np.asarray(lam, dtype=float))
    bound = 1 / (0.5 - abs(target)) + 1  # h is within 1 / s of its limit
    root = optimize.brentq(
        lambda k: h(scaled - k).mean() - target, scaled.min() - bound, scaled.max() + bound
    )
    return float(root / width)
