"""What a plot is, and how plots become files in the style and size of a journal's column."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patheffects import Normal
from matplotlib.text import Text
from matplotlib.transforms import Bbox
from numpy.typing import NDArray
from PIL import Image

DOTS_PER_INCH = 300
# Widths and heights in inches.
_PANEL = np.array([3.4, 2.7])
_AXES = np.array([2.66, 1.95])
_INSET = np.array([0.62, 0.4])
_SPARE = np.array([1.0, 0.4])
_PAD = 0.03

_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.labelsize": 9,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
    "axes.titley": 1.0,  # There are no titles, and the search for their place is slow.
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.major.pad": 4.5,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
    "lines.markeredgewidth": 0.7,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "legend.borderpad": 0.0,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.4,
    "legend.handletextpad": 0.4,
}


@dataclass(frozen=True)
class Plot:
    """One pair of axes. The labels are Matplotlib's; `caption` is plain text."""

    name: str
    x_label: str
    y_label: str
    draw: Callable[[Axes], None]
    caption: str = ""
    layer: Callable[[Axes, tuple[str, str]], None] | None = None
    """Draws its best estimator alone, in a colour and marker, to stand beside other couplings."""


def literal(text: str, width: int = 24, lines: int = 3) -> str:
    """A user's words as an axis label: no formula is read in them, and they fit the axis."""
    if len(text) > width * lines:
        text = text[: width * lines - 1] + "…"
    return textwrap.fill(text, width).replace("$", r"\$")


@contextmanager
def drawn(plots: Sequence[Plot], columns: int = 1, dpi: int = DOTS_PER_INCH) -> Iterator[Figure]:
    """These plots as panels, with room to spare around them. No `matplotlibrc` has a say.

    Matplotlib's layout engines would take most of a report's time. So all axes have one size and
    place, and `render` cuts off the spare room that no label has needed.
    """
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(defaults | _STYLE), warnings.catch_warnings():
        # An observable may be named in a script that the font lacks. Its caption shows the name.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        rows = -(-len(plots) // columns)
        size = _PANEL * [columns, rows] + 2 * _SPARE
        figure = Figure(tuple(size), dpi)
        FigureCanvasAgg(figure)
        for number, plot in enumerate(plots):
            corner = _SPARE + _PANEL * [number % columns, rows - 1 - number // columns] + _INSET
            axes = figure.add_axes((*corner / size, *_AXES / size))
            axes.set_xlabel(plot.x_label)
            axes.set_ylabel(plot.y_label)
            plot.draw(axes)
            _add_legend(axes)
        figure.canvas.draw()
        yield figure


def render(plots: Sequence[Plot], columns: int = 1, dpi: int = DOTS_PER_INCH) -> dict[str, bytes]:
    """The figure's files by suffix. The same plots give the same bytes."""
    png, pdf = io.BytesIO(), io.BytesIO()
    with drawn(plots, columns, dpi) as figure:
        canvas: Any = figure.canvas
        pixels = np.asarray(canvas.buffer_rgba())
        ink = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
        (left, right), (top, bottom) = (_extent(ink.any(axis), axis, dpi) for axis in (0, 1))
        picture = Image.fromarray(pixels).crop((left, top, right, bottom)).convert("RGB")
        picture.save(png, "png", dpi=(dpi, dpi), compress_level=2)
        frame = Bbox.from_extents(left, len(ink) - bottom, right, len(ink) - top)
        inches = frame.transformed(figure.dpi_scale_trans.inverted())
        # As outlines, since publishers refuse Type 3 fonts and it is slow to embed others.
        for text in figure.findobj(Text):
            text.set_path_effects([Normal()])
        figure.savefig(pdf, format="pdf", bbox_inches=inches, metadata={"CreationDate": None})
    return {"pdf": pdf.getvalue(), "png": png.getvalue()}


def _extent(ink: NDArray[np.bool_], axis: int, dpi: int) -> tuple[int, int]:
    """The pixels to keep in one direction: the panels, and all that is drawn beyond them."""
    spare, pad = round(_SPARE[axis] * dpi), round(_PAD * dpi)
    used = np.flatnonzero(ink)
    return max(0, min(spare, used[0] - pad)), min(len(ink), max(len(ink) - spare, used[-1] + pad))


def _add_legend(axes: Axes) -> None:
    """Above the axes, where it hides no data. It keeps to the right of a power of ten."""
    handles, names = axes.get_legend_handles_labels()
    if handles:
        longest = max(map(len, names))
        rows = math.ceil(len(names) / (4 if longest < 8 else 3 if longest < 11 else 2))
        columns = math.ceil(len(names) / rows)
        axes.legend(handles, names, loc="lower right", bbox_to_anchor=(1, 1), ncols=columns)
