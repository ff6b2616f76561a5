"""The sine series for a few points with errors: its order, and the finer fit that checks it.

As for chains, the order rises until more terms explain only noise, and until it lies beyond every
resolved Z_N. But M angles fix M terms at most, and fewer if they leave a gap.
"""

import math
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from dos_petsc.estimates import Estimates
from dos_petsc.methods.canonical.estimators.number import taylor
from dos_petsc.methods.canonical.estimators.number.density import FittedDensity
from dos_petsc.methods.canonical.estimators.number.order import MARGIN, ORDERS, Truncation
from dos_petsc.methods.canonical.estimators.number.series import CosineBasis, Floats, WeightedFit
from dos_petsc.methods.canonical.estimators.number.table.points import Points
from dos_petsc.methods.canonical.moments import measured_rows
from dos_petsc.methods.canonical.sums import tail
from dos_petsc.model import Model
from dos_petsc.stats import statistics

LOWEST_ORDER = 2
TAYLOR_POINTS = 6


@dataclass(frozen=True)
class KinkedBasis(CosineBasis):
    """Cosines, and if there is a `kink` also x², whose periodic continuation has one at x = π.

    Above the Roberge-Weiss temperature the quark number jumps there. A few angles cannot show
    over what width, so this takes the place of the ladder of widths.
    """

    kink: bool = False

    @property
    def widths(self) -> Floats:
        return np.zeros(0)

    @property
    def size(self) -> int:
        return self.order + self.kink

    def values(self, theta: Floats) -> Floats:
        return np.c_[super().values(theta), (self.step * theta) ** 2][:, : self.size + 1]

    def slopes(self, theta: Floats) -> Floats:
        return np.c_[super().slopes(theta), 2 * self.step**2 * theta][:, : self.size]


def most_terms(points: Points, model: Model) -> int:
    """The functions that these angles tell apart. No half wave may fit well inside a gap."""
    end = model.symmetry.theta_max
    widest = np.diff([0.0, *points.theta, end]).max()
    return min(len(points.theta), math.floor(1.25 * end / widest), 2 * ORDERS[-1])


def choose_order(points: Points, model: Model) -> tuple[Truncation, Estimates, int] | None:
    """As for chains: the truncation, the Z_N / Z_0 within its order, and how many count."""
    step, most, width = model.symmetry.step, most_terms(points, model), tail.window(model)
    narrowest = step / max(np.abs(points.number).max(), 1.0)

    @cache
    def fit(order: int, kink: bool) -> FittedDensity:
        basis = KinkedBasis(step, order, narrowest, kink)
        return FittedDensity(basis, [points.theta], [-points.number], {}, points.error)

    orders = range(LOWEST_ORDER, min(3 * most // 4, most - 2) + 1)
    for order in orders:
        finer, last = fit(min(2 * order, most - 1), True), order == orders[-1]
        kink = finer.improves_on(fit(order, False)) or fit(order, True).improves_on(
            fit(order, False)
        )
        truncation = Truncation(fit(order, kink), finer)
        if fit(most - 1, True).improves_on(truncation.fitted) and not last:
            continue
        rows = len(model.symmetry.quark_numbers(step * order))
        z = truncation.estimate(partial(FittedDensity.sums, rows=rows))
        count, trusted = measured_rows(model, z), order + 1 - MARGIN
        if (count if width == 1 else min(count + width, rows)) <= trusted or last:
            return truncation, statistics.take(z, slice(trusted)), min(count, trusted)
    return None


def cumulants_at_zero(points: Points, model: Model) -> Estimates | None:
    """From the points up to half way to the sector's edge, or further if those are too few."""
    edge = taylor.sector_edge(model)
    count = max(np.count_nonzero(points.theta < edge / 2), TAYLOR_POINTS)
    inside = np.flatnonzero(points.theta < edge)[:count]
    if not len(inside):
        return None
    end = points.theta[inside[-1]]

    @cache
    def fit(terms: int) -> WeightedFit:
        design = taylor.odd_polynomials(points.theta[inside] / end, terms)
        return WeightedFit(design, -points.number[inside], points.error[inside])

    # So few points often hide a term that still biases the result.
    return taylor.cumulants_of_fits(fit, end, len(inside), spare=1)
