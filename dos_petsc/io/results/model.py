"""Results as Python users see them."""

from dataclasses import dataclass, field
from typing import Any

from dos_petsc.errors import InputError
from dos_petsc.estimates import Analysis, Estimates, Table
from dos_petsc.io.runfile import Run


@dataclass(frozen=True)
class Results:
    """What a run found, as NumPy arrays."""

    run: Run
    analysis: Analysis
    finished: bool = True
    provenance: dict[str, Any] = field(default_factory=dict)

    @property
    def warnings(self) -> list[str]:
        """What may make the results unreliable, and what to do about it."""
        return self.analysis.warnings

    @property
    def best(self) -> str | None:
        """The estimator that resolves Z_N up to the largest N."""
        return self.analysis.best

    def table(self, section: str, estimator: str | None = None) -> Table:
        """The columns of a table, by default the best estimator's."""
        tables = self._pick(self.analysis.tables, section, "table")
        if estimator is None:
            estimator = self.best if self.best and self.best in tables else next(iter(tables), "")
        table: Table = self._pick(tables, estimator, f"estimator of {section}")
        return table

    def estimates(self, section: str, name: str, estimator: str | None = None) -> Estimates:
        """One measured quantity: a column of a table, or an entry of a summary as one row."""
        entries = self.analysis.summaries.get(section) or self.table(section, estimator)
        measured = {key: value for key, value in entries.items() if isinstance(value, Estimates)}
        estimates: Estimates = self._pick(measured, name, f"estimate in {section}")
        return estimates

    @staticmethod
    def _pick(entries: dict[str, Any], name: str, kind: str) -> Any:
        if name not in entries:
            known = ", ".join(entries) or "none"
            raise InputError(f"these results have no {kind} named {name!r}. They have: {known}.")
        return entries[name]
