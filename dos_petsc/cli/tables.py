"""The results as text for standard output, with exact values beside ours where they exist."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dos_petsc.cli import messages
from dos_petsc.estimates import TRACE, Analysis, Estimates, Table, without_repeats
from dos_petsc.io.results import Results
from dos_petsc.io.results.notation import with_error

SECTIONS = ("canonical", "grand_canonical")
"""The tables that are printed. The others are long, and stand in the files."""
_DERIVED = ("free_energy",)


def show_results(results: Results, exact: Analysis | None) -> None:
    """Print the results, and then their warnings to standard error."""
    print("\n\n".join(_blocks(results, exact or Analysis())), flush=True)
    for text in results.warnings:
        messages.warn(text)


def _blocks(results: Results, exact: Analysis) -> Iterator[str]:
    run, analysis = results.run, results.analysis
    beta = f", beta = {run.gauge.beta:g}" if run.gauge.field != "free" and run.gauge.beta else ""
    yield (
        f"[{run.method}] on {'x'.join(map(str, run.lattice.shape))}, "
        f'field = "{run.gauge.field}"{beta}, mass = {run.fermions.mass:g}, '
        f"flavors = {run.fermions.flavors}" + ("" if results.finished else " (unfinished)")
    )
    for section in SECTIONS:
        tables = without_repeats(analysis.tables.get(section, {}))
        for estimator, table in tables.items():
            rivals = tables.keys() - {estimator, TRACE}
            best = " (best)" if estimator == analysis.best and rivals else ""
            closed_form = exact.tables.get(section, {}).get("exact", {})
            yield f"{section}, by {estimator}{best}\n{_table(table, closed_form)}"
    for section, summary in analysis.summaries.items():
        yield f"{section}\n{_summary(summary, exact.summaries.get(section, {}))}"
    if "sampling" in analysis.summaries:
        yield "Errors in brackets are statistical and systematic, in quadrature."


def _table(table: Table, exact: Table) -> str:
    if not table:
        return "  no rows"
    label, *names = table
    labels = np.asarray(table[label])
    exact_row = {key: row for row, key in enumerate(np.asarray(exact.get(label, [])))}
    # Rows past the last resolved one are summed up in a line.
    measured = [table[name] for name in names]
    resolved = np.any([one.resolved for one in measured if isinstance(one, Estimates)], axis=0)
    count = int(max(np.flatnonzero(resolved), default=-1)) + 1
    count = len(labels) if len(labels) - count < 2 or label != "n" else count
    columns = [[label, *(_cell(labels, row) for row in range(count))]]
    for name in names:
        if name in _DERIVED:
            continue
        columns.append([name, *(_cell(table[name], row) for row in range(count))])
        if name in exact:
            rows = (exact_row.get(key) for key in labels[:count])
            columns.append(["exact", *("" if r is None else _cell(exact[name], r) for r in rows)])
    text = _aligned(columns)
    if count < len(labels):
        text += f"\n  {label} = {labels[count]:g} to {labels[-1]:g}: unresolved"
    return text


def _summary(summary: Mapping[str, Any], exact: Mapping[str, Any]) -> str:
    width = max(map(len, summary), default=0)
    columns = [[name.ljust(width) for name in summary], [_cell(one) for one in summary.values()]]
    if exact:
        columns.append([f"exact {_cell(exact[name])}" if name in exact else "" for name in summary])
    return _aligned(columns)


def _cell(column: Any, row: int = 0) -> str:
    if isinstance(column, Estimates):
        if not column.resolved[row]:
            return "unresolved"
        return with_error(column.value[row], column.total_error[row])
    value = np.atleast_1d(column)[row]
    return f"{value:.4g}" if isinstance(value, np.floating) else str(value)


def _aligned(columns: list[list[str]]) -> str:
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  " + "  ".join(cells).rstrip() for cells in zip(*padded, strict=True))
