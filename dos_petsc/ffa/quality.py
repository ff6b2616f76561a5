"""How well the fit describes each chain, and what the user should be told."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from dos_petsc.ffa.equations import distributions
from dos_petsc.ffa.integrals import NODES
from dos_petsc.ffa.intervals import Interval
from dos_petsc.stats.statistics import Floats, normal_scores

FALSE_ALARM_RATE = 1e-3  # the chance that a sound run is told of a poor fit
LARGEST_OFFSET = 0.4  # a mean this far from the midpoint, in widths, has Δ |λ - k| above 10
LARGEST_CURVATURE = 32.0  # of curvature times Δ²: the walls are then e⁴ rarer than the middle


def describe_fit(interval: Interval, ln_rho: Floats) -> dict[str, Any]:
    """One interval's fit in the paper's terms: `means` are its V, and `slope` is its k.

    `model` holds the fitted V, which is h(Δ (λ - k)) but for the curvature of ln rho.
    """
    each = distributions(interval, ln_rho)
    model = each @ NODES
    errors = interval.means.error
    # An error from a handful of samples can be far too small; the median over the chains is safer.
    errors = np.where(interval.freedom < 10, np.maximum(errors, np.median(errors)), errors)
    pulls = (interval.means.value - model) / errors
    # The fit weighs chains by length; chi squared has its law only at its own minimum in k.
    response = (each @ NODES**2 - model**2) / errors
    pulls -= response * (response @ pulls) / (response @ response)
    return {
        "lower": float(interval.lower),
        "upper": float(interval.upper),
        "lambdas": interval.lambdas.tolist(),
        "means": (interval.means.value / 2).tolist(),
        "errors": (interval.means.error / 2).tolist(),
        "model": (model / 2).tolist(),
        "slope": float(-2 * ln_rho[1] / interval.width),
        "curvature": float(12 * ln_rho[2] / interval.width**2),
        "chi2": float(np.sum(normal_scores(pulls, interval.freedom) ** 2)),
        "dof": len(model) - 1,
    }


def fit_warnings(fits: Sequence[dict[str, Any]]) -> list[str]:
    """Warnings of poor fits, and of values of lambda that say little."""
    warnings = []
    tested = [fit for fit in fits if fit["dof"]]
    if tested:
        chances = [special.chdtrc(fit["dof"], fit["chi2"]) for fit in tested]
        chi2, dof = (sum(fit[key] for fit in tested) for key in ("chi2", "dof"))
        if min(min(chances) * len(tested), special.chdtrc(dof, chi2)) < FALSE_ALARM_RATE / 2:
            worst = tested[int(np.argmin(chances))]
            warnings.append(
                f"Poor fit of the restricted means: chi2/dof is {chi2:.1f}/{dof} in all, and"
                f" {worst['chi2']:.1f}/{worst['dof']} in [{worst['lower']:.4g},"
                f" {worst['upper']:.4g}]. The errors may be too small. Thermalise and measure for"
                " longer, or use more intervals."
            )
    far = [fit for fit in fits if np.min(np.abs(fit["means"])) > LARGEST_OFFSET]
    if far:
        warnings.append(
            f"In {len(far)} of {len(fits)} intervals every chain stays near one wall, so the rest"
            f" of the interval is extrapolated. In [{far[0]['lower']:.4g}, {far[0]['upper']:.4g}],"
            f" choose values of lambda near {far[0]['slope']:.4g}."
        )
    if (first := first_bent(fits)) < len(fits):
        wide = fits[first]
        warnings.append(
            f"ln rho is so far from straight in [{wide['lower']:.4g}, {wide['upper']:.4g}] that"
            " the chains leave part of that interval unvisited. It is unresolved from there on,"
            " and all that it adds to an integral counts as systematic. Use more intervals."
        )
    return warnings


def first_bent(fits: Sequence[dict[str, Any]]) -> int:
    """How many intervals come before the first in which ln rho is far from straight.

    No fit can tell what ln rho does where the chains do not go, nor how wrong it is there.
    """
    bends = [abs(fit["curvature"]) * (fit["upper"] - fit["lower"]) ** 2 for fit in fits]
    return next((i for i, bend in enumerate(bends) if bend > LARGEST_CURVATURE), len(fits))
