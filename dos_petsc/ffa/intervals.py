"""Restricted chains, and the few moments that hold all they say about their interval.

Within an interval, t runs from -1 to 1 and P_l(t) are the Legendre polynomials. The mean of P_1
is twice the paper's V. The means of P_l, pooled over the chains by their lengths, are the
sufficient statistics of a density whose logarithm is a polynomial.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy import special

from dos_petsc.errors import InputError
from dos_petsc.estimates import Estimates, real_array
from dos_petsc.stats.statistics import MOST_BINS, Floats, mean, pool

TERMS = 12  # polynomials of degree 11
LEAST_ROWS = 200  # of a chain, for a regression on the slope's identities


@dataclass(frozen=True)
class RestrictedChain:
    """Samples of x in one interval, drawn with the weight rho(x) exp(lam x)."""

    interval: int
    """Counted from 0: x lies between `edges[interval]` and `edges[interval + 1]`."""
    lam: float
    x: ArrayLike
    insertions: Mapping[str, ArrayLike] = field(default_factory=dict)
    """Real observables by name, one value for each x."""
    slope: ArrayLike | None = None
    """For each x, an unbiased estimate of d ln rho / dx, if there is one."""
    log_weights: ArrayLike | None = None
    """For importance sampling: ln(rho / the density that x was drawn from), without `lam`.

    Every series is then shaped (batches, samples).
    """
    independent: bool = False
    """Whether the samples, or the batches, are known to have no autocorrelation."""


@dataclass(frozen=True)
class Interval:
    """What the chains of one interval measured."""

    lower: float
    upper: float
    lambdas: Floats
    shares: Floats
    """Each chain's part of the samples."""
    means: Estimates
    """Each chain's mean of P_1."""
    freedom: Floats
    """About how many degrees of freedom went into each of those errors."""
    offsets: Floats
    """Each insertion's rough mean, which is taken off it in `moments`."""
    moments: Estimates
    """In groups of TERMS: d ln rho / dt and P_1, P_2, ...; then J P_0, J P_1, ... for each J."""
    has_slope: bool

    @property
    def width(self) -> float:
        return self.upper - self.lower


def is_usable(chain: RestrictedChain) -> bool:
    """Whether x is a finite series that moves, and so gives a mean with an error."""
    x = np.asarray(chain.x, dtype=float)
    weights_finite = chain.log_weights is None or np.isfinite(chain.log_weights).all()
    return bool(len(x) > 1 and np.isfinite(x).all() and np.ptp(x) > 0 and weights_finite)


def history(chain: RestrictedChain) -> Floats:
    """x step by step, or its mean in each batch."""
    x = np.asarray(chain.x, dtype=float)
    if chain.log_weights is None:
        return x
    return np.sum(
        x * special.softmax(np.asarray(chain.log_weights) + chain.lam * x, axis=1), axis=1
    )


def summarize(
    lower: float, upper: float, chains: Sequence[RestrictedChain], names: Sequence[str]
) -> Interval:
    """Reduce the usable chains of one interval to their moments."""
    has_slope = all(c.slope is not None and np.isfinite(c.slope).all() for c in chains)
    offsets = np.array(
        [np.mean([np.asarray(c.insertions[name]).mean() for c in chains]) for name in names]
    )
    parts, freedom = [], []
    for chain in chains:
        rows = _rows(chain, lower, upper, dict(zip(names, offsets, strict=True)), has_slope)
        parts.append(mean(rows, chain.independent))
        effective = rows[:, 1].var() / parts[-1].covariance[1, 1]
        # The window over which the autocorrelation is summed spans about ten independent samples.
        freedom.append(len(rows) - 1.0 if chain.independent else max(effective / 10, 1.0))
    lengths = np.array([np.size(chain.x) for chain in chains], dtype=float)
    means = Estimates.independent([p.value[1] for p in parts], [p.error[1] for p in parts])
    pooled = pool(parts, lengths)
    student = 1 + 2 / max(sum(freedom) - 2, 1)  # an error from few samples is uncertain itself
    return Interval(
        lower,
        upper,
        np.array([chain.lam for chain in chains], dtype=float),
        lengths / lengths.sum(),
        means,
        np.array(freedom),
        offsets,
        Estimates(pooled.value, student * pooled.covariance, pooled.systematic),
        has_slope,
    )


