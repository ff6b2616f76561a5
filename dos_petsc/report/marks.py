"""How estimates, closed forms and unresolved ranges look. Every error drawn is the total one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, MultipleLocator
from numpy.typing import ArrayLike, NDArray

from dos_petsc.estimates import Estimates, Table
from dos_petsc.report.findings import estimates, labels

# Okabe and Ito's colours, which colour-blind readers tell apart; the markers serve in grey print.
LOOKS = [
    ("#D55E00", "o"),
    ("#009E73", "^"),
    ("#0072B2", "s"),
    ("#CC79A7", "v"),
    ("#E69F00", "D"),
    ("#56B4E9", "P"),
]
_ESTIMATORS = ["ffa", "number", "spectral", "llr", "histogram"]
_CROWD = 40  # points, beyond which markers shrink

Look = tuple[str, str]


def look_of(estimator: str) -> Look:
    """An estimator has the same colour and marker in every figure."""
    return LOOKS[_ESTIMATORS.index(estimator) if estimator in _ESTIMATORS else -1]


def points(
    axes: Axes,
    x: ArrayLike,
    y: ArrayLike,
    error: ArrayLike | None,
    look: Look,
    label: str | None = None,
    x_error: ArrayLike | None = None,
) -> None:
    """Open markers, through which a small error bar still shows. NaN leaves a gap."""
    if not np.isfinite(y).any():
        return
    size = 3.5 if np.size(x) <= _CROWD else 2.2
    style: dict[str, Any] = {"color": look[0], "marker": look[1], "markerfacecolor": "none"}
    style |= {"markersize": size, "capsize": size / 2.5, "elinewidth": 0.7, "linestyle": "none"}
    axes.errorbar(x, y, error, x_error, label=label, **style)


def estimated(
    axes: Axes, x: ArrayLike, column: Estimates, look: Look, label: str | None = None
) -> None:
    """The resolved rows of a column, as points."""
    shown = column.only(column.resolved)
    points(axes, x, shown.value, shown.total_error, look, label)


def band(axes: Axes, x: ArrayLike, column: Estimates, look: Look, label: str | None) -> None:
    """The resolved rows of a column, as a line within its error."""
    shown = column.only(column.resolved)
    if shown.resolved.any():
        low, high = shown.value - shown.total_error, shown.value + shown.total_error
        axes.fill_between(np.asarray(x), low, high, color=look[0], alpha=0.25, linewidth=0)
        axes.plot(x, shown.value, color=look[0], linewidth=0.8, label=label)


def exact(axes: Axes, table: Table, column: str, discrete: bool = False) -> None:
    """The closed form, if there is one: a line, with dots where only those points have meaning."""
    if column in table:
        x, y = labels(table), estimates(table, column).value
        marker = "." if discrete or len(x) == 1 else ""
        axes.plot(x, y, color="black", linewidth=0.6, marker=marker, markersize=2.5, label="exact")


def cell_edges(x: NDArray[np.float64]) -> NDArray[np.float64]:
    """Halfway between rising points, and as far beyond the first and the last."""
    gaps = np.diff(x) if len(x) > 1 else np.array([abs(x[0]) / 5 or 1.0])
    return np.concatenate([[x[0] - gaps[0] / 2], (x[1:] + x[:-1]) / 2, [x[-1] + gaps[-1] / 2]])


def unresolved(axes: Axes, tables: list[Table], column: str) -> None:
    """Shade the rows that none of these tables resolves, up to halfway to their neighbours."""
    if not tables:
        return
    x = np.unique(np.concatenate([labels(table) for table in tables]))
    known = np.zeros(len(x), bool)
    for table in tables:
        # The tables may have different grids: between two resolved rows all is resolved.
        order = np.argsort(labels(table))
        flags = estimates(table, column).resolved[order]
        known |= np.interp(x, labels(table)[order], flags, left=0, right=0) == 1
    walls = cell_edges(x)
    spans = walls[np.flatnonzero(np.diff(~known, prepend=False, append=False))].reshape(-1, 2)
    if known.any() and not known[-1] and axes.dataLim.x1 <= spans[-1, 0]:
        # Nothing is drawn in the last range, which must not squeeze the points into a corner.
        spans[-1, 1] = min(spans[-1, 1], spans[-1, 0] + (spans[-1, 0] - walls[0]) / 3)
    for number, (start, stop) in enumerate(spans):
        label = None if number else "unresolved"
        axes.axvspan(start, stop, color="0.9", linewidth=0, zorder=0, label=label)


def offset_x(table: Table, place: int) -> NDArray[np.float64]:
    """The x of an estimator's markers. All but the first (`place` 0) are offset, to be seen."""
    x = labels(table)
    if len(x) < 2:
        return x
    distance = min(np.ptp(x) / 70, np.abs(np.diff(x)).min() / 6)
    return np.asarray(x + distance * ((place + 1) // 2) * (-1) ** (place + 1))


def side_by_side(axes: Axes, tables: Mapping[str, Table], column: str) -> None:
    """Draw this column of each estimator, and shade the rows that none resolves."""
    for place, (name, table) in enumerate(tables.items()):
        estimated(axes, offset_x(table, place), estimates(table, column), look_of(name), name)
    unresolved(axes, list(tables.values()), column)


def joined(axes: Axes, table: Table, column: str, look: Look) -> None:
    """Points with a thin line through them, which keeps those of one coupling together."""
    shown = estimates(table, column)
    estimated(axes, labels(table), shown, look)
    axes.plot(labels(table), shown.only(shown.resolved).value, color=look[0], linewidth=0.4)


def whole_ticks(axes: Axes, step: int = 1) -> None:
    """Put the ticks of x on multiples of `step`."""
    low, high = np.array(axes.get_xlim()) / step
    if high - low < 2:
        axes.set_xlim(step * (low - 0.5), step * (high + 0.5))
    locator = MaxNLocator(7, steps=[1, 2, 5, 10])
    spacing = np.diff(locator.tick_values(low, high))[0]
    axes.xaxis.set_major_locator(MultipleLocator(step * max(1, round(spacing))))
