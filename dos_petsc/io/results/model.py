"""Results as Python users see them."""

import math
from dataclasses import dataclass, field
from typing import Any

from dos_petsc.errors import InputError
from dos_petsc.estimates import Analysis, Estimates, Table, Unresolved
from dos_petsc.io.extras import optional
from dos_petsc.io.results import csv_text, notebook
from dos_petsc.io.runfile import Run
from dos_petsc.model.by_coupling import split_table

_SHOWN_AT_ONCE = ("canonical", "grand_canonical", "coexistence", "ensemble")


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

    @property
    def unresolved(self) -> list[Unresolved]:
        """Why values are NaN, table by table, and what would help."""
        return self.analysis.unresolved

    def table(
        self, section: str, estimator: str | None = None, *, coupling: float | None = None
    ) -> Table:
        """The columns of a table, by default the best estimator's.

        Where it has the rows of several couplings, `coupling` picks those of one.
        """
        tables = self._pick(self.analysis.tables, section, "table")
        if estimator is None:
            estimator = self.best if self.best and self.best in tables else next(iter(tables), "")
        table: Table = self._pick(tables, estimator, f"estimator of {section}")
        if coupling is None:
            return table
        couplings = self.run.model.couplings
        if couplings is None or self.run.report_couplings is None:
            raise InputError("these results have no column for the coupling; leave `coupling` out")
        parts = split_table(table, couplings.name)
        for value, rows in parts.items():
            if math.isclose(value, coupling, rel_tol=1e-12):
                return rows
        known = couplings.text(*parts) if parts else "none"
        raise InputError(
            f"{section} by {estimator} has no rows at {couplings.text(coupling)}. It has: {known}."
        )

    def estimates(
        self,
        section: str,
        name: str,
        estimator: str | None = None,
        *,
        coupling: float | None = None,
    ) -> Estimates:
        """One measured quantity: a column of a table, or an entry of a summary as one row."""
        summary = self.analysis.summaries.get(section)
        entries = summary or self.table(section, estimator, coupling=coupling)
        measured = {key: value for key, value in entries.items() if isinstance(value, Estimates)}
        estimates: Estimates = self._pick(measured, name, f"estimate in {section}")
        return estimates

    def to_pandas(self, section: str, estimator: str | None = None) -> Any:
        """A section as a `pandas.DataFrame` with the columns of its CSV file; unresolved is NaN.

        A table has the rows of all estimators unless one is named, and a summary one row for each
        quantity.
        """
        pandas, analysis = optional("pandas"), self.analysis
        tables = self._pick(analysis.tables | analysis.summaries, section, "section")
        if section in analysis.summaries:
            return pandas.DataFrame(csv_text.summary_rows(tables), columns=csv_text.SUMMARY_COLUMNS)
        if estimator is not None:
            tables = {estimator: self.table(section, estimator)}
        frames = [pandas.DataFrame(csv_text.flat_columns(table)) for table in tables.values()]
        for name, frame in zip(tables, frames, strict=True):
            frame.insert(0, "estimator", name)
        filled = [frame for frame in frames if len(frame)] or frames[:1]
        return pandas.concat(filled or [pandas.DataFrame(columns=["estimator"])], ignore_index=True)

    def _repr_html_(self) -> str:
        """Every table for a notebook, all but the main ones folded."""
        model = self.run.model
        facts = [f"[{self.run.method}] on {'x'.join(map(str, model.shape))}", *model.describe()]
        parts = [notebook.heading(", ".join(facts), self.warnings)]
        for section, tables in self.analysis.tables.items():
            for name, table in tables.items():
                second = self.best in tables and name != self.best
                folded = second or section not in _SHOWN_AT_ONCE
                parts.append(notebook.table(f"{section}, by {name}", table, folded))
        for section, summary in self.analysis.summaries.items():
            parts.append(notebook.summary(section, summary, section not in _SHOWN_AT_ONCE))
        return "\n".join(parts)

    @staticmethod
    def _pick(entries: dict[str, Any], name: str, kind: str) -> Any:
        if name not in entries:
            known = ", ".join(entries) or "none"
            raise InputError(f"these results have no {kind} named {name!r}. They have: {known}.")
        return entries[name]
