"""`results.json` as plain data, and the covariances that go beside it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.estimates import Analysis, Estimates, Table, Unresolved
from dos_petsc.io.results.model import Results
from dos_petsc.io.runfile import Run, load_run, migrated

FORMAT = 1
_NOT_SECTIONS = (
    "format",
    "run",
    "provenance",
    "finished",
    "warnings",
    "best",
    "unresolved",
    "diagnostics",
)

Covariances = Mapping[str, NDArray[np.float64]]


def to_document(results: Results) -> dict[str, Any]:
    """Strict JSON data: whatever is not finite is None."""
    analysis = results.analysis
    document = {
        "format": FORMAT,
        "run": results.run.as_dict(),
        "provenance": results.provenance,
        "finished": results.finished,
        "warnings": analysis.warnings,
    }
    if analysis.best is not None:
        document["best"] = analysis.best
    if analysis.unresolved:
        document["unresolved"] = [one._asdict() for one in analysis.unresolved]
    for section, tables in analysis.tables.items():
        if tables:
            document[section] = {name: _rows(table) for name, table in tables.items()}
    for section, summary in analysis.summaries.items():
        document[section] = {
            name: _cells(value)[0] if isinstance(value, Estimates) else value
            for name, value in summary.items()
        }
    if analysis.diagnostics:
        document["diagnostics"] = analysis.diagnostics
    plain: dict[str, Any] = _plain(document)
    return plain


def covariances(analysis: Analysis) -> Covariances:
    """The covariance of each estimated column, named section/estimator/column."""
    return {
        f"{section}/{estimator}/{name}": column.only(column.resolved).covariance
        for section, tables in analysis.tables.items()
        for estimator, table in tables.items()
        for name, column in table.items()
        if isinstance(column, Estimates)
    }


def sections(document: Mapping[str, Any]) -> list[str]:
    """The names of the tables and summaries."""
    return [name for name in document if name not in _NOT_SECTIONS]


def from_document(document: Mapping[str, Any], matrices: Covariances) -> Results:
    """The inverse of `to_document`. Correlations that `matrices` does not give are NaN."""
    analysis = Analysis(
        diagnostics=document.get("diagnostics", {}),
        warnings=document["warnings"],
        best=document.get("best"),
        unresolved=[Unresolved(**one) for one in document.get("unresolved", [])],
    )
    run = load_run(migrated(document["run"]))
    for section in sections(document):
        entries = document[section]
        if entries and all(isinstance(rows, list) for rows in entries.values()):
            analysis.tables[section] = {
                estimator: _table(rows, f"{section}/{estimator}", matrices)
                or _no_rows(run, f"{section}/{estimator}/", matrices)
                for estimator, rows in entries.items()
            }
        else:
            analysis.summaries[section] = {
                name: _estimates([cell], None) if _is_estimate(cell) else cell
                for name, cell in entries.items()
            }
    return Results(run, analysis, document["finished"], document["provenance"])


def _rows(table: Table) -> list[dict[str, Any]]:
    columns = [_cells(one) if isinstance(one, Estimates) else list(one) for one in table.values()]
    return [dict(zip(table, cells, strict=True)) for cells in zip(*columns, strict=True)]


def _cells(estimates: Estimates) -> list[dict[str, float] | None]:
    numbers = estimates.value, estimates.error, estimates.systematic, estimates.resolved
    return [
        {"value": value + 0.0, "error": error, "systematic": systematic} if resolved else None
        for value, error, systematic, resolved in zip(*numbers, strict=True)
    ]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _is_estimate(cell: Any) -> bool:
    return cell is None or isinstance(cell, dict)


def _table(rows: list[dict[str, Any]], prefix: str, matrices: Covariances) -> Table:
    table: Table = {}
    for name in rows[0] if rows else ():
        cells = [row[name] for row in rows]
        if all(map(_is_estimate, cells)):
            table[name] = _estimates(cells, matrices.get(f"{prefix}/{name}"))
        else:
            table[name] = np.array([math.nan if cell is None else cell for cell in cells])
    return table


def _no_rows(run: Run, prefix: str, matrices: Covariances) -> Table:
    """A table without rows names its columns only in the covariances."""
    names = [name.removeprefix(prefix) for name in matrices if name.startswith(prefix)]
    if not names or run.report_couplings is None or run.model.couplings is None:
        return {}
    return {
        run.model.couplings.name: np.zeros(0),
        **dict.fromkeys(names, Estimates.independent([])),
    }


def _estimates(cells: list[Any], covariance: NDArray[np.float64] | None) -> Estimates:
    value, error, systematic = (
        np.array([math.nan if cell is None else cell[key] for cell in cells], float)
        for key in ("value", "error", "systematic")
    )
    # The two files are replaced one after the other, so make sure that they belong together.
    if (
        covariance is None
        or covariance.shape != (len(cells), len(cells))
        or not np.allclose(np.diag(covariance).clip(0), error**2, 1e-12, 0, equal_nan=True)
    ):
        covariance = np.where(np.eye(len(cells), dtype=bool), error**2, math.nan)
    return Estimates(value, covariance, systematic)
