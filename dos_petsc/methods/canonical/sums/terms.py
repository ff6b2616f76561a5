"""The terms of the fugacity expansion: the measured ones with errors, and the rest bounded."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from dos_petsc.estimates import Estimates, Reason, Table
from dos_petsc.io.runfile import Run
from dos_petsc.methods.canonical.sums import tail
from dos_petsc.stats import resolution

Reals = NDArray[np.float64]
Mask = NDArray[np.bool_]

_TAIL_ROWS = 2000
"""The bounded terms that are summed where N has no largest value."""
_TAIL_FALL = 20.0
"""By how much their logarithm must fall over those rows, for the rest to be negligible."""


@dataclass(frozen=True)
class CanonicalSums:
    """What an estimator knows about the Z_N."""

    table: Table
    """A `canonical` table with a row for each allowed N from 0 on, as far as it likes. Its `ln_z`
    is ln |Z_N / Z_0|. Columns of estimates other than `ln_z` and `free_energy` are insertions,
    such as the condensate.

    With unequal charges or roots, a Z_N in the noise may come before a resolved one: see
    `resolution.measured_moments`. Give such a row its value, sign and first-order errors, however
    large. It is reported as null, but sums over N are linear in Z_N and use it."""
    covariance: Reals | None = None
    """Of `ln_z` and then the insertions, stacked. Without it their errors add linearly."""
    floor: Reals | None = None
    """Lower bounds on the ln |Z_N| that are not resolved; NaN where there is none."""
    ceiling: Reals | None = None
    """Upper bounds, likewise."""
    signs: Reals | None = None
    """The sign of Z_N in each row, ±1, or 0 where no state has this N and the row is NaN. None if
    all are positive."""
    largest_mu: float = math.inf
    """The radius of convergence in μ, where the estimator knows it: beyond, the series diverges."""
    cumulants_at_zero: Estimates | None = None
    """κ_2, κ_4 and κ_6 at μ = 0, from the derivatives of ln ρ(θ). They need no sum over N, and
    stand in where that is unresolved."""
    obstacles: Mapping[int, Reason] = field(default_factory=dict)
    """By row: why a stretch of unresolved N begins there."""
    additive_share: Reals | float = 1.0
    """The share of each error of `ln_z` that is noise added to Z_N. The rest is a factor in it."""

    @property
    def columns(self) -> dict[str, Estimates]:
        """`ln_z` and then the insertions, with errors of first order."""
        return {
            name: column
            for name in dict.fromkeys(["ln_z", *self.table])
            if isinstance(column := self.table[name], Estimates) and name != "free_energy"
        }

    @property
    def relative_noise(self) -> Reals:
        """The noise that is added to each Z_N, over |Z_N|."""
        return np.asarray(self.additive_share * self.columns["ln_z"].total_error)

    @property
    def significant(self) -> Mask:
        """Which rows hold a Z_N that stands out from its noise."""
        ln_z = self.columns["ln_z"]
        return ln_z.resolved & resolution.is_significant(1.0, self.relative_noise)

    @property
    def negative(self) -> Mask:
        """Which rows hold a Z_N that is significant and negative."""
        return np.asarray(self.significant & (self.signs is not None and self.signs < 0))

    @property
    def vanishing(self) -> Mask:
        """Which rows are of an N that no state has."""
        return np.asarray(_padded(self.signs, len(self.significant)) == 0)

    def radius(self, run: Run) -> float:
        """The |μ| below which the fugacity expansion is known to converge."""
        return self.largest_mu if self.largest_mu < math.inf else tail.certain_radius(run.model)


class Terms:
    """Z_N / Z_0 = `signs` × exp(`ln_z`) for each allowed `n`: `known` estimates, then upper bounds.

    The rows run to saturation, or far into the tail where there is none.
    """

    def __init__(self, sums: CanonicalSums, run: Run) -> None:
        symmetry = run.model.symmetry
        self.step, self.time_extent = symmetry.step, run.model.time_extent
        self.radius = sums.radius(run)
        self._sums, self._columns = sums, sums.columns
        significant = sums.significant
        self._endless = symmetry.saturation is None
        last = symmetry.saturation or self.step * (len(significant) + _TAIL_ROWS)
        self.n = symmetry.quark_numbers(last)

        ln_z = self._columns["ln_z"]
        allowance = np.nan_to_num(resolution.logarithm_allowance(sums.relative_noise))
        ln_z = self._columns["ln_z"] = replace(
            ln_z, systematic=np.hypot(ln_z.systematic, allowance)
        )
        width = tail.window(run.model)
        self.is_concave = width == 1
        vanishing = sums.vanishing
        usable = len(_leading(ln_z.only(significant) if self.is_concave else ln_z, vanishing))
        self.known = int(np.flatnonzero(significant[: min(usable, len(self.n))]).max(initial=0)) + 1
        self.significant = np.append(True, significant[1 : self.known])
        """Which of the known terms stand out from their noise. The last one does."""
        self.insertions = {
            name: _leading(column, vanishing)[: self.known]
            for name, column in self._columns.items()
            if name != "ln_z"
        }
        self.signs = np.where(_padded(sums.signs, len(self.n)) == 0, 0.0, 1.0)
        if sums.signs is not None:
            self.signs[1 : self.known] = sums.signs[1 : self.known]

        known = np.append(0.0, _leading(ln_z, vanishing)[1 : self.known])
        values = np.where(self.signs[: self.known] == 0, -np.inf, known)
        errors = np.append(0.0, np.nan_to_num(ln_z.total_error[1 : self.known]))
        self.positive = ln_z.only(significant & ~sums.negative)
        """Every ln Z_N that is resolved, also beyond a gap that ends the `known` ones."""
        # Those beyond a gap count among the bounded terms, with no less than they may well be.
        beyond = _padded(self.positive.value + tail.MARGIN * self.positive.total_error, len(self.n))
        beyond[: self.known] = np.nan
        floor = np.fmax(_padded(sums.floor, len(self.n)), beyond)
        limits = floor, _padded(sums.ceiling, len(self.n))
        if self.is_concave:
            bounds = tail.concave_bounds(values, errors, *limits)
        else:
            steepest = self.step * self.time_extent * self.radius
            bounds = tail.envelope_bounds(values, errors, *limits, width, steepest)
        self.ln_z = np.append(known, bounds)

    def converges(self, mu: Reals) -> Mask:
        """At which real μ the series is known to converge, and the bounded terms to die out."""
        if not self._endless:
            return np.ones(len(mu), bool)
        slope = self.ln_z[-1] - self.ln_z[-2] + self.step * self.time_extent * np.abs(mu)
        return np.asarray((np.abs(mu) < self.radius) & (slope * _TAIL_ROWS < -_TAIL_FALL))

    def propagate(
        self, value: Reals, slopes: Reals, insertion_slopes: Mapping[str, Reals] | None = None
    ) -> Estimates:
        """Errors of quantities with these derivatives by each ln |Z_N|, and by each insertion.

        The derivatives J are shaped (quantities, rows). The covariance is J C Jᵀ, and systematic
        errors s add linearly, as |J| s.
        """
        by_column = {"ln_z": slopes[:, : self.known], **(insertion_slopes or {})}
        systematic = np.zeros(len(value))
        parts = []
        rows: list[int] = []
        for name, jacobian in by_column.items():
            column, count = self._columns[name], jacobian.shape[1]
            systematic += np.abs(jacobian) @ np.nan_to_num(column.systematic[:count])
            parts.append(jacobian @ np.nan_to_num(column.covariance[:count, :count]) @ jacobian.T)
            rows.extend(list(self._columns).index(name) * len(column.value) + np.arange(count))
        if self._sums.covariance is not None:
            jacobian = np.hstack(list(by_column.values()))
            joint = np.nan_to_num(self._sums.covariance[np.ix_(rows, rows)])
            return Estimates(value, jacobian @ joint @ jacobian.T, systematic)
        errors = np.sqrt(np.abs([np.diag(part) for part in parts]))
        unknown_correlation = errors.sum(axis=0) ** 2 - (errors**2).sum(axis=0)
        return Estimates(value, np.sum(parts, axis=0) + np.diag(unknown_correlation), systematic)


def _padded(values: Reals | None, rows: int) -> Reals:
    return np.append([] if values is None else values, np.full(rows, np.nan))[:rows]


def _leading(column: Estimates, vanishing: Mask) -> Reals:
    """The values before the first unresolved one, interpolated where Z_N and so its weight is 0."""
    rows = np.flatnonzero(np.logical_and.accumulate(column.resolved | vanishing) & ~vanishing)
    if not len(rows):
        return np.zeros(0)
    return np.asarray(np.interp(np.arange(rows[-1] + 1), rows, column.value[rows]))
