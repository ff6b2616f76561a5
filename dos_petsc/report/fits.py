"""Each interval's fit: the restricted means against lambda, and its chi squared."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.ticker import MaxNLocator
from scipy import special

from dos_petsc.report import marks, quantities
from dos_petsc.report.findings import Findings
from dos_petsc.report.plot import Plot
from dos_petsc.stats.statistics import Floats

FitRecord = Mapping[str, Any]
_MOST_COLOURS = 16
_NODES, _WEIGHTS = special.roots_legendre(64)


def fits(findings: Findings) -> Iterator[Plot]:
    """The plots of the fits by `ffa`, or by `llr` if it ran alone."""
    diagnostics = findings.analysis.diagnostics
    if found := diagnostics.get("fits") or diagnostics.get("llr_fits"):
        variable = quantities.label("theta" if findings.run.canonical else "x")
        caption = (
            "The mean of each chain from the middle of its interval, in widths, and that "
            "interval's fit. A curve crosses zero near the slope −d ln ρ / dx."
        )
        draw = partial(_means, found, variable)
        yield Plot("fits", r"parameter $\lambda$", r"restricted mean $V(\lambda)$", draw, caption)
        if tested := [fit for fit in found if fit["dof"]]:
            caption = (
                "The quality of each fit. A bar is the scatter that a correct fit has about 1."
            )
            draw = partial(_qualities, tested)
            yield Plot("fit_quality", variable, r"$\chi^2$ / dof", draw, caption)


def fitted_mean(fit: FitRecord, lambdas: Floats) -> Floats:
    """The restricted mean V(λ) = ⟨x⟩ / Δ that a fit gives, in an array like `lambdas`.

    x is the distance from the middle of an interval of width Δ. It has the weight
    exp[(λ − k) x + c x² / 2], with the fit's slope k and curvature c. Gattringer, Mandl and Törek,
    arXiv:1912.05040, have c = 0.
    """
    x = (fit["upper"] - fit["lower"]) * _NODES / 2
    exponents = np.outer(lambdas - fit["slope"], x) + fit["curvature"] * x**2 / 2
    return np.asarray(special.softmax(exponents + np.log(_WEIGHTS), axis=1) @ _NODES / 2)


def _means(found: Sequence[FitRecord], variable: str, axes: Axes) -> None:
    axes.axhline(0, color="black", linewidth=0.4)
    scale = _colour_scale(found)
    size = 1.0 if len(_joined(found, "lambdas")) < 200 else 0.45
    for colour, group in _by_colour(found, scale):
        curves = []
        for fit in group:
            margin = 0.5 / (fit["upper"] - fit["lower"])
            lambdas = np.linspace(min(fit["lambdas"]) - margin, max(fit["lambdas"]) + margin, 40)
            curves += [np.array([lambdas, fitted_mean(fit, lambdas)]), np.full((2, 1), np.nan)]
        axes.plot(*np.hstack(curves), color=colour, linewidth=0.4)
        x, y, error = (_joined(group, key) for key in ("lambdas", "means", "errors"))
        # There may be thousands of error bars, for which `errorbar` is too slow.
        ends = np.column_stack([y - error, y + error, np.nan * y]).ravel()
        axes.plot(np.repeat(x, 3), ends, color=colour, linewidth=0.7 * size)
        axes.plot(x, y, "o", color=colour, markersize=2.6 * size, markeredgewidth=0)
    ticks = MaxNLocator(4)
    axes.figure.colorbar(
        scale, ax=axes, label=variable, ticks=ticks, spacing="proportional"
    ).minorticks_off()


def _qualities(found: Sequence[FitRecord], axes: Axes) -> None:
    lower, upper, chi2, dof = (_joined(found, key) for key in ("lower", "upper", "chi2", "dof"))
    axes.axhline(1, color="black", linewidth=0.6)
    marks.points(axes, (lower + upper) / 2, chi2 / dof, np.sqrt(2 / dof), marks.LOOKS[0])
    axes.set_ylim(bottom=0)


def _joined(found: Sequence[FitRecord], key: str) -> Floats:
    return np.hstack([fit[key] for fit in found]).astype(float)


def _colour_scale(found: Sequence[FitRecord]) -> ScalarMappable:
    """A colour for each interval, or for several neighbours if there are many."""
    starts = np.unique(_joined(found, "lower"))
    starts = starts[:: -(-len(starts) // _MOST_COLOURS)]
    # The end of this map is too pale on white.
    colours = ListedColormap(matplotlib.colormaps["viridis"](np.linspace(0, 0.88, len(starts))))
    return ScalarMappable(
        BoundaryNorm([*starts, _joined(found, "upper").max()], len(starts)), colours
    )


def _by_colour(
    found: Sequence[FitRecord], scale: ScalarMappable
) -> Iterator[tuple[Any, list[FitRecord]]]:
    def colour_of(fit: FitRecord) -> tuple[float, ...]:
        return tuple(scale.to_rgba(np.array([(fit["lower"] + fit["upper"]) / 2]))[0])

    return ((colour, list(group)) for colour, group in groupby(found, colour_of))
