"""The phase transition: Maxwell's areas, the phase diagram, and how chains crossed it."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from numpy.typing import NDArray

from dos_petsc.estimates import Table
from dos_petsc.methods import round_trips
from dos_petsc.report import marks, overlays, physics, quantities
from dos_petsc.report.findings import Findings, estimates, labels
from dos_petsc.report.plot import Plot

_MOST_PANELS = 12
_MOST_HISTORIES = 3
_MOST_POINTS = 600
_DILUTE, _DENSE, _ZERO = marks.LOOKS[2], marks.LOOKS[0], marks.LOOKS[1]


def phase_diagrams(findings: Findings) -> Iterator[Plot]:
    """Against μ, with whatever is resolved there, and against the density where phases coexist."""
    name = findings.coupling_name
    rows = {x: table for x, part in findings.parts.items() if (table := _coexistence(part))}
    zeros = {x: zero for x, part in findings.parts.items() if (zero := _nearest_zero(part))}
    scans = {x: scan for x, part in findings.parts.items() if (scan := _condensate_scan(part))}
    scans = scans if len(scans) > 1 else {}
    if rows or zeros or scans:
        caption = (
            "Maxwell's μ of coexistence, where μ(N) is seen to fall, and as a check the real part "
            "of the resolved Lee–Yang zero nearest to the real axis. A zero alone shows no "
            "transition: a crossover has one too."
        )
        if scans:
            caption += " The shade is the condensate, and is white where that is unresolved."
        draw = partial(_against_mu, findings, rows, zeros, scans)
        yield Plot("phase_diagram_mu", physics.MU_LABEL, quantities.label(name), draw, caption)
    if rows:
        caption = "The densities of the two phases. Between them, in grey, the phases coexist."
        x_label = quantities.label("number_density", findings.run.model.dim)
        draw = partial(_against_density, findings, rows)
        yield Plot("phase_diagram_density", x_label, quantities.label(name), draw, caption)


def maxwell_plots(findings: Findings) -> Iterator[Plot]:
    """μ(N) at each coupling. Of very many couplings, those with coexistence come first."""
    parts = {x: one for x, one in findings.parts.items() if one.shows("chemical_potential", "mu")}
    chosen = overlays.spread([x for x in parts if _coexistence(parts[x])], _MOST_PANELS)
    chosen += overlays.spread([x for x in parts if x not in chosen], _MOST_PANELS - len(chosen))
    for value in sorted(chosen):
        caption = "μ(N), with no fall that gives two coexisting phases."
        if table := _coexistence(parts[value]):
            caption = "μ(N). Its steps cut off the two equal areas at the μ of coexistence."
        draw = partial(_maxwell, parts[value], table)
        plot = Plot("chemical_potential", physics.N_LABEL, r"$\mu(N)$", draw, caption)
        yield overlays.at_coupling(findings, value, plot)


def crossings(findings: Findings) -> Iterator[Plot]:
    """The action of some configurations in time, between the levels that count a round trip."""
    phases, couplings = findings.analysis.diagnostics.get("phases"), findings.run.model.couplings
    if not phases or couplings is None or findings.samples is None:
        return
    histories = round_trips.histories(findings.samples)
    # Per unit of its coefficients, so that Wilson's action is the plaquette.
    unit = sum(coefficient for _, coefficient in couplings.terms)
    name = couplings.observables[0]
    y_label = quantities.label(name) if len(couplings.terms) == 1 else "mean loop in the action"
    trips = findings.analysis.summaries["sampling"]["round_trips"]
    shown = [
        histories[int(i)] / unit for i in overlays.spread(range(len(histories)), _MOST_HISTORIES)
    ]
    where = f"{quantities.symbol(couplings.name)} = {phases[couplings.name]:.6g}"
    levels = "two peaks" if phases["two_peaks"] else "two halves of the one peak"
    caption = (
        f"{len(shown)} of {len(histories)} configurations, followed through their exchanges. The "
        f"lines mark the {levels} of the action at {where}. Round trips of all: {trips}."
    )
    draw = partial(_histories, shown, np.array([phases["low"], phases["high"]]) / unit)
    yield Plot("round_trips", "measurement", y_label, draw, caption)


def _coexistence(part: Findings) -> Table:
    """The row of the best estimator that has one at this coupling."""
    return next(iter(part.measured("coexistence").values()), {})


def _nearest_zero(part: Findings) -> tuple[float, float] | None:
    """Re μ and its error."""
    for table in part.measured("lee_yang").values():
        real, imaginary = estimates(table, "mu_re"), estimates(table, "mu_im")
        if real.resolved.any():
            # Of zeros that are equally near, as at the end of the strip, the first.
            row = int(np.nanargmin(imaginary.value.round(9)))
            return real.value[row], real.total_error[row]
    return None


def _condensate_scan(part: Findings) -> Table:
    """The condensate against μ, of the best estimator that resolves it beyond μ = 0."""
    tables = part.measured("mu_scan", "condensate").values()
    return next((one for one in tables if estimates(one, "condensate").resolved[1:].any()), {})


def _column(rows: dict[float, Table], name: str) -> NDArray[np.float64]:
    """The values and their errors, shaped (2, couplings)."""
    found = [estimates(table, name) for table in rows.values()]
    return np.array([[one.value[0], one.total_error[0]] for one in found]).reshape(-1, 2).T


def _against_mu(
    findings: Findings,
    rows: dict[float, Table],
    zeros: dict[float, Any],
    scans: dict[float, Table],
    axes: Axes,
) -> None:
    if scans:
        _shade(findings, scans, axes)
    mu, error = _column(rows, "mu")
    axes.plot(mu, list(rows), color=_DENSE[0], linewidth=0.6)
    marks.points(axes, mu, list(rows), None, _DENSE, "Maxwell", error)
    real, error = np.reshape(list(zeros.values()), (-1, 2)).T
    marks.points(axes, real, list(zeros), None, _ZERO, "Lee–Yang", error)
    _span_couplings(findings, axes)


def _shade(findings: Findings, scans: dict[float, Table], axes: Axes) -> None:
    """A strip for each coupling, up to halfway to its neighbours. Each has its own grid of μ."""
    walls = marks.cell_edges(np.array(list(findings.parts)))
    columns = {x: estimates(table, "condensate") for x, table in scans.items()}
    values = {x: column.only(column.resolved).value for x, column in columns.items()}
    every = np.concatenate(list(values.values()))
    # The pale end of the map would pass for unresolved, and the dark one would hide the markers.
    colours = ListedColormap(matplotlib.colormaps["Blues"](np.linspace(0.7, 0.12, 64)))
    style: dict[str, Any] = {"cmap": colours, "norm": Normalize(np.nanmin(every), np.nanmax(every))}
    for place, coupling in enumerate(findings.parts):
        if coupling in scans:
            last = np.flatnonzero(columns[coupling].resolved)[-1] + 1
            mu, value = labels(scans[coupling])[:last], values[coupling][:last]
            cells = (value[1:] + value[:-1]) / 2
            strip = axes.pcolormesh(mu, walls[place : place + 2], cells[None], zorder=0, **style)
    axes.figure.colorbar(strip, ax=axes, label=quantities.label("condensate"))
    axes.locator_params(axis="y", prune="lower")  # A label in the corner would meet that of μ = 0.


def _against_density(findings: Findings, rows: dict[float, Table], axes: Axes) -> None:
    (low, low_error), (high, high_error) = (_column(rows, f"density_{x}") for x in ("low", "high"))
    axes.fill_betweenx(list(rows), low, high, color="0.9", linewidth=1)
    marks.points(axes, low, list(rows), None, _DILUTE, "dilute", low_error)
    marks.points(axes, high, list(rows), None, _DENSE, "dense", high_error)
    _span_couplings(findings, axes)


def _span_couplings(findings: Findings, axes: Axes) -> None:
    axes.update_datalim([(0.0, value) for value in findings.parts])
    axes.autoscale_view()
    axes.set_xlim(left=0)


def _maxwell(part: Findings, row: Table, axes: Axes) -> None:
    physics.against_n(part, "chemical_potential", "mu", axes)
    if not row:
        return
    mu, low, high = (estimates(row, name) for name in ("mu", "n_low", "n_high"))
    table = part.measured("chemical_potential")[next(iter(part.measured("coexistence")))]
    n, step, steps = labels(table), physics.n_step(part), estimates(table, "mu").value
    ends = np.column_stack([n - step / 2, n + step / 2]).ravel()
    inside = np.where((low.value < n) & (n < high.value), steps, np.nan)
    for clipped, look in ((np.maximum, _DENSE), (np.minimum, _DILUTE)):
        heights = np.repeat(clipped(inside, mu.value), 2)
        axes.fill_between(ends, heights, mu.value[0], color=look[0], alpha=0.3, linewidth=0)
    line = [low.value[0], high.value[0]], [mu.value[0]] * 2
    axes.plot(*line, color="black", linewidth=0.7, marker="|", label="Maxwell")
    # Further on, μ(N) rises so far that the areas would be slivers.
    end = 1.15 * high.value[0] + 2 * step
    errors = estimates(table, "mu").total_error
    reached = np.append([steps - errors, steps + errors], mu.value)[np.append([n < end] * 2, True)]
    bottom, top = np.nanmin(reached), np.nanmax(reached)
    if top > bottom:
        axes.set_ylim(bottom - 0.07 * (top - bottom), top + 0.07 * (top - bottom))
    axes.set_xlim(0, min(end, n[-1] + step))
    marks.whole_ticks(axes, step)


def _histories(shown: list[NDArray[np.float64]], levels: NDArray[np.float64], axes: Axes) -> None:
    for values, (colour, _) in zip(shown, marks.LOOKS, strict=False):
        rows = np.arange(0, len(values), -(-len(values) // _MOST_POINTS))
        axes.plot(rows + 1, values[rows], color=colour, linewidth=0.4)
    for level in levels[np.isfinite(levels)]:
        axes.axhline(level, color="black", linewidth=0.6, linestyle="--")
    marks.whole_ticks(axes)
