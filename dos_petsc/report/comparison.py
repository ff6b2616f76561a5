"""The estimators side by side: how precise each is, and whether they agree."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from dos_petsc.estimates import Table
from dos_petsc.report import marks, physics
from dos_petsc.report.findings import Findings, estimates, labels
from dos_petsc.report.plot import Plot

_ROUNDING = 1e-10  # of ln Z_N; an estimator that is exact has no other error


def comparisons(findings: Findings) -> Iterator[Plot]:
    """The errors of ln Z_N, and its deviations from the closed form or the best estimator."""
    tables = findings.measured("canonical")
    if not any(estimates(table, "ln_z").resolved[1:].any() for table in tables.values()):
        return
    caption = "The total error of ln(Z_N / Z_0). Each line ends at the last N that is resolved."
    draw = partial(_errors, findings)
    yield Plot("estimators_error", physics.N_LABEL, r"error of $\ln\,(Z_N\,/\,Z_0)$", draw, caption)
    name, reference = "exact", findings.closed_form("canonical")
    remark = ""
    if not reference:
        name = next(iter(tables))
        reference = tables.pop(name)
        remark = " Estimators that share chains are correlated, and scatter by less than one."
    if any(estimates(table, "ln_z").resolved[1:].any() for table in tables.values()):
        caption = f"ln(Z_N / Z_0) less its {name} value, in units of their combined error.{remark}"
        draw = partial(_pulls, findings, tables, reference)
        y_label = rf"($\ln\,Z_N$ − {name}) / error"
        yield Plot("estimators_deviation", physics.N_LABEL, y_label, draw, caption)


def _errors(findings: Findings, axes: Axes) -> None:
    tables = findings.measured("canonical")
    for name, table in tables.items():
        ln_z = estimates(table, "ln_z")
        shown = ln_z.resolved & (labels(table) > 0)
        if shown.any():
            colour, marker = marks.look_of(name)
            errors = np.maximum(ln_z.total_error[shown], np.finfo(float).eps)
            axes.plot(labels(table)[shown], errors, color=colour, marker=marker, label=name)
    axes.set_yscale("log")
    low, high = np.log10(axes.get_ylim())
    axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
    axes.yaxis.set_minor_locator(NullLocator())
    marks.unresolved(axes, list(tables.values()), "ln_z")
    marks.whole_ticks(axes, physics.n_step(findings))


def _pulls(findings: Findings, tables: dict[str, Table], reference: Table, axes: Axes) -> None:
    axes.axhline(0, color="black", linewidth=0.6)
    theirs = estimates(reference, "ln_z")
    for place, (name, table) in enumerate(tables.items()):
        ours = estimates(table, "ln_z")
        error = np.hypot(ours.total_error, theirs.total_error) + _ROUNDING * (1 + abs(ours.value))
        x = marks.offset_x(table, place)
        pulls = (ours.value - theirs.value) / error
        marks.points(axes, x[1:], pulls[1:], 1.0, marks.look_of(name), name)
    marks.unresolved(axes, list(tables.values()), "ln_z")
    limit = max(3.0, *np.abs(axes.get_ylim()))
    axes.set_ylim(-limit, limit)
    marks.whole_ticks(axes, physics.n_step(findings))
