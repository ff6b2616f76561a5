"""The runs and figures of docs/study.md, and the README's figure.

    mpiexec -n 2 ./dos python drivers/staggered/study.py 4d results/study

Each run gets a folder with its own report, and the figures go beside those folders. Give the same
command again to resume it, or with a larger --effort to go on.
"""

import argparse
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import dos_petsc as dos

DRIVERS = Path(__file__).parent
SCAN_BETAS = (4.8, 5.0, 5.1, 5.2, 5.4)
SCAN_MEASUREMENTS = 600
LOOKS = [("#0072B2", "s"), ("#D55E00", "o"), ("#009E73", "^")]
N, THETA, MU = "net quark number $N$", r"angle $\theta$", r"chemical potential $\mu$"
CONDENSATE = r"condensate $\langle\bar\psi\psi\rangle$"
PANELS = [  # section, column, and the labels of the axes
    ("density", "ln_rho", THETA, r"$\ln\,[\rho(\theta)\,/\,\rho(0)]$"),
    ("canonical", "ln_z", N, r"$\ln\,(Z_N\,/\,Z_0)$"),
    ("canonical", "condensate", N, CONDENSATE),
    ("chemical_potential", "mu", N, r"$\mu(N)$"),
    ("mu_scan", "quark_number", MU, r"quark number $\langle N\rangle$"),
    ("mu_scan", "condensate", MU, CONDENSATE),
]

Curves = dict[str, tuple[dos.Results, str]]
"""By its name in the legend: a run, and which of its estimators to draw."""


def paper(output: Path, effort: float) -> dict[str, Figure]:
    """Free quarks on 16 × 16 beside their closed form."""
    ours, exact = run("paper", output, effort), dos.solve_exactly(DRIVERS / "paper.toml")
    return {"paper": compare({"exact": (exact, "exact"), "FFA": (ours, "ffa")}, PANELS[:3])}


def two_dimensions(output: Path, effort: float) -> dict[str, Figure]:
    """One run, and all its estimators."""
    found = run("study_2d", output, effort)
    curves = {name: (found, name) for name in ("spectral", "ffa", "number")}
    return {"study_2d": compare(curves, PANELS)}


def four_dimensions(output: Path, effort: float) -> dict[str, Figure]:
    """A run on each side of the transition, and a scan at mu = 0 that shows where it is."""
    sides = [run(f"study_4d_{side}", output, effort) for side in ("confined", "deconfined")]
    curves = {rf"$\beta$ = {side.run.gauge.beta}": (side, "spectral") for side in sides}
    tables = sides[0].run.as_dict()
    del tables["canonical"]
    tables["ensemble"] = {"measurements": max(2, round(effort * SCAN_MEASUREMENTS))}
    scan = [
        dos.run(tables, output / f"scan_{beta}", overrides=[f"gauge.beta={beta}"], report=False)
        for beta in SCAN_BETAS
    ]
    names = {
        "polyakov_loop_abs": "|Polyakov loop|",
        "condensate": CONDENSATE,
        "plaquette": "plaquette",
    }
    transition, panels = grid([(r"coupling $\beta$", label) for label in names.values()])
    for name, axes in zip(names, panels, strict=True):
        means = [one.estimates("ensemble", name) for one in scan]
        values, errors = [m.value[0] for m in means], [m.total_error[0] for m in means]
        axes.errorbar(SCAN_BETAS, values, errors, fmt="ko", fillstyle="none", capsize=2)
        for side, (colour, _) in zip(sides, LOOKS, strict=False):
            axes.axvline(float(np.mean(side.run.gauge.beta)), color=colour, linestyle=":", zorder=0)
    for one in scan:
        say(f"scan at beta = {one.run.gauge.beta}", one)
    return {"study_4d_transition": transition, "study_4d": compare(curves, PANELS)}


def run(name: str, output: Path, effort: float) -> dos.Results:
    """One of the run files beside this program, with its measurements scaled."""
    tables = tomllib.loads((DRIVERS / f"{name}.toml").read_text("utf-8"))
    tables["canonical"]["measurements"] = max(
        2, round(effort * tables["canonical"]["measurements"])
    )
    if effort > 1:  # A longer run resolves more.
        tables["canonical"]["max_n"] = max(tables["canonical"]["max_n"], 24)
    results = dos.run(tables, output / name)
    say(str(output / name / "report.html"), results)
    return results


def say(title: str, results: dos.Results) -> None:
    if dos.MPI.COMM_WORLD.rank == 0:
        print(title, *(f"  warning: {text}" for text in results.warnings), sep="\n", flush=True)


def grid(labels: list[tuple[str, str]]) -> tuple[Figure, list[Axes]]:
    rows = len(labels) // 3
    figure = Figure((10, 2.9 * rows), layout="constrained")
    return figure, [
        figure.add_subplot(rows, 3, number, xlabel=x, ylabel=y)
        for number, (x, y) in enumerate(labels, start=1)
    ]


def compare(curves: Curves, panels: list[tuple[str, str, str, str]]) -> Figure:
    """The same columns of several results. What is unresolved is NaN, and leaves a gap."""
    figure, every = grid([(x, y) for _, _, x, y in panels])
    for (section, column, x_label, _), axes in zip(panels, every, strict=True):
        for (label, (results, estimator)), (colour, marker) in zip(
            curves.items(), LOOKS, strict=False
        ):
            if estimator not in results.analysis.tables.get(section, {}):
                continue
            x: Any = next(iter(results.table(section, estimator).values()))
            y = results.estimates(section, column, estimator)
            if estimator == "exact":
                axes.plot(x, y.value, color="black", linewidth=0.8, label=label)
            elif section == "mu_scan":
                low, high = y.value - y.total_error, y.value + y.total_error
                axes.fill_between(x, low, high, color=colour, alpha=0.3, linewidth=0)
                axes.plot(x, y.value, color=colour, linewidth=1)
            else:
                look: dict[str, Any] = {"color": colour, "fillstyle": "none", "markersize": 4.5}
                axes.errorbar(x, y.value, y.total_error, fmt=marker, capsize=2, label=label, **look)
        if x_label == N:
            axes.set_xticks(np.arange(0, axes.get_xlim()[1], 3))
    every[0].legend(frameon=False)
    return figure


def main() -> None:
    studies = {"paper": paper, "2d": two_dimensions, "4d": four_dimensions}
    parser = argparse.ArgumentParser(description="Make the runs and the figures of one study.")
    parser.add_argument("study", choices=studies)
    parser.add_argument("output", type=Path)
    parser.add_argument("--effort", type=float, default=1.0, help="scales all measurements")
    arguments = parser.parse_args()
    if not 0 < arguments.effort < np.inf:
        parser.error("--effort must be a positive number")

    figures = studies[arguments.study](arguments.output, arguments.effort)
    if dos.MPI.COMM_WORLD.rank == 0:
        for name, figure in figures.items():
            figure.savefig(arguments.output / f"{name}.pdf")
            figure.savefig(arguments.output / f"{name}.png", dpi=120)
            print(arguments.output / f"{name}.png")


if __name__ == "__main__":
    main()
