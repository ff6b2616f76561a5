"""`spectral` on free fields, where one spectrum is the whole answer and only rounding is left."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dos_petsc.estimates import Estimates, Table
from dos_petsc.methods.canonical.estimators.spectral.expansion.coefficients import (
    LARGEST_NUMERICAL_ERROR,
    coefficients,
    numerical_errors,
)
from dos_petsc.methods.canonical.estimators.spectral.obstacles import ROUNDING
from dos_petsc.methods.canonical.estimators.spectral.spectra import QuarkWeight, Reals
from dos_petsc.methods.canonical.sums.terms import CanonicalSums
from dos_petsc.methods.canonical.sums.zeros import MOST_ZEROS, zero_table

_PRECISION = 1e-8
"""The relative error that the solver's check allows its eigenvalues."""
_SHIFTS = (1.0, 2.0, 3.0)
_MARGIN = 10.0
"""The numerical error is so many times the largest difference that these shifts of θ make."""


def canonical_sums(weight: QuarkWeight, largest: int) -> CanonicalSums:
    """ln |Z_N / Z_0| and the condensates up to N = `largest`, from one configuration."""
    model = weight.model
    found = coefficients(weight, largest)
    errors = np.zeros((1 + len(found.traces), len(found.n)))
    if model.is_rooted:  # at whole powers all terms are positive, and nothing cancels
        errors = _MARGIN * np.max([numerical_errors(weight, found, x) for x in _SHIFTS], 0)[:, 0]
    ln_size, value = found.ln_size[0], found.value[0].real
    ln_unit = ln_size - (ln_size[0] + np.log(value[0]))
    resolved = errors[0] < LARGEST_NUMERICAL_ERROR * np.abs(value)
    size = np.where(resolved, np.abs(value), np.nan)
    ln_z = ln_unit + np.log(size)
    ln_z[0] = errors[0, 0] = 0.0
    table: Table = {"n": found.n, "ln_z": _rounded(ln_z, errors[0] / size)}

    traces = found.traces[:, 0].real * np.sign(value) / size
    trace_errors = (errors[1:] + np.abs(traces) * errors[0]) / size
    for error, trace, spectra in zip(trace_errors, traces, weight.spectra, strict=True):
        # The mass derivative of a light mode is less precise by the square of its energy.
        energy = max(spectra.gaps[0] / model.time_extent, 1e-5)
        error += max(_PRECISION, 1e-15 / energy**2) * abs(trace[0])
    condensate_errors = model.condensate_columns(list(trace_errors))
    for name, column in model.condensate_columns(list(traces)).items():
        table[name] = Estimates.independent(column, 0.0, np.abs(condensate_errors[name]))
    with np.errstate(divide="ignore"):
        ceiling = ln_unit + np.log(np.abs(value) + errors[0])
    return CanonicalSums(
        table,
        ceiling=np.where(found.occurs, ceiling, np.nan),
        signs=np.where(resolved, np.sign(value), found.occurs),
        largest_mu=weight.convergence_radii()[0],
        obstacles=dict.fromkeys(np.flatnonzero(~resolved).tolist(), ROUNDING),
    )


def rounding_warnings(sums: CanonicalSums, max_n: int) -> list[str]:
    """A warning if rounding leaves any Z_N up to `max_n` unresolved."""
    n = np.asarray(sums.table["n"])
    lost = n[~sums.columns["ln_z"].resolved & (sums.signs != 0) & (n <= max_n)]
    if not len(lost):
        return []
    return [f"{len(lost)} Z_N from N = {lost[0]} on are unresolved, because rounding swamps them"]


def density(weight: QuarkWeight, edges: Reals) -> Estimates:
    """ln ρ(θ) / ρ(0) at the edges, the first of which is 0."""
    ln_rho = weight.ln_in_sectors(edges)[0, 0]
    return _rounded(ln_rho - ln_rho[0])


def zeros(weight: QuarkWeight) -> Table:
    """The distinct Lee-Yang zeros, which are too degenerate to be found from the sums.

    A mode of energy E = −ln ξ / N_T and charge q vanishes at |q| μ = E + iπ (2j + 1) / N_T. Those
    in the first half period of Im μ are listed, up to the first branch point of a root.
    """
    model = weight.model
    found = [
        (energy / abs(one.charge), math.pi * odd / abs(one.charge) / model.time_extent)
        for one, spectra in weight.determinants
        for odd in range(1, abs(one.charge) // model.symmetry.step + 1, 2)
        for energy in -spectra.ln_xi[0].real / model.time_extent
    ]
    radius = weight.convergence_radii()[0]
    distinct: list[tuple[float, float]] = []
    for zero in sorted(found):
        if len(distinct) == MOST_ZEROS or zero[0] > radius - _PRECISION:
            break
        if all(math.dist(zero, other) > _PRECISION for other in distinct):
            distinct.append(zero)
    real, imaginary = np.transpose(distinct or [(math.nan, math.nan)])
    return zero_table(_rounded(real), _rounded(imaginary))


def _rounded(values: Reals, numerical_error: ArrayLike = 0.0) -> Estimates:
    return Estimates.independent(values, 0.0, _PRECISION * np.abs(values) + numerical_error)
