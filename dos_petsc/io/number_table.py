"""A table of the quark number against imaginary μ, in the units in which it was saved."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import InputError
from dos_petsc.io.text_table import Row, parse_number, read_table

_MU = re.compile(r"theta|mu|θ|μ|µ|angle", re.IGNORECASE)
_ERROR = re.compile(r"err|sigma|σ|std|uncert|delta|Δ|±|^s[de]m?$|^d[ny]", re.IGNORECASE)


@dataclass(frozen=True)
class NumberTable:
    """One entry for each row. Raw series have no `error`."""

    mu: NDArray[np.float64]
    number: NDArray[np.float64]
    error: NDArray[np.float64] | None
    lines: NDArray[Any]
    headings: list[str]
    """Of the columns that were read: the file's, or else such as "column 2"."""


def read_number_table(path: Path, columns: Sequence[str] = (), series: bool = False) -> NumberTable:
    """`columns` are those of μ, the number and its error, by heading or counted from 1."""
    table = read_table(path)
    first = table.rows[0].cells
    named = [cells for cells in table.headings if any(map(_MU.search, cells))]
    names = (named or table.headings or [[""] * len(first)])[-1]
    if columns:
        chosen = [_find(column, table.headings, names) for column in columns]
    else:
        chosen = _evident_columns(names, table.rows, series)
    _check_decimal_marks(table.rows, chosen)
    cells = np.array([[_number(row, column) for column in chosen] for row in table.rows])
    lines = np.array([row.line for row in table.rows])
    own_errors = cells[:, 1, 1] if len(chosen) > 1 else np.full(len(lines), np.nan)
    if len(set(chosen)) != len(chosen) or len(chosen) not in ((2,) if series else (2, 3)):
        wanted = "mu and the number" if series else "mu, the number and its error"
        raise InputError(f"--columns {','.join(columns)}: name the columns of {wanted}, each once")
    if (series or len(chosen) == 3) and np.isfinite(own_errors).any():
        raise InputError(
            f"line {lines[np.isfinite(own_errors)][0]}: the number comes with its error, so "
            + ("leave out --series" if series else "name just two columns with --columns")
        )
    error = None if series else cells[:, 2, 0] if len(chosen) == 3 else own_errors
    if error is not None:
        error = np.where((cells[:, 0, 0] == 0) & np.isnan(error), 0.0, error)
        if np.isnan(error).any():
            raise InputError(
                f"line {lines[np.isnan(error)][0]} has no error. Give it in a third column or as "
                "in 1.23(4); if the rows are raw measurements, give --series"
            )
        if (error < 0).any():
            raise InputError(f"line {lines[error < 0][0]}: the error is negative; check --columns")
    headings = [names[column] or f"column {column + 1}" for column in chosen]
    return NumberTable(cells[:, 0, 0], cells[:, 1, 0], error, lines, headings)


def _evident_columns(names: list[str], rows: list[Row], series: bool) -> list[int]:
    """In the order μ, number, error, unless the headings say otherwise. Never a guess."""
    # A first column with no name among named ones is a data frame's index.
    every = list(range(int(not names[0] and all(names[1:])), len(names)))
    if len(every) > 3:  # Remarks are no candidates.
        every = [
            n
            for n in every
            if _ERROR.search(names[n]) or any(parse_number(row.cells[n]) for row in rows)
        ]
    errors = [n for n in every if _ERROR.search(names[n])]
    angles = [n for n in every if _MU.search(names[n]) and n not in errors]
    if len(every) in ((2,) if series else (2, 3)) and len(errors) <= len(every) - 2:
        mu = angles[0] if len(angles) == 1 else next(n for n in every if n not in errors)
        return [mu, *(n for n in every if n != mu and n not in errors), *errors]
    wanted = "MU,NUMBER" if series else "MU,NUMBER,ERROR"
    raise InputError(f"{_listing(names)}; say which to read with --columns {wanted}")


def _find(column: str, headings: list[list[str]], names: list[str]) -> int:
    column = column.strip()
    if column.isdecimal() and 1 <= int(column) <= len(names):
        return int(column) - 1
    found = {
        n for cells in headings for n, name in enumerate(cells) if name.lower() == column.lower()
    }
    if len(found) != 1:
        raise InputError(f"--columns: {column!r} is not one column. It {_listing(names)}")
    return found.pop()


def _listing(names: list[str]) -> str:
    return f"has {len(names)} columns" + (f", {', '.join(map(repr, names))}" if any(names) else "")


def _number(row: Row, column: int) -> tuple[float, float]:
    """The value and its own error, or NaN for that."""
    cell = row.cells[column]
    value, error = parse_number(cell) or (math.nan, None)
    if not abs(value) + abs(error or 0) < 1e100:
        fix = "correct it, or start the line with # to leave it out"
        if re.search(r"[\d.]\*?[ijI]\)?$", cell):
            fix = "give the imaginary part alone, as a real number"
        raise InputError(f"line {row.line}, column {column + 1}: {cell[:40]!r} is no number; {fix}")
    return value, math.nan if error is None else error


def _check_decimal_marks(rows: list[Row], columns: list[int]) -> None:
    """Beside a 0.5, a 1,234 may be a thousand times what it is beside a 0,5."""
    cells = [
        (row.line, row.cells[n]) for row in rows for n in columns if parse_number(row.cells[n])
    ]
    point, comma = (next((one for one in cells if mark in one[1]), None) for mark in ".,")
    if point and comma:
        raise InputError(
            f"line {point[0]} has {point[1]} and line {comma[0]} has {comma[1]}; use one decimal "
            "mark, and no separator of thousands"
        )
