"""The weight from stored spectra, where det D may be negative.

For a mass that does not keep det D positive, chains store the modes of (det D)², and a series
`positive` that says whether det D is so at every θ. An even power needs no more. An odd power is
refused unless it is: W̄ would then be no weight to sample with, and Z_N[U] no sum of squares.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import RunError
from dos_petsc.methods.canonical.estimators.spectral.spectra import QuarkWeight, Spectra
from dos_petsc.model import Model


class NegativeDeterminant(RunError):
    """det D changes sign on a configuration, and has an odd power."""


def quark_weight(model: Model, series: Callable[[str, int], NDArray[Any]]) -> QuarkWeight:
    """`series` gives a stored quantity, for the mass of this number, on all configurations."""
    by_mass, squared = {}, set()
    for number, mass in enumerate(model.masses):
        spectra = Spectra._make(series(quantity, number) for quantity in Spectra._fields)
        if not all(np.isfinite(column).all() for column in spectra):
            raise RunError("a stored spectrum is not finite; the samples are damaged")
        if not model.discretisation.gap(mass):
            ln_xi, rates, ln_scale, scale_rate = spectra
            negative = np.flatnonzero(series("positive", number) == 0)
            if not len(negative):
                half = slice(model.levels)
                spectra = Spectra(ln_xi[:, half], rates[:, half], ln_scale / 2, scale_rate / 2)
            elif all(one.power % 2 == 0 for one in model.determinants if one.mass == mass):
                spectra = Spectra(ln_xi, rates / 2, ln_scale, scale_rate / 2)
                squared.add(mass)
            else:
                raise NegativeDeterminant(
                    f"det D of mass {mass:g} is negative at some theta on {len(negative)} of "
                    f"{len(ln_xi)} configurations (the first is number {negative[0] + 1}), and the "
                    "spectral estimator cannot carry the sign of an odd power. Use an even number "
                    "of flavours, or a larger mass"
                )
        by_mass[mass] = spectra
    each = tuple(by_mass[one.mass] for one in model.determinants)
    return QuarkWeight(model, each, frozenset(squared))
