"""Results as HTML tables, for a notebook. It holds no script and no style."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

from dos_petsc.estimates import Estimates, Table
from dos_petsc.io.results.notation import with_error


def heading(title: str, warnings: Sequence[str]) -> str:
    items = "".join(f"<li>Warning: {escape(text)}</li>" for text in warnings)
    return f"<p><b>{escape(title)}</b></p>" + (f"<ul>{items}</ul>" if items else "")


def table(title: str, columns: Table, folded: bool) -> str:
    """Errors in brackets are statistical and systematic, in quadrature."""
    return _grid(title, columns, zip(*map(_cells, columns.values()), strict=True), folded)


def summary(title: str, entries: dict[str, float | Estimates], folded: bool) -> str:
    rows = ([name, *_cells(entry)] for name, entry in entries.items())
    return _grid(title, ["quantity", "value"], rows, folded)


def _grid(title: str, head: Iterable[str], rows: Iterable[Sequence[str]], folded: bool) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return (
        f"<details{'' if folded else ' open'}><summary>{escape(title)}</summary>"
        f"<table><thead>{line('th', head)}</thead><tbody>{body}</tbody></table></details>"
    )


def _cells(column: Any) -> list[str]:
    if isinstance(column, Estimates):
        rows = zip(column.value, column.total_error, column.resolved, strict=True)
        return [with_error(value, error) if known else "unresolved" for value, error, known in rows]
    values = np.atleast_1d(column).tolist()
    return [f"{one:.6g}" if isinstance(one, float) else str(one) for one in values]
