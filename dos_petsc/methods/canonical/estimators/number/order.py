"""The order of the sine series, chosen by the data, and estimates with their truncation error.

The order rises until doubling it explains only noise, and until it lies beyond every resolved
Z_N: a Z_N past the order would follow from the lower terms by assumption, with an error far too
small. What doubling changes is the systematic error.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dos_petsc.estimates import Estimates
from dos_petsc.methods.canonical.estimators.number.density import FittedDensity
from dos_petsc.methods.canonical.estimators.number.series import (
    CosineBasis,
    Derivatives,
    Floats,
    covariance,
)
from dos_petsc.stats import resolution, statistics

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
    """A model, and the one of twice its order that checks it."""

    model: FittedDensity
    finer: FittedDensity

    def estimate(
        self, quantity: Callable[[FittedDensity], tuple[Floats, Derivatives]]
    ) -> Estimates:
        """A quantity of the model with both its errors."""
        value, derivatives = quantity(self.model)
        fitted = np.any([jacobian.any(axis=1) for _, jacobian in derivatives], axis=0)
        systematic = np.abs(quantity(self.finer)[0] - value) + self.model.rounding * fitted
        return Estimates(value, covariance(derivatives), systematic)

    def resolved_sums(self, rows: int) -> Estimates:
        """Z_N / Z_0 in at most `rows` rows, up to the first that is noise."""
        z = self.estimate(lambda model: model.sums(rows))
        return statistics.take(z, resolution.resolved_moments(z.value, z.total_error))


def choose_order(data: Measurements, period: int, rows: int) -> tuple[Truncation, Estimates] | None:
    """The truncation, and the Z_N / Z_0 that it resolves. None if the samples are too few."""
    samples = sum(map(len, data.theta))
    # A slope that jumps between ±s does so over an angle of about 1 / s.
    steepest = max(np.abs(slope).max() for slope in data.slope)
    narrowest = max(period / max(steepest, 1.0), 60 / samples)

    @lru_cache(maxsize=3)
    def fit(order: int) -> FittedDensity:
        return FittedDensity(
            CosineBasis(period, order, narrowest), data.theta, data.slope, data.observables
        )

    orders = [
        order
        for order in ORDERS
        if CosineBasis(period, 2 * order, narrowest).size * SAMPLES_PER_TERM <= samples
    ]
    for order in orders:
        truncation, last = Truncation(fit(order), fit(2 * order)), order == orders[-1]
        if truncation.finer.improves_on(truncation.model) and not last:
            continue
        z, trusted = truncation.resolved_sums(min(rows, order + 1)), order + 1 - MARGIN
        if len(z.value) <= trusted or last:
            return truncation, statistics.take(z, slice(trusted))
    return None
