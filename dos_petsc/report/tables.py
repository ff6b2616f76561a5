"""The numbers of the page, as tables."""

from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from dos_petsc.estimates import Estimates, Table
from dos_petsc.io.results.notation import with_error
from dos_petsc.methods.canonical.compare import reach
from dos_petsc.report.findings import Findings, labels
from dos_petsc.report.markup import grid, styled


def results(caption: str, table: Table, exact: Table) -> Element:
    """One estimator's table, with each exact column beside ours."""
    first, *names = table
    keys = labels(table)
    exact_row = {key: row for row, key in enumerate(labels(exact))} if exact else {}
    measured = [one.resolved for one in table.values() if isinstance(one, Estimates)]
    count = len(keys)
    if first == "n" and measured:  # The rows after the last resolved one become one row.
        count = min(count, max(np.flatnonzero(np.any(measured, axis=0)), default=-1) + 2)
        count = count if count == len(keys) else count - 1
    head, columns = [first], [[_cell(table[first], row) for row in range(count)]]
    for name in names:
        head.append(name)
        columns.append([_cell(table[name], row) for row in range(count)])
        if name in exact and exact is not table and name != "free_energy":
            head.append("exact")
            rows = [exact_row.get(key) for key in keys[:count]]
            columns.append(["" if row is None else _exact(exact[name], row) for row in rows])
    lines: list[Any] = list(zip(*columns, strict=True))
    if count < len(keys):
        rest = f"{keys[count]:g} to {keys[-1]:g}"
        lines.append([rest, *("" if name == "exact" else _unresolved() for name in head[1:])])
    return grid(caption, head, lines)


def summary(findings: Findings, section: str, caption: str) -> Iterator[Element]:
    """A section of single numbers, if the run has it."""
    exact = findings.exact.summaries.get(section, {})
    rows = [
        [name, _cell(value), *([_exact(exact[name])] if name in exact else [""] if exact else [])]
        for name, value in findings.analysis.summaries.get(section, {}).items()
    ]
    if rows:
        yield grid(caption, ["quantity", "value", "exact"][: len(rows[0])], rows)


def reaches(findings: Findings) -> Iterator[Element]:
    """The N up to which each estimator has all Z_N to 1%, to 10%, and resolved at all."""
    rows = []
    for value, part in (findings.parts or {np.nan: findings}).items():
        for name, table in part.measured("canonical").items():
            found = [reach(table, precision)[0] for precision in (0.01, 0.1, np.inf)]
            cells = [str(n) if n >= 0 else "none" for n in found]
            coupling = [f"{value:.10g}"] if findings.parts else []
            rows.append([*coupling, name, *cells, _obstacle(part, name, table)])
    if rows:
        head = ["estimator", "Z_N to 1%", "to 10%", "resolved", "stopped by"]
        head = [findings.coupling_name, *head] if findings.parts else head
        yield grid("The largest N that each estimator reaches", head, rows)


def _obstacle(findings: Findings, estimator: str, table: Table) -> str:
    """What ends the table. A Z_N that is negative or zero, or a gap before its end, does not."""
    if reach(table)[0] == labels(table)[-1]:
        return "its last row"
    own = (
        x
        for x in findings.analysis.unresolved
        if (x.section, x.estimator) == ("canonical", estimator)
    )
    causes = [one.cause for one in own if one.cause not in ("negative", "zero")]
    return causes[-1] if causes else "nothing"


def fits(found: list[dict[str, Any]]) -> Element:
    """Each interval's fit."""
    rows = [
        [
            *(f"{fit[key]:.4g}" for key in ("lower", "upper", "slope", "curvature")),
            f"{fit['chi2']:.1f} / {fit['dof']}",
        ]
        for fit in found
    ]
    return grid("", ["from", "to", "slope k", "curvature", "χ² / dof"], rows)


def settings(caption: str, tables: Mapping[str, Any]) -> Element:
    """Nested tables, such as those of a run file, as keys and values."""
    return styled("div", "settings", grid(caption, [], _flat(tables)))


def _flat(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in tables.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        elif key == "quarks" and isinstance(value, list | tuple):  # by the names that --set takes
            for quark in value:
                own = {name: one for name, one in quark.items() if name != "name"}
                yield from _flat(own, f"{prefix}{key}.{quark['name']}.")
        else:
            yield f"{prefix}{key}", str(value)


def _cell(column: Any, row: int = 0) -> Element | str:
    if isinstance(column, Estimates):
        if not column.resolved[row]:
            return _unresolved()
        return with_error(column.value[row], column.total_error[row])
    value = np.atleast_1d(column)[row]
    if isinstance(value, np.floating):
        return f"{value:.6g}" if np.isfinite(value) else _unresolved()
    return str(value)


def _exact(column: Any, row: int = 0) -> Element:
    return styled("span", "exact", _cell(column, row))


def _unresolved() -> Element:
    return styled("span", "unresolved", "unresolved")
