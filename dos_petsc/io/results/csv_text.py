"""A section of `results.json` as CSV. What is unresolved is an empty cell."""

import csv
import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from dos_petsc.estimates import Estimates, Table

SUMMARY_COLUMNS = ["quantity", "value", "error", "systematic"]
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def table_csv(tables: Mapping[str, Table]) -> str:
    """The rows of all estimators, one below the other."""
    rows, names = [], ["estimator"]
    for estimator, table in tables.items():
        columns = flat_columns(table)
        names += columns
        for cells in zip(*columns.values(), strict=True):
            rows.append({"estimator": estimator} | dict(zip(columns, cells, strict=True)))
    return _text(rows, names)


def flat_columns(table: Table) -> dict[str, Any]:
    """Plain columns alone: each estimate NAME also has NAME_error and NAME_systematic."""
    columns: dict[str, Any] = {}
    for name, column in table.items():
        columns |= _columns(name, column) if isinstance(column, Estimates) else {name: column}
    return columns


def summary_csv(summary: Mapping[str, float | Estimates]) -> str:
    return _text(summary_rows(summary), SUMMARY_COLUMNS)


def summary_rows(summary: Mapping[str, float | Estimates]) -> list[dict[str, Any]]:
    """One row for each quantity."""
    rows = []
    for name, entry in summary.items():
        numbers = [entry]
        if isinstance(entry, Estimates):
            numbers = [column[0] for column in _columns(name, entry).values()]
        rows.append(dict(zip(SUMMARY_COLUMNS, [name, *numbers], strict=False)))
    return rows


def _columns(name: str, estimates: Estimates) -> dict[str, Any]:
    shown = estimates.only(estimates.resolved)
    return {name: shown.value, f"{name}_error": shown.error, f"{name}_systematic": shown.systematic}


def _text(rows: list[dict[str, Any]], first: list[str]) -> str:
    names = list(dict.fromkeys([*first, *(name for row in rows for name in row)]))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(row.get(name, "")) for name in names] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return "'" + value  # A spreadsheet would run it as a formula.
    if isinstance(value, float):
        return value + 0.0 if np.isfinite(value) else ""
    return value