def check(edges: Floats, chains: Sequence[RestrictedChain], names: Sequence[str]) -> None:
    """Refuse chains that do not fit the edges or each other."""
    if edges.ndim != 1 or len(edges) < 2 or not np.all(np.diff(edges) > 0) or np.isinf(edges).any():
        raise InputError("edges: give two or more finite numbers in rising order")
    if "1" in names:
        raise InputError('insertions: the name "1" stands for the density itself; choose another')
    for number, chain in enumerate(chains):
        x = real_array(chain.x, f"chain {number}: x")
        if chain.interval not in range(len(edges) - 1):
            raise InputError(f"chain {number}: interval must be from 0 to {len(edges) - 2}")
        if not np.isfinite(real_array(chain.lam, f"chain {number}: lam")):
            raise InputError(f"chain {number}: lam must be a finite number")
        if x.ndim != (1 if chain.log_weights is None else 2):
            raise InputError(
                f"chain {number}: shape x as (samples,), or (batches, samples) with log_weights"
            )
        lower, upper = edges[chain.interval : chain.interval + 2]
        if np.any(np.abs(2 * x - lower - upper) > (upper - lower) * (1 + 1e-6)):
            raise InputError(
                f"chain {number}: x leaves its interval [{lower:g}, {upper:g}]; check the edges"
            )
        others = [s for s in (chain.slope, chain.log_weights) if s is not None]
        for series in [*others, *(chain.insertions.get(name, ()) for name in names)]:
            if x.size and (np.shape(series) != x.shape or np.iscomplexobj(series)):
                raise InputError(
                    f"chain {number}: give every chain the same insertions, and make each series"
                    " real, with one value for each x"
                )


def _rows(
    chain: RestrictedChain,
    lower: float,
    upper: float,
    offsets: Mapping[str, float],
    has_slope: bool,
) -> Floats:
    """The series of `Interval.moments`, with a row for each batch. Long chains are batched too."""

    def batched(series: ArrayLike) -> Floats:
        values = np.asarray(series, dtype=float)
        if values.ndim == 2:
            return values
        size = -(-len(values) // MOST_BINS)
        return values[: len(values) - len(values) % size].reshape(-1, size)

    half = (upper - lower) / 2
    t = np.asarray((batched(chain.x) - lower) / half - 1, dtype=float)
    weights = np.ones_like(t)
    if chain.log_weights is not None:
        exponents = batched(chain.log_weights) + chain.lam * half * t
        weights = np.exp(exponents - exponents.max())
    weights /= weights.mean() * t.shape[1]
    factors = [weights, *(weights * (batched(chain.insertions[n]) - o) for n, o in offsets.items())]
    rows = (np.stack(factors, axis=1) @ legendre.legvander(t, TERMS - 1)).reshape(len(t), -1)
    rows[:, 0] = 0.0
    if has_slope and chain.slope is not None:
        rows[:, 0] = half * (weights * batched(chain.slope)).sum(axis=1)
        if chain.log_weights is None and len(rows) >= LEAST_ROWS:
            _quieten(rows, t, half * (chain.lam + batched(chain.slope)))
    # To first order, this is how each batch moves the ratio of the sums over all batches.
    return np.asarray(rows - np.outer(weights.sum(axis=1) - 1, rows.mean(axis=0)))


def _quieten(rows: Floats, t: Floats, slope: Floats) -> None:
    """Take the chain's wandering in t out of the slope, and out of P_2, P_3, and so on.

    `slope` estimates d ln(ρ e^{λx}) / dt. The integral g_l of P_l from the lower wall vanishes at
    both walls, so P_l + g_l × slope has the mean zero whatever shape ρ has: a control variate.
    P_1 stays as it is, to check the slope against.
    """
    basis, degrees = legendre.legvander(t, TERMS), np.arange(1, TERMS)
    integrals = (basis[..., 2:] - basis[..., :-2]) / (2 * degrees + 1)
    zeros = (basis[..., 1:-1] + integrals * slope[..., None]).mean(axis=1)
    centred, columns = zeros - zeros.mean(axis=0), [0, *degrees[1:]]
    variances = np.maximum((centred**2).sum(axis=0), np.finfo(float).tiny)
    rows[:, columns] -= zeros * (centred * rows[:, columns]).sum(axis=0) / variances
