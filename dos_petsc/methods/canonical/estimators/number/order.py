"""The order of the sine series, chosen by the data, and estimates with their truncation error.

The order rises until doubling it explains only noise, and until it lies beyond every resolved
Z_N: a Z_N past the order would follow from the lower terms by assumption, with an error far too
small. What doubling changes is the systematic error.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from dos_petsc.estimates import Estimates
from dos_petsc.methods.canonical.estimators.number.density import FittedDensity
from dos_petsc.methods.canonical.estimators.number.series import (
    CosineBasis,
    Derivatives,
    Floats,
    covariance,
)
from dos_petsc.methods.canonical.moments import measured_rows
from dos_petsc.methods.canonical.sums import tail
from dos_petsc.model import Model
from dos_petsc.stats import statistics

ORDERS = (3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96)
MARGIN = 2
"""Terms of the series beyond the last Z_N that is reported."""
SAMPLES_PER_TERM = 20


@dataclass(frozen=True)
class Measurements:
    """The series of the chains, with one array for each chain in each sequence."""

    theta: Sequence[Floats]
    slope: Sequence[Floats]
    observables: Mapping[str, Sequence[Floats]]


@dataclass(frozen=True)
class Truncation:
    """A fit, and the one of twice its order that checks it."""

    fitted: FittedDensity
    finer: FittedDensity

    def estimate(
        self, quantity: Callable[[FittedDensity], tuple[Floats, Derivatives]]
    ) -> Estimates:
        """A quantity of the fit, with its statistical and its systematic error."""
        value, derivatives = quantity(self.fitted)
        varies = np.any([jacobian.any(axis=1) for _, jacobian in derivatives], axis=0)
        systematic = np.abs(quantity(self.finer)[0] - value) + self.fitted.rounding * varies
        return Estimates(value, covariance(derivatives), systematic)


def choose_order(data: Measurements, model: Model) -> tuple[Truncation, Estimates, int] | None:
    """The truncation, the Z_N / Z_0 that lie well within its order, and how many of them count.

    None if the samples are too few.
    """
    step, samples = model.symmetry.step, sum(map(len, data.theta))
    # A slope that jumps between ±s does so over an angle of about 1 / s.
    steepest = max(np.abs(slope).max() for slope in data.slope)
    narrowest = max(step / max(steepest, 1.0), 60 / samples)

    @lru_cache(maxsize=3)
    def fit(order: int) -> FittedDensity:
        basis = CosineBasis(step, order, narrowest)
        return FittedDensity(basis, data.theta, data.slope, data.observables)

    orders = [
        order
        for order in ORDERS
        if CosineBasis(step, 2 * order, narrowest).size * SAMPLES_PER_TERM <= samples
    ]
    width = tail.window(model)
    for order in orders:
        truncation, last = Truncation(fit(order), fit(2 * order)), order == orders[-1]
        if truncation.finer.improves_on(truncation.fitted) and not last:
            continue
        rows = len(model.symmetry.quark_numbers(step * order))
        z = truncation.estimate(partial(FittedDensity.sums, rows=rows))
        count, trusted = measured_rows(model, z), order + 1 - MARGIN
        # Where a small Z_N need not end the series, the order must cover the next ones too.
        needed = count if width == 1 else min(count + width, rows)
        if needed <= trusted or last:
            return truncation, statistics.take(z, slice(trusted)), min(count, trusted)
    return None
