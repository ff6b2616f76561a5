"""The results at several couplings in one figure, each in its colour and by its best estimator."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, to_hex

from dos_petsc.report import marks, quantities
from dos_petsc.report.findings import Findings
from dos_petsc.report.plot import Plot

MOST_COUPLINGS = 10


def spread(values: Sequence[float], most: int) -> list[float]:
    """At most so many, from the first to the last."""
    places = np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)
    return [values[place] for place in places]


def at_some(
    findings: Findings, plots: Callable[[Findings], Iterator[Plot]], most: int
) -> Iterator[Plot]:
    """The plots of a run at one coupling, for some of the couplings that have any."""
    every = {value: found for value, part in findings.parts.items() if (found := list(plots(part)))}
    for value in spread(list(every), most):
        yield from (at_coupling(findings, value, plot) for plot in every[value])


def at_coupling(findings: Findings, value: float, plot: Plot) -> Plot:
    """The plot under a name and a caption that give its coupling."""
    name = findings.coupling_name
    digits = np.format_float_positional(value, trim="-").replace(".", "p")
    caption = f"{quantities.symbol(name)} = {value:.10g}. {plot.caption}"
    return replace(plot, name=f"{plot.name}_{name}_{digits}", caption=caption)


def overlaid(findings: Findings, plots: Callable[[Findings], Iterator[Plot]]) -> Iterator[Plot]:
    """Each plot that any coupling has, with the `layer` of all that have it."""
    layers: dict[str, dict[float, Plot]] = {}
    for value, part in findings.parts.items():
        for plot in plots(part):
            if plot.layer is not None:
                layers.setdefault(plot.name, {})[value] = plot
    for found in layers.values():
        shown = {value: found[value] for value in spread(list(found), MOST_COUPLINGS)}
        first = next(iter(shown.values()))
        caption = first.caption
        if len(shown) < len(found):
            caption += f" It shows {len(shown)} of the {len(found)} couplings."
        yield replace(first, draw=partial(_draw, findings, shown), caption=caption)


def _colours(findings: Findings, values: Sequence[float], axes: Axes) -> Mapping[float, marks.Look]:
    """A look for each of these couplings, which a bar beside the axes explains."""
    # The end of this map is too pale on white.
    shades = matplotlib.colormaps["viridis"](np.linspace(0, 0.88, len(values)))
    edges = np.arange(len(values) + 1) - 0.5
    scale = ScalarMappable(BoundaryNorm(edges, len(values)), ListedColormap(shades))
    bar = axes.figure.colorbar(scale, ax=axes, label=quantities.label(findings.coupling_name))
    bar.set_ticks(range(len(values)), labels=[f"{value:.6g}" for value in values])
    bar.minorticks_off()
    bar.ax.tick_params(length=0)
    return {value: (to_hex(shade), "o") for value, shade in zip(values, shades, strict=True)}


def _draw(findings: Findings, plots: Mapping[float, Plot], axes: Axes) -> None:
    # If the bar can hold all couplings, each has the same colour in every figure.
    every = findings.parts if len(findings.parts) <= MOST_COUPLINGS else plots
    looks = _colours(findings, list(every), axes)
    for value, plot in plots.items():
        assert plot.layer is not None
        axes.set_autoscalex_on(True)  # A coupling with few points must not fix the range.
        plot.layer(axes, looks[value])
