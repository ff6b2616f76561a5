"""Which couplings carry a result, and which to add where the chains do not reach."""

import numpy as np

from dos_petsc.estimates import Table
from dos_petsc.methods.canonical.estimators.spectral.pool import Pool
from dos_petsc.methods.canonical.estimators.spectral.spectra import Reals

OUTER_SHARE = 0.05
"""What the couplings below, and those above, the range that carries a sum give at most."""


def carrying_couplings(pool: Pool, sizes: Reals) -> Table:
    """For each column's sum, the range of sampled couplings that gives nine tenths of it."""
    assert pool.model.couplings is not None
    name, below = pool.model.couplings.name, np.cumsum(pool.shares(sizes), axis=0)
    return {
        f"{name}_from": pool.couplings[(below > OUTER_SHARE).argmax(axis=0)],
        f"{name}_to": pool.couplings[(below >= 1 - OUTER_SHARE).argmax(axis=0)],
    }


def left_out(everything: Pool, kept: Pool) -> list[str]:
    """Why not all chains enter a result, and what would join them."""
    total, used = len(everything.samples.counts), len(kept.samples.counts)
    if used == total:
        return []
    couplings, sampled = kept.model.couplings, everything.couplings
    missing = ~np.isin(sampled, kept.couplings)
    if couplings is None or not missing.any():
        return [
            f"{total - used} of {total} chains overlap too little with the first and are left "
            "out; use more canonical.intervals or canonical.measurements"
        ]
    gaps = np.flatnonzero(np.diff(missing))
    middles = [_rounded(sampled[i : i + 2].mean(), sampled[i + 1] - sampled[i]) for i in gaps]
    return [
        f"the chains at {couplings.text(*sampled[missing])} overlap too little with the others "
        f"and are left out; to join them, add {couplings.text(*middles)} to {couplings.key}, or "
        "raise canonical.measurements"
    ]


def advice(pool: Pool, sizes: Reals) -> str:
    """For a sum that too few terms carry: the coupling to add, if they lie beyond those sampled.

    That is so if the sum's mean action is outside the range of the chains' means.
    """
    couplings, action = pool.model.couplings, pool.samples.action
    if couplings is None or action is None or not sizes.any():
        return ""
    sampled = np.repeat(pool.samples.couplings, pool.samples.counts)
    by_factor = sorted(pool.couplings, key=couplings.factor)
    for end, direction in ((by_factor[-1], 1), (by_factor[0], -1)):
        own = action[sampled == end]
        # A larger factor lowers the mean action by the variance, to first order.
        distance = direction * (own.mean() - np.average(action, weights=sizes))
        if own.std() > 0 and distance > 0:
            factor = couplings.factor(end) + direction * max(distance, own.std()) / own.var()
            if factor > 0:
                value = couplings.factor(factor)
                value = _rounded(value, abs(value - end))
                return f"; add {couplings.text(value)} to {couplings.key}"
    return ""


def _rounded(value: float, step: float) -> float:
    """To the digits that tell it from a value `step` away."""
    return round(float(value), 1 - int(np.floor(np.log10(step))))
