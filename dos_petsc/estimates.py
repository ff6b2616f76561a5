"""What an analysis hands on: correlated estimates, in tables."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dos_petsc.copies import guarded_copy
from dos_petsc.errors import InputError

_DERIVED = "It follows from .value, .covariance and .systematic: change those."

IMAGINARY_ROUNDING = 1e-12  # what a product such as z z* may leave, relative to its real part


def real_array(numbers: ArrayLike, what: str) -> NDArray[np.float64]:
    """The numbers as floats. An imaginary part, which NumPy's own cast drops, is refused."""
    values = np.asarray(numbers)
    if values.dtype.kind == "O":
        values = values.astype(complex)
    if np.iscomplexobj(values):
        real = np.abs(values.imag) <= IMAGINARY_ROUNDING * np.abs(values.real)
        real |= np.isnan(values.real)
        if not real.all():
            raise InputError(
                f"{what} must be real, but holds {values[~real][0]:.6g}; take .real, or treat "
                "the real and imaginary parts as two quantities"
            )
        values = values.real
    return np.asarray(values, dtype=float)


@dataclass(frozen=True)
class Estimates:
    """One quantity in every row of a table. A value is NaN where the data do not resolve it."""

    value: NDArray[np.float64]
    covariance: NDArray[np.float64]
    """The statistical covariance between the rows, autocorrelation included."""
    systematic: NDArray[np.float64]
    """The size of each row's possible bias. Its sign and its correlations are not known."""

    @classmethod
    def independent(
        cls, value: ArrayLike, error: ArrayLike = 0.0, systematic: ArrayLike = 0.0
    ) -> "Estimates":
        """Estimates with no correlation between the rows; with no errors given, exact values."""
        values = np.atleast_1d(real_array(value, "a value"))
        zeros = np.zeros_like(values)
        errors = zeros + real_array(error, "an error")
        return cls(values, np.diag(errors**2), zeros + real_array(systematic, "an error"))

    @property
    def error(self) -> NDArray[np.float64]:
        """One statistical standard deviation."""
        return guarded_copy(np.sqrt(np.maximum(np.diag(self.covariance), 0.0)), _DERIVED)

    @property
    def total_error(self) -> NDArray[np.float64]:
        """The statistical and systematic errors in quadrature."""
        return guarded_copy(np.hypot(self.error, self.systematic), _DERIVED)

    @property
    def resolved(self) -> NDArray[np.bool_]:
        """Which rows hold a number."""
        return guarded_copy(np.isfinite(self.value) & np.isfinite(self.total_error), _DERIVED)

    def only(self, keep: ArrayLike) -> "Estimates":
        """The same estimates, unresolved wherever `keep` is false."""
        blank = np.where(keep, np.ones_like(self.value), np.nan)
        return Estimates(
            self.value * blank, self.covariance * np.outer(blank, blank), self.systematic * blank
        )


Table = dict[str, NDArray[Any] | Estimates]
"""Columns of equal length. The first is plain and labels the rows, as `n`, `x` or `mu` does."""

TRACE = "trace"
"""The estimator of the observables that `[grand_canonical]` takes from free links directly."""


class Reason(NamedTuple):
    """Why a value is unresolved."""

    cause: str
    """A word or two, such as "noise", "missing terms", "overlap" or "sign"."""
    message: str
    """The rows, the cause, and what would help."""


class Unresolved(NamedTuple):
    """A `Reason`, and the table or summary that it belongs to."""

    section: str
    estimator: str | None
    cause: str
    message: str
    coupling: float | None = None
    """Of the rows, if the tables have several."""


@dataclass
class Analysis:
    """All that a method concludes from its samples."""

    tables: dict[str, dict[str, Table]] = field(default_factory=dict)
    """By section, such as `canonical`, and then by estimator."""
    summaries: dict[str, dict[str, float | Estimates]] = field(default_factory=dict)
    """Sections of single numbers, such as `ensemble`. Each estimate has one row."""
    diagnostics: dict[str, Any] = field(default_factory=dict)
    """Fits and autocorrelation times, as plain lists and dictionaries."""
    warnings: list[str] = field(default_factory=list)
    best: str | None = None
    unresolved: list[Unresolved] = field(default_factory=list)

    def reasons(self, section: str, estimator: str | None = None) -> list[str]:
        """The lines that go under one table or summary. A coupling is not named in them."""
        own = (x for x in self.unresolved if (x.section, x.estimator) == (section, estimator))
        return list(dict.fromkeys(f"Unresolved ({one.cause}). {one.message}" for one in own))


def without_repeats(tables: dict[str, Table]) -> dict[str, Table]:
    """A section's tables as people are shown them: what `trace` measured stands there alone."""
    repeated = list(tables.get(TRACE, {}))[1:]
    return {
        name: {key: one for key, one in table.items() if name == TRACE or key not in repeated}
        for name, table in tables.items()
    }
