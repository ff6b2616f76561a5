"""Tables that hold the rows of several couplings in turn: joining them, and taking them apart.

Such a table has the coupling as its first column. Without that column, the rows of one coupling
are a table like that of a run at this coupling alone.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.estimates import Analysis, Estimates, Table
from dos_petsc.model.couplings import Couplings


def split_table(table: Table, name: str) -> dict[float, Table]:
    """The rows of each coupling, without the column `name`. Empty if there is no such column."""
    labels = np.asarray(table.get(name, ()))
    return {
        value: {key: _rows(one, labels == value) for key, one in table.items() if key != name}
        for value in dict.fromkeys(labels.tolist())
    }


def split_tables(analysis: Analysis, name: str) -> dict[float, Analysis]:
    """For each coupling in turn, an analysis that holds its tables and names the best estimator."""
    parts: dict[float, Analysis] = {}
    for section, tables in analysis.tables.items():
        for estimator, table in tables.items():
            for value, rows in split_table(table, name).items():
                part = parts.setdefault(value, Analysis(best=analysis.best))
                part.tables.setdefault(section, {})[estimator] = rows
    for value, part in parts.items():
        part.unresolved = [one for one in analysis.unresolved if one.coupling == value]
    return parts


def join_analyses(parts: Mapping[float, Analysis], couplings: Couplings) -> Analysis:
    """The tables of each coupling in turn. Each warning says at which couplings it holds."""
    places: dict[str, list[float]] = {}
    for value, part in parts.items():
        for text in part.warnings:
            places.setdefault(text, []).append(value)
    warnings = [f"at {couplings.text(*values)}: {text}" for text, values in places.items()]
    reasons = [one._replace(coupling=x) for x, part in parts.items() for one in part.unresolved]
    return Analysis(join_tables(parts, couplings.name), warnings=warnings, unresolved=reasons)


def reasons_by_coupling(
    analysis: Analysis, couplings: Couplings, section: str, estimator: str
) -> list[str]:
    """The lines that go under a table with the rows of all couplings."""
    places: dict[str, list[float]] = {}
    for one in analysis.unresolved:
        if (one.section, one.estimator) == (section, estimator) and one.coupling is not None:
            places.setdefault(one.message, []).append(one.coupling)
    return [f"At {couplings.text(*values)}: {text}" for text, values in places.items()]


def join_tables(parts: Mapping[float, Analysis], name: str) -> dict[str, dict[str, Table]]:
    """The inverse of `split_tables`. The covariance between two couplings is unknown, and NaN."""
    found: dict[str, dict[str, dict[float, Table]]] = {}
    for value, part in parts.items():
        for section, tables in part.tables.items():
            for estimator, table in tables.items():
                found.setdefault(section, {}).setdefault(estimator, {})[value] = table
    return {
        section: {estimator: join_table(one, name) for estimator, one in tables.items()}
        for section, tables in found.items()
    }


def join_table(tables: Mapping[float, Table], name: str) -> Table:
    """The rows of each coupling in turn. An estimate that only some of them have is unresolved."""
    lengths = [_length(table) for table in tables.values()]
    joined: Table = {name: np.repeat(np.array(list(tables), float), lengths)}
    for key in dict.fromkeys(key for table in tables.values() for key in table):
        columns = [
            table.get(key, Estimates.independent(np.full(length, np.nan)))
            for table, length in zip(tables.values(), lengths, strict=True)
            if length or key in table
        ]
        plain = [one for one in columns if not isinstance(one, Estimates)]
        estimates = [one for one in columns if isinstance(one, Estimates)]
        joined[key] = np.concatenate(plain) if plain else _joined(estimates)
    return joined


def _length(table: Table) -> int:
    return len(np.asarray(next(iter(table.values()), ())))


def _rows(column: NDArray[Any] | Estimates, keep: NDArray[np.bool_]) -> NDArray[Any] | Estimates:
    if not isinstance(column, Estimates):
        return column[keep]
    covariance = column.covariance[np.ix_(keep, keep)]
    return Estimates(column.value[keep], covariance, column.systematic[keep])


def _joined(parts: Sequence[Estimates]) -> Estimates:
    value = np.concatenate([part.value for part in parts])
    covariance = np.full((len(value), len(value)), np.nan)
    start = 0
    for part in parts:
        block = slice(start, start + len(part.value))
        covariance[block, block], start = part.covariance, block.stop
    return Estimates(value, covariance, np.concatenate([part.systematic for part in parts]))
