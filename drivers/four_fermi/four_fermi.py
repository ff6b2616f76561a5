"""The runs and figures of docs/four-fermi.md.

    mpiexec -n 2 ./dos python drivers/four_fermi/four_fermi.py results/four_fermi

Each run gets a folder, and the figures go beside those folders. Give the same command again to
resume it, or with a larger --effort to go on.
"""

import argparse
import json
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from many_flavours import ManyFlavours
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from plain_reweighting import phase_and_number

import dos_petsc as dos
from dos_petsc.io.runfile import Run

DRIVERS = Path(__file__).parent
WORLD = dos.MPI.COMM_WORLD
REWEIGHTING_MU = (0.1, 0.2, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.7)
REWEIGHTING_MEASUREMENTS = 600
TIME_EXTENTS = (6, 4)
FLAVOURS = (4, 8, 16, 32)
FLAVOUR_MEASUREMENTS = 1200
BLUE, RED = "#0072B2", "#D55E00"
MU, SIGMA = r"chemical potential $\mu$", r"condensate $\langle|\bar\sigma|\rangle$"


def thirring(output: Path, effort: float) -> Figure:
    """The density from the canonical sums, and what plain reweighting makes of it."""
    found = run("thirring", output / "thirring", effort)
    sites, scan = found.run.model.spatial_volume, found.table("mu_scan")
    figure = Figure((9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    band(left, scan["mu"], scan["quark_number"], BLUE, "canonical sums", 1 / sites)
    count = max(20, round(effort * REWEIGHTING_MEASUREMENTS))
    label = "plain reweighting"
    for mu, means in zip(REWEIGHTING_MU, reweighted(found.run, output, count), strict=True):
        points(right, mu, means.value[0], means.error[0], RED)
        density = dos.propagate(lambda both: both[1:] / both[0] / sites, means)
        resolved = means.value[0] > 3 * means.error[0]
        if resolved:
            points(left, mu, density.value, density.error, RED, label)
            label = ""
        say(f"mu = {mu}: phase {text(means)}, density {text(density) if resolved else '-'}")
    left.set(xlabel=MU, ylabel=r"density $\langle N\rangle\,/\,V_s$")
    right.set(xlabel=MU, ylabel="average phase of plain reweighting")
    right.axhline(0, color="black", linewidth=0.6)
    left.legend(frameon=False)
    return figure


def reweighted(settings: Run, output: Path, count: int) -> list[dos.Estimates]:
    """The ranks share the values of μ. What they find is kept, since it has no checkpoints."""
    path = output / f"reweighting_{count}.json"
    if not WORLD.bcast(path.exists()):
        rows = {}
        for key in range(WORLD.rank, len(REWEIGHTING_MU), WORLD.size):
            means = phase_and_number(settings, REWEIGHTING_MU[key], key, count)
            rows[key] = [means.value.tolist(), means.covariance.tolist(), means.systematic.tolist()]
        rows = {key: row for part in WORLD.allgather(rows) for key, row in part.items()}
        if WORLD.rank == 0:
            path.write_text(json.dumps([rows[key] for key in sorted(rows)]))
    stored = WORLD.bcast(json.loads(path.read_text()) if WORLD.rank == 0 else None)
    return [dos.Estimates(*map(np.array, row)) for row in stored]


def gross_neveu(output: Path, effort: float) -> Figure:
    """The condensate against N and μ at two temperatures, beside infinitely many flavours."""
    figure = Figure((9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    for extent, colour in zip(TIME_EXTENTS, (BLUE, RED), strict=True):
        found = run("gross_neveu", output / f"gross_neveu_{extent}", effort, extent)
        fixed: Any = found.table("canonical")
        power, scan = found.run.model.species[0].power, found.table("mu_scan")
        limit = ManyFlavours(found.run.lattice.shape, power * fixed["coupling"][0])
        sigma, n = fixed["auxiliary_abs"], np.linspace(0, fixed["n"][-1], 129)
        points(left, fixed["n"], sigma.value, sigma.total_error, colour, f"$N_T$ = {extent}")
        left.plot(n, limit.at_number(n / power), "--", color=colour, linewidth=1)
        band(right, scan["mu"], scan["auxiliary_abs"], colour)
        mu = np.linspace(0, 0.7, 281)
        right.plot(mu, limit.at_mu(mu), "--", color=colour, linewidth=1)
    left.plot([], [], "k--", linewidth=1, label="infinitely many flavours")
    left.set(xlabel="net fermion number $N$", ylabel=SIGMA)
    right.set(xlabel=MU, xlim=(0, mu[-1]))
    left.legend(frameon=False)
    return figure


def flavours(output: Path, effort: float) -> Figure:
    """σ against 1 / flavours at coupling × flavours = 1, and the solution of the gap equation."""
    figure = Figure((4.5, 3.4), layout="constrained")
    axes, shape, mass = figure.subplots(), (8, 8), 0.1
    for power in FLAVOURS:
        tables = {
            "lattice": {"shape": shape},
            "fermions": {"mass": mass, "flavors": power},
            "four_fermi": {"model": "gross-neveu", "coupling": 1 / power},
            "hmc": {"thermalization": 50},
            "ensemble": {"measurements": max(20, round(effort * FLAVOUR_MEASUREMENTS))},
        }
        found = dos.run(tables, output / f"flavours_{power}", report=False)
        sigma, condensate = (
            found.estimates("ensemble", key) for key in ("auxiliary", "condensate")
        )
        points(axes, 1 / power, sigma.value, sigma.total_error, BLUE)
        say(
            f"{power} flavours: sigma {text(sigma)}, from condensate {text(condensate, -1 / power)}"
        )
    (gap,) = ManyFlavours(shape, 1.0, mass).at_mu(np.zeros(1))
    say(f"gap equation: {gap:.4f}")
    axes.axhline(gap, color="black", linestyle="--", linewidth=1, label="gap equation")
    axes.set(xlabel="1 / flavours", ylabel=r"$\langle\sigma\rangle$", xlim=(0, None))
    axes.legend(frameon=False)
    return figure


def run(name: str, folder: Path, effort: float, time_extent: int | None = None) -> dos.Results:
    tables = tomllib.loads((DRIVERS / f"{name}.toml").read_text("utf-8"))
    method, shape = tables["canonical"], tables["lattice"]["shape"]
    method["measurements"] = max(20, round(effort * method["measurements"]))
    shape[-1] = time_extent or shape[-1]
    found = dos.run(tables, folder, report=False)
    for warning in found.analysis.warnings:
        say(f"{folder.name}: {warning}")
    return found


def points(axes: Axes, x: Any, y: Any, errors: Any, colour: str, label: str = "") -> None:
    look: dict[str, Any] = {"fillstyle": "none", "markersize": 4, "capsize": 2, "label": label}
    axes.errorbar(x, y, errors, fmt="o", color=colour, **look)


def band(axes: Axes, x: Any, y: Any, colour: str, label: str = "", scale: float = 1.0) -> None:
    value, error = scale * y.value, scale * y.total_error
    axes.fill_between(x, value - error, value + error, color=colour, alpha=0.3, linewidth=0)
    axes.plot(x, value, color=colour, linewidth=1, label=label)


def text(found: dos.Estimates, scale: float = 1.0) -> str:
    return f"{scale * found.value[0]:.4f} ± {abs(scale) * found.total_error[0]:.4f}"


def say(line: str) -> None:
    if WORLD.rank == 0:
        print(line, flush=True)


def main() -> None:
    parts = {"thirring": thirring, "gross_neveu": gross_neveu, "flavours": flavours}
    parser = argparse.ArgumentParser(description="The study of the four-fermi models.")
    parser.add_argument("output", type=Path)
    parser.add_argument("--only", choices=parts, help="make just this part")
    parser.add_argument("--effort", type=float, default=1.0, help="scales all measurements")
    arguments = parser.parse_args()
    if not 0 < arguments.effort < np.inf:
        parser.error("--effort must be a positive number")
    for name in [arguments.only] if arguments.only else parts:
        figure = parts[name](arguments.output, arguments.effort)
        if WORLD.rank == 0:
            figure.savefig(arguments.output / f"{name}.pdf")
            figure.savefig(arguments.output / f"{name}.png", dpi=110)
            print(arguments.output / f"{name}.png")


if __name__ == "__main__":
    main()
