"""The terms of the fugacity expansion: the resolved ones with errors, and the rest bounded."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dos_petsc.estimates import Estimates, Table
from dos_petsc.io.runfile import Run
from dos_petsc.stats import resolution

Reals = NDArray[np.float64]

_TAIL_ROWS = 400


@dataclass(frozen=True)
class CanonicalSums:
    """What an estimator knows about the Z_N."""

    table: Table
    """A `canonical` table with a row for each allowed N from 0 on, as far as it likes. Its `ln_z`
    is ln |Z_N / Z_0|. Columns of estimates other than `ln_z` and `free_energy` are insertions,
    such as the condensate."""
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

    @property
    def negative(self) -> NDArray[np.bool_]:
        """Which rows hold a Z_N that is resolved and negative."""
        resolved = self.columns["ln_z"].resolved
        return np.asarray(resolved & (self.signs is not None and self.signs < 0))

    @property
    def columns(self) -> dict[str, Estimates]:
        """`ln_z` and then the insertions, with errors of first order."""
        return {
            name: column
            for name in dict.fromkeys(["ln_z", *self.table])
            if isinstance(column := self.table[name], Estimates) and name != "free_energy"
        }


class Terms:
    """`ln_z` for every allowed `n` up to saturation: first `known` estimates, then upper bounds."""

    def __init__(self, sums: CanonicalSums, run: Run) -> None:
        symmetry = run.model.symmetry
        self.step = symmetry.step
        self.time_extent = run.model.time_extent
        rows = len(sums.negative)
        self.n = symmetry.quark_numbers(symmetry.saturation or self.step * (rows + _TAIL_ROWS))
        self.radius = convergence_radius(run, sums)
        self._sums = sums
        self._columns = sums.columns
        ln_z = self._columns["ln_z"]
        allowance = resolution.logarithm_allowance(ln_z.total_error)
        ln_z = self._columns["ln_z"] = replace(
            ln_z, systematic=np.hypot(ln_z.systematic, allowance)
        )
        vanishes = np.zeros(rows, dtype=bool) if sums.signs is None else sums.signs == 0
        self.known = max(1, min(len(_leading(ln_z, vanishes)), len(self.n)))
        self.insertions = {
            name: _leading(column, vanishes)[: self.known]
            for name, column in self._columns.items()
            if name != "ln_z"
        }
        self.ln_z = np.zeros(len(self.n))
        self.ln_z[1 : self.known] = _leading(ln_z, vanishes)[1 : self.known]
        self.signs = np.ones(len(self.n))
        self.signs[: self.known] -= 2 * sums.negative[: self.known]
        self.signs[:rows][vanishes[: len(self.n)]] = 0.0
        self._bound_the_rest(ln_z.total_error)

    def propagate(
        self, value: Reals, slopes: Reals, insertion_slopes: Mapping[str, Reals] | None = None
    ) -> Estimates:
        """Errors of quantities with these derivatives by each ln Z_N, and by each insertion."""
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

    def _bound_the_rest(self, errors: Reals) -> None:
        """Go on at the last slope, which errs on the high side if more quarks cost ever more."""
        last = self.known - 1
        slope = 0.0
        if last:
            slope = min(0.0, self.ln_z[last] - self.ln_z[last - 1] + 2 * errors[last])
        floor, ceiling = self._sums.floor, self._sums.ceiling
        for row in range(self.known, len(self.n)):
            bound = self.ln_z[row - 1] + max(slope, -self.step * self.time_extent * self.radius)
            if ceiling is not None and row < len(ceiling):
                bound = np.fmin(bound, ceiling[row])
            if floor is not None and row < len(floor):
                bound = np.fmax(bound, floor[row])
            self.ln_z[row], slope = bound, bound - self.ln_z[row - 1]


def convergence_radius(run: Run, sums: CanonicalSums) -> float:
    """The |μ| below which the fugacity expansion is known to converge."""
    if math.isfinite(sums.largest_mu):
        return sums.largest_mu
    roots = [one for one in run.model.determinants if one.charge and not one.is_whole]
    return min((math.asinh(one.mass) / abs(one.charge) for one in roots), default=math.inf)


def _leading(column: Estimates, vanishes: NDArray[np.bool_]) -> Reals:
    """The values before the first unresolved one, interpolated where Z_N and so its weight is 0."""
    rows = np.flatnonzero(np.logical_and.accumulate(column.resolved | vanishes) & ~vanishes)
    if not len(rows):
        return np.zeros(0)
    return np.asarray(np.interp(np.arange(rows[-1] + 1), rows, column.value[rows]))
