"""Means of Markov chains with their covariance.

The errors come from the autocorrelation function, summed over a window that is chosen from the
data (U. Wolff, hep-lat/0306017). Long series are binned first, so the cost is linear in their
length. Nothing here raises on odd data: a series that holds a NaN has a NaN mean, one that is
shorter than two has a NaN error, and a constant one has no error.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, special

from dos_petsc.estimates import Estimates, real_array
from dos_petsc.stats.propagation import square_root

Floats = NDArray[np.float64]

MOST_BINS = 4096
WINDOW_FACTOR = 2.0  # Wolff's S: how much slower than tau_int the tail is taken to decay
LEAST_TIMES = 50  # a series needs this many tau_int for its error to be trusted


@dataclass(frozen=True)
class Autocorrelation:
    """How strongly one series remembers its past."""

    tau: float
    """The integrated time in samples: 1/2 if they are independent, NaN if it is unknown."""
    samples: int

    @property
    def effective_samples(self) -> float:
        """The number of independent samples that would give the same error."""
        return self.samples / (2 * self.tau)

    @property
    def too_short(self) -> bool:
        """Whether the error of the mean may be too small, because tau itself is uncertain."""
        return not self.samples >= LEAST_TIMES * self.tau


def autocorrelation(series: ArrayLike) -> Autocorrelation:
    """τ_int = ½ + Σ_{t > 0} Γ(t) / Γ(0) of one real series. It is ½ for a constant one."""
    values = real_array(series, "a series").ravel()
    variance_of_mean = mean(values).covariance[0, 0]
    if not np.isfinite(variance_of_mean):
        return Autocorrelation(float("nan"), len(values))
    if variance_of_mean == 0:
        return Autocorrelation(0.5, len(values))
    tau = variance_of_mean * len(values) / (2 * values.var(ddof=1))
    return Autocorrelation(float(tau), len(values))


def mean(series: ArrayLike, independent: bool = False) -> Estimates:
    """The means of one chain's real series, shaped (samples,) or (samples, series).

    The covariance is that of the means, with autocorrelation unless the samples are declared
    `independent`. Series of one chain must go in together for their correlation to count,
    and so must the parts of a complex one: `np.column_stack([z.real, z.imag])`.
    """
    values = real_array(series, "a series")
    if values.ndim == 1:
        values = values[:, None]
    count, width = values.shape
    means = np.full(width, np.nan)
    covariance = np.full((width, width), np.nan)
    finite = np.flatnonzero(np.isfinite(values).all(axis=0))
    if count and len(finite):
        # Taking the first sample off leaves a constant series exactly zero.
        deviations = values[:, finite] - values[0, finite]
        shift = deviations.mean(axis=0)
        deviations -= shift
        means[finite] = values[0, finite] + shift
        if count > 1:
            covariance[np.ix_(finite, finite)] = _covariance_of_means(deviations, independent)
    return Estimates(means, covariance, np.zeros(width))


def pool(parts: Sequence[Estimates], weights: ArrayLike) -> Estimates:
    """The weighted mean of independent estimates of the same things. Weigh by sample count."""
    shares = np.asarray(weights, dtype=float) / np.sum(weights)
    return Estimates(
        np.tensordot(shares, [part.value for part in parts], 1),
        np.tensordot(shares**2, [part.covariance for part in parts], 1),
        np.tensordot(shares, [part.systematic for part in parts], 1),
    )


def take(estimates: Estimates, rows: ArrayLike | slice) -> Estimates:
    """Some of the rows, by index, mask or slice."""
    every = np.arange(len(estimates.value))
    index = np.atleast_1d(every[rows if isinstance(rows, slice) else np.asarray(rows)])
    return Estimates(
        estimates.value[index],
        estimates.covariance[np.ix_(index, index)],
        estimates.systematic[index],
    )


def normal_scores(pulls: Floats, freedom: ArrayLike) -> Floats:
    """The sizes of pulls whose errors are from few samples, moved from Student's law to Gauss's."""
    return np.asarray(-special.ndtri(np.maximum(special.stdtr(freedom, -np.abs(pulls)), 1e-300)))


def _covariance_of_means(deviations: Floats, independent: bool) -> Floats:
    """C_ab = Σ_{|t| ≤ W} Γ_ab(t) / n, for `deviations` from the mean shaped (n, series).

    Γ is the autocovariance at the lag t, and W the window: U. Wolff, hep-lat/0306017.
    """
    count = len(deviations)
    scale = np.abs(deviations).max(axis=0)
    scaled = deviations / np.where(scale > 0, scale, 1.0)
    if independent:
        return np.outer(scale, scale) * (scaled.T @ scaled) / (count * (count - 1))
    size = -(-count // MOST_BINS)
    bins = scaled[: count - count % size].reshape(count // size, size, -1).mean(axis=1)
    length = len(bins)
    window = _window(bins)
    sums = np.concatenate([np.zeros_like(bins[:1]), np.cumsum(bins, axis=0)])
    index = np.arange(length)
    nearby = sums[np.minimum(index + window + 1, length)] - sums[np.maximum(index - window, 0)]
    # Measuring from the sample's own mean takes this many pairs' worth out of the sum.
    pairs = length * (2 * window + 1) - window * (window + 1)
    summed = bins.T @ nearby / (length**2 - pairs)
    # Noise or anticorrelation can bring a sum near zero or below, which would be no error at all.
    spread = square_root(bins.T @ bins / (length * (length - 1)))
    whiten = np.linalg.pinv(spread, rcond=1e-7)
    times, modes = np.linalg.eigh(whiten @ (summed + summed.T) @ whiten.T / 2)
    root = spread @ modes * np.sqrt(np.maximum(times, 0.2))
    return np.outer(scale, scale) * (root @ root.T)


def _window(bins: Floats) -> int:
    """The first lag W with e^{−W/τ} < τ / √(W n) for every series, where τ ≈ S τ_int.

    There the bias from truncating the sum falls below its statistical error.
    """
    length = len(bins)
    longest = length // 4
    varying = bins[:, bins.any(axis=0)]
    if longest == 0 or varying.size == 0:
        return 0
    padded = fft.next_fast_len(length + longest, real=True)
    gamma = fft.irfft(np.abs(fft.rfft(varying, padded, axis=0)) ** 2, padded, axis=0)
    # Absolute values, so that an oscillating correlation is followed to its end.
    tau = 0.5 + np.cumsum(np.abs(gamma[1 : longest + 1] / gamma[0]), axis=0) + 1e-9
    decay = WINDOW_FACTOR / np.log((2 * tau + 1) / (2 * tau - 1))
    lags = np.arange(1, longest + 1)[:, None]
    enough = np.exp(-lags / decay) < decay / np.sqrt(lags * length)
    enough[-1] = True
    return int(enough.argmax(axis=0).max()) + 1
