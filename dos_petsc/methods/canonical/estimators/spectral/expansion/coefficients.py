"""Z_N[U] of single configurations: the coefficients of e^{iNθ} in the quarks' weight.

On SU(3) links the weight is first averaged over each configuration's centre images.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dos_petsc.methods.canonical.estimators.spectral.expansion.factors import Expansion, factors
from dos_petsc.methods.canonical.estimators.spectral.expansion.fractional import (
    expand_fractional,
    tail_length,
)
from dos_petsc.methods.canonical.estimators.spectral.expansion.polynomial import expand_polynomial
from dos_petsc.methods.canonical.estimators.spectral.expansion.product import (
    charged_terms,
    multiply,
    neutral_terms,
)
from dos_petsc.methods.canonical.estimators.spectral.spectra import (
    CACHE,
    Complexes,
    QuarkWeight,
    Reals,
)

LARGEST_NUMERICAL_ERROR = 1e-6
"""A Z_N whose relative error from rounding and truncation is larger is unresolved."""

E_FOLDS = 36.0
"""Infinite series are cut off where their terms have fallen by this much: to rounding."""

_MOST_TAIL_ROWS = 128


class Coefficients(NamedTuple):
    """Z_N[U] = e^{ln_size} value, shaped (configurations, N). Z_{−N}[U] is the conjugate."""

    n: NDArray[np.int64]
    """The N that the model's symmetry allows, from 0 on."""
    occurs: NDArray[np.bool_]
    """False where no state has this N, as just below saturation at finite isospin: Z_N = 0."""
    ln_size: Reals
    value: Complexes
    traces: Complexes
    """The same for W Tr D⁻¹ = (∂W / ∂m) / p, shaped (determinants, configurations, N)."""


def largest_needed(weight: QuarkWeight, max_n: int, mu: Sequence[float]) -> int:
    """The N up to which to expand: saturation, or for an infinite series, all that counts.

    That is `max_n`, and the terms of Z(μ) at each μ inside the radius of convergence R. A mode
    adds at most p |q| min(1, |ξ| e^{|q| N_T μ}) to ⟨N⟩, and beyond their bulk the terms fall by
    e^{−N_T (R − μ)} a quark. Close to R the tail is cut short, and the sums say what that costs.
    """
    model = weight.model
    if model.symmetry.saturation is not None:
        return model.symmetry.saturation
    radius, step = weight.convergence_radii().min(), model.symmetry.step
    highest = max((abs(one) for one in mu if abs(one) < radius), default=0.0)
    bulk = 0.0
    for one, spectra in weight.determinants:
        ln_filling = spectra.ln_xi.real + abs(one.charge) * model.time_extent * highest
        bulk += one.power * abs(one.charge) * np.exp(ln_filling.clip(max=0)).sum(axis=1).max()
    tail = min(E_FOLDS / (model.time_extent * (radius - highest)), _MOST_TAIL_ROWS * step)
    return max(max_n, math.ceil(bulk + math.sqrt(E_FOLDS * bulk) + tail)) + 2 * step


def coefficients(weight: QuarkWeight, largest: int, e_folds: float = E_FOLDS) -> Coefficients:
    """Z_N[U] for the allowed N up to `largest`."""
    degree = sum(int(one.power) * spectra.ln_xi.shape[1] for one, spectra in weight.determinants)
    length = max(1, CACHE // (4 * max(degree, largest)))
    blocks = [_of_block(block, largest, e_folds) for block in weight.blocks(length)]
    n, occurs, ln_size, value, traces = zip(*blocks, strict=True)
    return Coefficients(
        n[0], occurs[0], np.concatenate(ln_size), np.concatenate(value), np.concatenate(traces, 1)
    )


def numerical_errors(weight: QuarkWeight, found: Coefficients, shift: float = 2.0) -> Reals:
    """The errors of `found.value` and then `found.traces`, from rounding and truncation.

    They are the differences from a second expansion that keeps longer series, and has θ shifted:
    that changes every rounding, but Z_N[U] only by the phase e^{iN shift}.
    """
    again = coefficients(weight.shifted(shift), found.n[-1], 1.25 * E_FOLDS)
    units = np.exp(again.ln_size - found.ln_size - 1j * shift * found.n)
    return np.abs([found.value, *found.traces] - units * np.array([again.value, *again.traces]))


def _of_block(weight: QuarkWeight, largest: int, e_folds: float) -> Coefficients:
    model, count = weight.model, len(weight.model.determinants)
    sectors, every = model.symmetry.centre, factors(weight)
    charged = [factor for factor in every if factor.charge]
    stride = sectors if len(every) == 1 else 1  # with no partner, only triality zero is needed
    parts = []
    for factor in charged:
        if factor.is_whole:
            half = expand_polynomial(factor, stride)
        else:
            precise = last = largest // abs(factor.charge)
            if len(charged) > 1:  # the antiquarks of another factor can make up for more quarks
                last += tail_length(factor, e_folds) + sectors * max(abs(f.charge) for f in charged)
            half = expand_fractional(factor, precise, last, e_folds)
            half = Expansion(half.ln_size[::stride], half.values[:, ::stride])
        parts.append(charged_terms(factor, half, stride, sectors, count))
    parts += [neutral_terms(factor, sectors, count) for factor in every if not factor.charge]
    product = multiply(parts, largest, sectors)

    n = model.symmetry.quark_numbers(largest)
    occurs = np.isin(n, product.n)
    ln_size = np.zeros((len(weight), len(n)))
    values = np.zeros((1 + count, *ln_size.shape), dtype=complex)
    ln_size[:, occurs] = product.expansion.ln_size.T
    values[..., occurs] = product.expansion.values.transpose(0, 2, 1)
    for traces, (one, spectra) in zip(values[1:], weight.determinants, strict=True):
        ln_size += one.power * spectra.ln_scale[:, None]
        traces[:] = traces / one.power + spectra.ln_scale_by_mass[:, None] * values[0]
        if one.charge and not model.discretisation.feels_mass_when_full:  # zero, not rounding
            traces[:, n == model.symmetry.saturation] = 0.0
    return Coefficients(n, occurs, ln_size, values[0], values[1:])
