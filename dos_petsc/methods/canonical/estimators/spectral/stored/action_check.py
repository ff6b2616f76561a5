"""Whether a stored ensemble satisfies the Schwinger-Dyson identities of its stated action."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from dos_petsc.io.store import ChainSamples
from dos_petsc.methods.canonical.estimators.spectral.series import IDENTITY_PREFIX
from dos_petsc.methods.canonical.estimators.spectral.spectra import Reals
from dos_petsc.model import Model
from dos_petsc.stats import resolution, statistics


def check_action(model: Model, files: Sequence[ChainSamples]) -> tuple[dict[str, Any], list[str]]:
    """The entry `schwinger_dyson` of the diagnostics, and a warning if the identities fail."""
    if model.gauge.beta is None:
        return {"untested": "gauge.beta is not given, so the action of the files is not tested"}, []
    rows = [
        {name: x.item() for name, x in file.series.items() if name.startswith(IDENTITY_PREFIX)}
        for file in files
    ]
    rows = [row for row in rows if row]
    if not rows:
        return {"untested": "the files were measured without it; use a new output folder"}, []
    names = sorted(rows[0])
    residuals = np.array([[row[name] for name in names] for row in rows])
    pulls = {
        name.removeprefix(IDENTITY_PREFIX): np.sign(x.mean()) * significance(x[:, None])
        for name, x in zip(names, residuals.T, strict=True)
    }
    # The combination needs more files than a single pull does.
    combined = significance(residuals)
    worst = np.fmax.reduce(np.abs([combined, *pulls.values()]))
    if np.isnan(worst):
        return {"untested": f"{len(rows)} files are too few, or too much alike, for the test"}, []
    found = {
        "files": len(rows),
        "pulls": {name: _rounded(pull) for name, pull in pulls.items()},
        "combined": _rounded(combined),
    }
    if worst <= resolution.SIGNIFICANCE:
        return found, []
    return found, [
        f"the files miss the Schwinger-Dyson identities of the stated action by {worst:.1f} "
        "standard deviations, so the results do not hold. Check the gauge action, the masses, the "
        "numbers of flavours, the smearing and gauge.theta, and that every file is thermalised. "
        f"The run file states {', '.join(model.describe())}"
    ]


def _rounded(pull: float) -> float | None:
    return None if np.isnan(pull) else round(float(pull), 2)


def significance(residuals: Reals) -> float:
    """How far the means of series, shaped (files, k), are from zero, in standard deviations.

    Hotelling's T² = n xᵀ C⁻¹ x, for the means x and the covariance C of single files, tests all
    their linear combinations at once. T² (n − k) / k (n − 1) follows Fisher's F(k, n − k): Ann.
    Math. Stat. 2 (1931) 360. Here n = files / 2τ, with τ the longest autocorrelation time among
    the series and their most significant combination. The result is the two-sided Gaussian
    deviation of equal probability, at most 37. It is NaN unless n ≥ k + 2.
    """
    count, k = residuals.shape
    if len(np.unique(residuals, axis=0)) < k + 2:
        return np.nan
    scaled = residuals / residuals.std(axis=0)
    means = scaled.mean(axis=0)
    best = np.linalg.lstsq(np.atleast_2d(np.cov(scaled.T)), means, rcond=None)[0]
    tau = max(statistics.autocorrelation(series).tau for series in (*scaled.T, scaled @ best))
    n = count / max(1.0, 2 * tau)
    if n < k + 2:
        return np.nan
    probability = special.fdtrc(k, n - k, n * (means @ best) * (n - k) / (k * (n - 1)))
    return float(-special.ndtri(max(probability / 2, 1e-300)))
