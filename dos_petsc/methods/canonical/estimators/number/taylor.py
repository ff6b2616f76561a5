"""The cumulants of N at μ = 0, from the Taylor series of the measured slope about θ = 0:

    d ln ρ / dθ = −κ_2 θ + κ_4 θ³ / 3! − κ_6 θ⁵ / 5! + …

This needs no sum over N, and so no bound on its tail. The fit is an odd polynomial, up to half way
to the first angle at which centre sectors can meet. Its degree rises until two more terms explain
only noise, and what one more term changes is the systematic error.
de Forcrand and Philipsen, hep-lat/0205016; D'Elia and Lombardo, hep-lat/0209146.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from dos_petsc.estimates import Estimates
from dos_petsc.methods.canonical.estimators.number.order import SAMPLES_PER_TERM, Measurements
from dos_petsc.methods.canonical.estimators.number.series import (
    ROUNDING,
    Fit,
    Floats,
    covariance,
    whitening,
)
from dos_petsc.model import Model

MOST_TERMS = 12


def sector_edge(model: Model) -> float:
    """The first θ at which centre sectors can meet."""
    largest_charge = max(abs(one.charge) for one in model.determinants)
    return float(np.pi / (model.symmetry.centre * largest_charge))


def odd_polynomials(x: Floats, terms: int) -> Floats:
    """P_1(x), P_3(x), …, shaped (points, terms)."""
    return np.asarray(legendre.legvander(x, 2 * terms - 1)[:, 1::2])


def cumulants_at_zero(data: Measurements, model: Model) -> Estimates | None:
    """κ_2, κ_4 and κ_6. None if the samples are too few, or no polynomial describes them."""
    end = sector_edge(model) / 2
    pairs = [
        (theta[inside] / end, slope[inside])
        for theta, slope in zip(data.theta, data.slope, strict=True)
        if (inside := theta < end).sum() > 1
    ]

    @cache
    def fit(terms: int) -> Fit:
        designs = [odd_polynomials(x, terms) for x, _ in pairs]
        return Fit(designs, [slope for _, slope in pairs], whitening(designs))

    return cumulants_of_fits(fit, end, sum(len(x) for x, _ in pairs) // SAMPLES_PER_TERM)


def cumulants_of_fits(
    fit: Callable[[int], Fit], end: float, most: int, spare: int = 0
) -> Estimates | None:
    """The same from `fit(terms)`, of `odd_polynomials` in θ / `end`, with at `most` so many.

    Fits take `spare` terms, 0 or 1, beyond those that the data call for.
    """
    most = min(most, MOST_TERMS)
    enough = (terms for terms in range(2, most - 1) if not fit(terms + 2).improves_on(fit(terms)))
    if most < 5 or (least := next(enough, None)) is None:
        return None
    values, systematic, derivatives = [], [], []
    for row, unit in enumerate(np.eye(3)):
        terms = max(least + spare, row + 2)  # at least one beyond the term that is asked for
        jacobian = _by_coefficient(terms, row, end)
        values.append(jacobian @ fit(terms).coefficients)
        finer = _by_coefficient(terms + 1, row, end) @ fit(terms + 1).coefficients
        rounding = ROUNDING * np.abs(jacobian).sum() * np.abs(fit(terms).coefficients).max()
        systematic.append(abs(finer - values[-1]) + rounding)
        derivatives.append((fit(terms), np.outer(unit, jacobian)))
    return Estimates(np.array(values), covariance(derivatives), np.array(systematic))


def _by_coefficient(terms: int, row: int, end: float) -> Floats:
    """κ_{2 row + 2} of each of the slopes P_1(θ / end), P_3(θ / end), …, shaped (terms,)."""
    odd = np.eye(2 * terms)[:, 1::2]
    return np.asarray(
        -((-1) ** row) * legendre.legval(0, legendre.legder(odd, 2 * row + 1, 1 / end))
    )
