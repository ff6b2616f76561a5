"""The two identities that measure d ln ρ / dx, as estimators and as a test of the sampler.

The series `slope` has the mean d ln ρ / dx at given X, and by the scaling identity so has
(n − 1 − S) / X, with n the complex components of φ. That follows from φ → √r φ, which multiplies
S and X by r and the measure by r^n, on any links.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from dos_petsc.estimates import Estimates
from dos_petsc.io.runfile import Run
from dos_petsc.io.store import ChainSamples
from dos_petsc.stats import statistics
from dos_petsc.stats.statistics import Floats

FALSE_ALARMS = 1e-4  # the chance that a sound run is told that it is not
LEAST_SAMPLES = 200  # in an interval, for a regression or an error to be trusted


def components(run: Run) -> int:
    """n: the complex components of φ, all determinants together."""
    # A column of the even-odd split has half the sites, and one of the paired split two powers.
    direct = run.grand_canonical is not None and run.grand_canonical.split == "direct"
    model = run.model
    powers = sum(int(one.power) for one in model.determinants)
    return powers * model.components * model.volume // (1 if direct else 2)


def series(chain: ChainSamples, name: str) -> Floats:
    """A series with its walkers one after the other, so that its autocorrelation shows."""
    return np.asarray(chain.series[name], dtype=float).T.ravel()


def best_slopes(chains: Sequence[ChainSamples], n: int) -> list[Floats]:
    """For the chains of one interval, the mix of both identities that has the least variance.

    That is slope − c (n − 1 − S − X slope): a control variate, with c from a linear regression.
    """
    slopes = [series(chain, "slope") for chain in chains]
    x = [series(chain, "x") for chain in chains]
    # X times the difference of the two has mean zero, and stays finite at X = 0.
    gaps = [
        n - 1 - series(c, "action") - at * s for c, at, s in zip(chains, x, slopes, strict=True)
    ]
    slope, gap, at = np.concatenate(slopes), np.concatenate(gaps), np.concatenate(x)
    design = np.column_stack([gap, np.ones_like(at), at - at.mean()])
    if len(gap) < LEAST_SAMPLES or not np.isfinite([slope, gap]).all():
        return slopes
    share = np.linalg.lstsq(design, slope, rcond=None)[0][0]
    return [s - share * g for s, g in zip(slopes, gaps, strict=True)]


def scaling_residual(chains: Sequence[ChainSamples], n: int) -> Estimates:
    """A mean that vanishes if the chains of one interval obey the scaling identity.

    It is that of g' + g (λ + (n − 1 − S) / X), for the parabola g that vanishes at both walls.
    Integration by parts gives zero whatever shape ρ has, so no fit enters.
    """
    parts = []
    for chain in chains:
        lower, upper, lam = (chain.parameters[key] for key in ("lower", "upper", "lam"))
        x = series(chain, "x")
        slope = (n - 1 - series(chain, "action")) / x
        residual = lower + upper - 2 * x + (x - lower) * (upper - x) * (lam + slope)
        parts.append(statistics.mean(residual / (upper - lower)))
    return statistics.pool(parts, [chain.series["x"].size for chain in chains])


def scaling_test(groups: Sequence[Sequence[ChainSamples]], n: int) -> dict[str, Any]:
    """Each interval's residual in standard deviations, their χ², and whether that is too large."""
    residuals = [
        scaling_residual(group, n)
        for group in groups
        if sum(chain.series["x"].size for chain in group) >= LEAST_SAMPLES
    ]
    pulls = [float(r.value[0] / r.error[0]) for r in residuals if r.error[0] > 0]
    chi2 = float(np.sum(np.square(pulls)))
    # The errors are themselves uncertain, which widens the law of χ² a little.
    failed = bool(pulls and special.chdtrc(len(pulls), chi2 / 1.3) < FALSE_ALARMS)
    return {"pulls": pulls, "chi2": chi2, "dof": len(pulls), "failed": failed}
