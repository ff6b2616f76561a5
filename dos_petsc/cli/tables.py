"""The results as text for standard output, with exact values beside ours where they exist."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.cli import messages
from dos_petsc.estimates import TRACE, Analysis, Estimates, Table, without_repeats
from dos_petsc.io.results import Results
from dos_petsc.io.results.notation import with_error
from dos_petsc.model import Couplings
from dos_petsc.model.by_coupling import reasons_by_coupling, split_tables

SECTIONS = ("canonical", "grand_canonical", "cumulants")
"""The tables that are printed. The others are long, and stand in the files."""
WIDTH = 80
_UNPRINTED = {
    "canonical": ("free_energy",),
    "cumulants": ("kappa_1", "kappa_2", "kappa_3", "kappa_4"),
}
"""Columns that are left to the files, since `ln_z` and the `chi_k` say much the same."""

Cells = list[str]
"""One printed column: its heading, and then its rows."""


def show_results(results: Results, exact: Analysis | None) -> None:
    """Print the results, and then their warnings to standard error."""
    print("\n\n".join(_blocks(results, exact or Analysis())), flush=True)
    for text in results.warnings:
        messages.warn(text)


def _blocks(results: Results, exact: Analysis) -> Iterator[str]:
    analysis = results.analysis
    yield _header(results)
    couplings = results.run.model.couplings
    if couplings is None or results.run.report_couplings is None:
        yield from _tables(analysis, exact)
    else:
        for value, part in sorted(split_tables(analysis, couplings.name).items()):
            _add_carrying_couplings(part, couplings.name)
            yield from _tables(part, Analysis(), f" at {couplings.text(value)}")
        yield from _coexistence(analysis, couplings)
    for section, summary in analysis.summaries.items():
        text = _summary(summary, exact.summaries.get(section, {}))
        yield _with_notes(f"{section}\n{text}", analysis.reasons(section))
    if "sampling" in analysis.summaries:
        yield "Errors in brackets are statistical and systematic, in quadrature."


def _coexistence(analysis: Analysis, couplings: Couplings) -> Iterator[str]:
    """Of the best estimator, and of any other that has a row."""
    for estimator, table in analysis.tables.get("coexistence", {}).items():
        lines = [f"coexistence, by {estimator}"]
        if len(np.asarray(table[couplings.name])):
            lines.append(_table(table, {}, "coexistence"))
        elif estimator != analysis.best:
            continue
        notes = reasons_by_coupling(analysis, couplings, "coexistence", estimator)
        yield _with_notes("\n".join(lines), notes)


def _add_carrying_couplings(analysis: Analysis, name: str) -> None:
    for estimator, quality in analysis.tables.get("spectral_quality", {}).items():
        ends = (np.asarray(quality[f"{name}_{end}"]) for end in ("from", "to"))
        ranges = [f"{a:g}" if a == b else f"{a:g} to {b:g}" for a, b in zip(*ends, strict=True)]
        analysis.tables["canonical"][estimator][f"carried by {name}"] = np.array(ranges)


def _tables(analysis: Analysis, exact: Analysis, where: str = "") -> Iterator[str]:
    for section in SECTIONS:
        tables = without_repeats(analysis.tables.get(section, {}))
        for estimator, table in tables.items():
            if section == "cumulants" and not any(
                name.startswith("chi_") and isinstance(column, Estimates) and column.resolved.any()
                for name, column in table.items()
            ):
                continue
            rivals = tables.keys() - {estimator, TRACE}
            best = " (best)" if estimator == analysis.best and rivals else ""
            closed_form = exact.tables.get(section, {}).get("exact", {})
            text = f"{section}{where}, by {estimator}{best}\n{_table(table, closed_form, section)}"
            yield _with_notes(text, analysis.reasons(section, estimator))


def _with_notes(text: str, notes: list[str]) -> str:
    wrapper = textwrap.TextWrapper(WIDTH, initial_indent="  ", subsequent_indent="    ")
    return "\n".join([text, *map(wrapper.fill, notes)])


def _header(results: Results) -> str:
    """The method and the theory. A long line is broken between two parameters."""
    model = results.run.model
    field = f'model = "{model.four_fermi.name}"' if model.four_fermi else f'field = "{model.links}"'
    facts = [field, *model.describe()]
    if not results.finished:
        facts[-1] += " (unfinished)"
    lines = [f"[{results.run.method}] on {'x'.join(map(str, model.shape))}"]
    for fact in facts:
        if len(f"{lines[-1]}, {fact},") <= WIDTH:
            lines[-1] += f", {fact}"
        else:
            lines.append(f"  {fact}")
    return ",\n".join(lines)


def _resolved_rows(table: Table) -> NDArray[np.bool_]:
    """The rows in which any estimate is resolved."""
    flags = [one.resolved for one in table.values() if isinstance(one, Estimates)]
    return np.atleast_1d(np.any(flags, axis=0))


def _table(table: Table, exact: Table, section: str) -> str:
    if not table:
        return "  no rows"
    label, *names = table
    labels = np.asarray(table[label])
    exact_row = {key: row for row, key in enumerate(np.asarray(exact.get(label, [])))}
    # Rows past the last resolved one are summed up in a line.
    count = int(max(np.flatnonzero(_resolved_rows(table)), default=-1)) + 1
    if count == 0 and label == "mu" and not exact:
        return f"  mu = {', '.join(f'{value:.6g}' for value in labels)}: unresolved"
    count = len(labels) if len(labels) - count < 2 or label != "n" else count
    groups = []
    for name in names:
        if name in _UNPRINTED.get(section, ()):
            continue
        groups.append([[name, *(_cell(table[name], row) for row in range(count))]])
        if name in exact:
            rows = (exact_row.get(key) for key in labels[:count])
            groups[-1].append(
                ["exact", *("" if r is None else _cell(exact[name], r) for r in rows)]
            )
    first = [label, *(f"{value:.6g}" for value in labels[:count])]
    text = "\n\n".join(map(_aligned, _within_width(first, groups)))
    if count < len(labels):
        text += f"\n  {label} = {labels[count]:g} to {labels[-1]:g}: unresolved"
    return text


def _within_width(first: Cells, groups: list[list[Cells]]) -> list[list[Cells]]:
    """Cut a wide table into parts that each start with `first`. No group of columns is cut."""
    parts = [[first]]
    for group in groups:
        width = sum(2 + max(map(len, column)) for column in [*parts[-1], *group])
        if width > WIDTH and len(parts[-1]) > 1:
            parts.append([first])
        parts[-1] += group
    return parts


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


def _aligned(columns: list[Cells]) -> str:
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  " + "  ".join(cells).rstrip() for cells in zip(*padded, strict=True))
