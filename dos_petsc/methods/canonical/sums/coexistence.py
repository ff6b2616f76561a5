"""Two phases in coexistence: Maxwell's rule, where μ(N) rises, falls and rises again.

Where μ(N) falls, ln Z_N dips below a common tangent, of slope −N_T μ. At that μ the distribution of
N has two peaks of equal height, and the steps of μ(N) cut off equal areas above and below it.
`n_low` and `n_high` are where μ(N), joined by straight lines, rises through that μ.
Kratochvila and de Forcrand, hep-lat/0509143.

The tangent may bridge N that the sign problem hides, if both its ends are clear of them. Its ends
jump from one N to another, so the errors come from Gaussian draws of the ln Z_N.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from dos_petsc.estimates import Estimates
from dos_petsc.methods.canonical.sums import tail
from dos_petsc.methods.canonical.sums.terms import CanonicalSums, Mask, Reals
from dos_petsc.model import Model
from dos_petsc.stats import resolution, statistics

Rows = NDArray[np.intp]

DRAWS = 2000
_LEVELS = np.array([1.0, 2.0, 2.5])
"""Standard deviations. An error is the least whose multiples hold the draws that each should."""
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Coexistence:
    """What the canonical sums at one coupling say of a first-order transition."""

    found: Estimates | None = None
    """μ, n_low and n_high. None unless there is one resolved fall, with both its ends."""
    remark: str | None = None
    """Why a resolved fall gives no result, or what the result assumes."""


def maxwell(model: Model, sums: CanonicalSums) -> Coexistence:
    """Free quarks have no transition, and nor has a lattice with no volume."""
    if model.is_free or model.dim == 1:
        return Coexistence()
    usable = sums.significant & ~sums.negative
    n = model.symmetry.step * np.flatnonzero(usable).astype(float)
    ln_z, window = statistics.take(sums.columns["ln_z"], usable), tail.window(model)
    # A dip of fewer rows is the sawtooth of pairs, or of N that need a heavier state.
    falls = _falls(n, ln_z, width=window + 1)
    if not falls:
        return Coexistence()
    ranges = " and ".join(f"from N = {n[low]:g} to {n[high]:g}" for low, _, high in falls)
    if len(falls) > 1:
        return Coexistence(
            remark=f"mu(N) falls more than once, {ranges}. So it does where shells of momenta "
            "fill, which is no phase transition: compare a larger volume."
        )

    middle = falls[0][1]
    hidden = ~usable & ~sums.vanishing
    complete = model.symmetry.step * (len(hidden) - 1) == model.symmetry.saturation
    exposed = _near_a_gap(np.append(hidden, np.full(window, not complete)), window)
    exposed = exposed[np.flatnonzero(usable)]
    noise, bias = _draws(ln_z)
    (best,), _ = _tangents(n, ln_z.value[None], middle)
    draws, ends = _tangents(n, ln_z.value + noise + bias, middle)
    for name, lost in zip(("dilute", "dense"), exposed[ends].mean(axis=0), strict=True):
        if not resolution.end_is_inside(lost):
            return Coexistence(
                remark=f"mu(N) falls, so that two phases may coexist {ranges}, but the {name} "
                "one may lie among the unresolved N. Maxwell's rule needs the Z_N on both sides "
                "of it."
            )

    unit = np.array([1 / model.time_extent, 1, 1])
    error = _spread(_tangents(n, ln_z.value + noise, middle)[0] - best)
    systematic = np.sqrt(np.maximum(_spread(draws - best) ** 2 - error**2, 0))
    # N comes in steps, and between them the place of a peak is a convention.
    systematic[1:] = np.hypot(systematic[1:], model.symmetry.step / np.sqrt(12))
    found = Estimates.independent(unit * best, unit * error, unit * systematic)
    bridged = model.symmetry.step * np.flatnonzero(hidden)
    bridged = bridged[(best[1] < bridged) & (bridged < best[2])]
    if window > 1 or not len(bridged):
        return Coexistence(found)
    return Coexistence(
        found,
        f"The two phases are joined across {len(bridged)} unresolved N, from {bridged[0]} to "
        f"{bridged[-1]}. Maxwell's rule takes it that no third phase lies there.",
    )


def _falls(n: Reals, ln_z: Estimates, width: int) -> list[tuple[int, int, int]]:
    """The first, the clearest and the last row of each common tangent over a resolved dip."""
    found = []
    for low, high in pairwise(_upper_hull(n, ln_z.value)):
        if high - low > width:
            rows = slice(low, high + 1)
            significance, middle = _clearest_dip(n[rows], statistics.take(ln_z, rows), width)
            if resolution.fall_is_resolved(significance, len(n)):
                found.append((low, low + middle, high))
    return found


def _upper_hull(n: Reals, y: Reals) -> list[int]:
    """The rows that no chord between two others passes over."""
    rows = [0] if len(n) else []
    while rows and (last := rows[-1]) < len(n) - 1:
        rows.append(
            last + 1 + int(np.argmax((y[last + 1 :] - y[last]) / (n[last + 1 :] - n[last])))
        )
    return rows


def _clearest_dip(n: Reals, ln_z: Estimates, width: int) -> tuple[float, int]:
    """The most standard deviations by which `width` successive rows all lie below one chord.

    Also the first of those rows. Systematic errors add linearly.
    """
    y, c, s = ln_z.value, ln_z.covariance, ln_z.systematic + _ROUNDING * np.abs(ln_z.value)
    j, k = np.arange(len(n))[:, None], np.arange(len(n))
    best = (-np.inf, 0)
    for i in range(len(n) - width - 1):
        t = (n[j] - n[i]) / np.where(k > i, n[k] - n[i], np.inf)
        u = 1 - t
        variance = u**2 * c[i, i] + t**2 * c[k, k] + c[j, j]
        variance += 2 * (u * t * c[i, k] - u * c[i, j] - t * c[j, k])
        error = np.sqrt(variance.clip(0) + (u * s[i] + t * s[k] + s[j]) ** 2 + _ROUNDING**2)
        pulls = np.where((i < j) & (j < k), (u * y[i] + t * y[k] - y[j]) / error, -np.inf)
        least = np.lib.stride_tricks.sliding_window_view(pulls, width, axis=0).min(axis=2)
        best = max(best, (float(least.max()), int(least.max(axis=1).argmax())))
    return best


def _near_a_gap(hidden: Mask, window: int) -> Mask:
    """Rows within `window` of so many hidden ones in succession, which could hide a peak."""
    gaps = ndimage.binary_opening(hidden, np.ones(window))
    return np.asarray(ndimage.binary_dilation(gaps, np.ones(2 * window + 1)))


def _draws(ln_z: Estimates) -> tuple[Reals, Reals]:
    """Statistical and systematic deviations, shaped (DRAWS, rows), and the same at every call.

    The systematic ones are raised by √2, so that in a difference of two they add linearly.
    """
    variances, modes = np.linalg.eigh(ln_z.covariance)
    root = modes * np.sqrt(variances.clip(0)) @ modes.T  # symmetric, and so unique
    normal = np.random.default_rng(0).standard_normal((2, len(root), DRAWS))
    return normal[0].T @ root, normal[1].T * np.sqrt(2) * ln_z.systematic


def _tangents(n: Reals, y: Reals, middle: int) -> tuple[Reals, Rows]:
    """For each set of ln Z_N, the highest chord over the row `middle`.

    That is N_T μ, n_low and n_high, shaped (sets, 3), and the rows of its ends, shaped (sets, 2).
    """
    sets = np.arange(len(y))
    low, high = np.zeros(len(y), np.intp), np.full(len(y), len(n) - 1)
    for _ in range(len(n)):  # Each pass can only raise the chord.
        slope = (y[sets, low] - y[sets, high]) / (n[high] - n[low])
        tilted, before = y + np.outer(slope, n), (low, high)
        low = tilted[:, :middle].argmax(axis=1)
        high = middle + 1 + tilted[:, middle + 1 :].argmax(axis=1)
        if np.array_equal(before, (low, high)):
            break
    peaks = [_peak(n, y, slope, row) for row in (low, high)]
    return np.column_stack([slope, *peaks]), np.column_stack([low, high])


def _peak(n: Reals, y: Reals, slope: Reals, row: Rows) -> Reals:
    """Where N_T μ(N) passes `slope`, between its values on either side of `row`.

    Z_{−N} = Z_N gives the first row its other side. The last has none, and is the peak itself.
    """
    sets, before, after = np.arange(len(y)), np.abs(row - 1), np.minimum(row + 1, len(n) - 1)
    left, right = np.where(row > 0, n[before], -n[1]), n[after]
    with np.errstate(all="ignore"):
        below = (y[sets, before] - y[sets, row]) / (n[row] - left)
        above = (y[sets, row] - y[sets, after]) / (right - n[row])
        share = ((slope - below) / (above - below)).clip(0, 1)
    return np.where(np.isfinite(share), (left + n[row] + share * (right - left)) / 2, n[row])


def _spread(deviations: Reals) -> Reals:
    """The standard deviation of Gaussian columns, and more than that where an end can jump."""
    quantiles = np.quantile(np.abs(deviations), special.erf(_LEVELS / np.sqrt(2)), axis=0)
    return np.asarray((quantiles / _LEVELS[:, None]).max(axis=0))
