"""The observables as functions of x: their even and odd parts, and the derivatives of those.

The slope identities hold on each field of links, and an observable O depends on the links alone.
So d(ρ ⟨O⟩_x) / dx = ρ ⟨O slope⟩_x, and d⟨O⟩_x / dx is the covariance of O with the slope at x.
That ties the intervals together (`ffa.ties`). Without it each has its own noise, which does not
cancel in the oscillating integral as the means do.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from dos_petsc.ffa import Density, RestrictedChain
from dos_petsc.io.store import ChainSamples
from dos_petsc.methods.grand_canonical.slopes import (
    LEAST_SAMPLES,
    best_slopes,
    series,
)
from dos_petsc.stats import resolution, statistics
from dos_petsc.stats.statistics import Floats

ODD, DERIVATIVE = " (odd)", " (derivative)"
TREND = 3  # the degree in x of what is taken off both factors of a covariance
LEAST_INDEPENDENT = 50  # samples, for an interval to be tied to its neighbours
LEAST_SPREAD = 12  # samples over which its variance must be spread


def restricted(
    group: Sequence[ChainSamples], names: dict[str, str], n: int
) -> list[RestrictedChain]:
    """The chains of one interval. `names` gives each observable's series."""
    chains = []
    for chain, slope in zip(group, best_slopes(group, n), strict=True):
        x, parts = series(chain, "x"), {}
        for name, key in names.items():
            parts[name] = chain.series[key].real
            if np.iscomplexobj(chain.series[key]):
                parts[name + ODD] = chain.series[key].imag
        parts |= {name + DERIVATIVE: _covariance(x, part, slope) for name, part in parts.items()}
        interval, lam = chain.parameters["interval"], chain.parameters["lam"]
        chains.append(RestrictedChain(interval, lam, x, parts, slope))
    return chains


def odd_parts(names: Sequence[str]) -> list[str]:
    return [name + suffix for name in names for suffix in (ODD, DERIVATIVE)]


def tie(density: Density, groups: Sequence[Sequence[RestrictedChain]], odd: Sequence[str]) -> None:
    """Tie each part to its derivative, across the intervals whose errors can be trusted."""
    for name in density.names:
        if name + DERIVATIVE in density.names:
            trusted = np.array([_is_trusted(group, name) for group in groups])
            density._tie(name, name + DERIVATIVE, name in odd, trusted)


def influences(
    density: Density, groups: Sequence[Sequence[RestrictedChain]], name: str
) -> list[Floats]:
    """About how far each sample moves ∫ρ Re(O e^{ix}) / ∫ρ, for each chain."""
    shares = density._shares()
    found = [[np.zeros(np.size(chain.x)) for chain in group] for group in groups]
    counts = [sum(map(np.size, group)) for group in found]
    for part, wave in ((name, np.cos), (name + ODD, lambda x: -np.sin(x))):
        if part not in density.names:
            continue
        waves = [[wave(np.asarray(chain.x)) for chain in group] for group in groups]
        means = shares * [np.concatenate(group).mean() if group else 0.0 for group in waves]
        tied = density._tied_weights(part, means)
        for i, group in enumerate(groups):
            for chain, own, total in zip(group, waves[i], found[i], strict=True):
                weights = {key: w[i] for key, w in tied.items()} or {part: shares[i] * own}
                for key, weight in weights.items():
                    values = np.asarray(chain.insertions[key])
                    total += weight * (values - values.mean()) / counts[i]
    return [chain - chain.mean() for group in found for chain in group]


def _covariance(x: Floats, values: Floats, slope: Floats) -> Floats:
    """A series whose mean at given x is the covariance of the two, or zeros if they give none."""
    pair = np.column_stack([values, slope])
    if len(x) <= 2 * TREND or not (np.isfinite(pair).all() and np.ptp(x) > 0):
        return np.zeros_like(x)
    design = legendre.legvander(2 * (x - x.min()) / np.ptp(x) - 1, TREND)
    residuals = pair - design @ np.linalg.lstsq(design, pair, rcond=None)[0]
    return np.asarray(residuals.prod(axis=1) * len(x) / (len(x) - TREND - 1))


def _is_trusted(group: Sequence[RestrictedChain], name: str) -> bool:
    """Not if the chains are short or slow, or a few rare fields make the variance."""
    values, derivatives = (
        [np.asarray(chain.insertions[key]) for chain in group] for key in (name, name + DERIVATIVE)
    )
    if sum(map(len, values)) < LEAST_SAMPLES or not all(map(np.any, derivatives)):
        return False
    independent = sum(statistics.autocorrelation(one).effective_samples for one in values)
    squares = np.concatenate([(one - one.mean()) ** 2 for one in values])
    spread = resolution.effective_samples(squares[:, None])[0]
    return bool(independent >= LEAST_INDEPENDENT and spread >= LEAST_SPREAD)
