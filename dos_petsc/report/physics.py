"""The plots of results. Each function gives those that the run has data for, maybe none."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from dos_petsc.report import marks, quantities
from dos_petsc.report.findings import Findings, estimates, labels
from dos_petsc.report.plot import Plot

N_LABEL = "net quark number $N$"
MU_LABEL = r"chemical potential $\mu$"


def densities(findings: Findings) -> Iterator[Plot]:
    """ln rho, and the same with the condensate inserted."""
    canonical = findings.run.method == "canonical"
    x, variable = (r"\theta", "θ") if canonical else ("x", "X")
    x_label = quantities.label("theta" if canonical else "x")
    kinds = {
        "ln_rho": ("density", r"\rho", f"The density of {variable}"),
        "ln_rho_condensate": (
            "density_condensate",
            r"\rho^{\rm cond}",
            "The density with the condensate inserted",
        ),
    }
    for column, (name, rho, words) in kinds.items():
        if column in findings.quantities("density"):
            y_label = rf"$\ln\,[{rho}({x})\,/\,{rho}(0)]$"
            draw = partial(_density, findings, column)
            yield Plot(name, x_label, y_label, draw, f"{words}, at the intervals' edges.")
    if findings.measured("density") and findings.closed_form("density"):
        caption = "The density less its exact value. Neighbours share most of their error."
        draw = partial(_density_deviation, findings)
        yield Plot("density_deviation", x_label, r"$\ln\,\rho$ − exact", draw, caption)


def at_fixed_n(findings: Findings) -> Iterator[Plot]:
    """The canonical sums, the free energy, and each observable."""
    for number, column in enumerate(findings.quantities("canonical")):
        yield Plot(
            f"canonical_{quantities.file_name(column, number)}",
            N_LABEL,
            quantities.label(column),
            partial(against_n, findings, "canonical", column),
            f"{quantities.words(column)} at fixed net quark number.",
        )


def at_real_mu(findings: Findings) -> Iterator[Plot]:
    """The observables against mu, mu against N, and the Lee-Yang zeros."""
    columns = findings.quantities("grand_canonical", "mu_scan")
    if not columns and findings.mu_range[1] > 0:
        columns = list(findings.curve("grand_canonical"))[1:]
    # The phase belongs to the method and not to the physics, and free links have one plaquette.
    idle = ("phase", "plaquette") if findings.run.gauge.field == "free" else ("phase",)
    for number, column in enumerate(name for name in columns if name not in idle):
        caption = f"{quantities.words(column)} at real chemical potential."
        if findings.measured("mu_scan"):
            caption += " A band ends where the unresolved Z_N begin to matter."
        name = f"real_mu_{quantities.file_name(column, number)}"
        draw = partial(against_mu, findings, column)
        yield Plot(name, MU_LABEL, quantities.label(column), draw, caption)
    if findings.quantities("chemical_potential"):
        draw = partial(against_n, findings, "chemical_potential", "mu")
        caption = (
            "The μ at which two neighbouring quark numbers are equally likely, at their midpoint."
        )
        yield Plot("chemical_potential", N_LABEL, r"$\mu(N)$", draw, caption)
    if has_zeros(findings):
        caption = "The Lee–Yang zeros of Z(μ) that the sums resolve. Symmetry gives their images."
        draw = partial(_zeros, findings)
        yield Plot("lee_yang", r"Re $\mu$", r"Im $\mu$", draw, caption)


def has_zeros(findings: Findings) -> bool:
    """Whether any estimator resolves a Lee-Yang zero."""
    tables = findings.measured("lee_yang").values()
    return any(estimates(table, "mu_re").resolved.any() for table in tables)


def against_n(findings: Findings, section: str, column: str, axes: Axes) -> None:
    """One column of every estimator, and its closed form."""
    tables = findings.measured(section, column)
    marks.exact(axes, findings.closed_form(section), column, discrete=True)
    marks.side_by_side(axes, tables, column)
    marks.whole_ticks(axes, n_step(findings))


def against_mu(findings: Findings, column: str, axes: Axes) -> None:
    """Bands from the canonical sums, and points at the mu that were asked for."""
    scans, asked = (findings.measured(name, column) for name in ("mu_scan", "grand_canonical"))
    marks.exact(axes, findings.curve("grand_canonical"), column)
    for name, table in asked.items():
        marks.estimated(axes, labels(table), estimates(table, column), marks.look_of(name), name)
    for name, table in scans.items():
        named = name in asked and estimates(asked[name], column).resolved.any()
        look = marks.look_of(name)
        marks.band(axes, labels(table), estimates(table, column), look, None if named else name)
    marks.unresolved(axes, [*scans.values(), *asked.values()], column)
    axes.update_datalim([(0.0, 0.0)], updatey=False)


def n_step(findings: Findings) -> int:
    """The spacing of the allowed quark numbers."""
    return 1 if findings.run.gauge.field == "free" else 3


def _density(findings: Findings, column: str, axes: Axes) -> None:
    marks.exact(axes, findings.curve("density"), column, findings.run.canonical is None)
    marks.side_by_side(axes, findings.measured("density", column), column)


def _density_deviation(findings: Findings, axes: Axes) -> None:
    exact, tables = findings.closed_form("density"), findings.measured("density")
    axes.axhline(0, color="black", linewidth=0.6)
    for place, (name, table) in enumerate(tables.items()):
        x, ours = labels(table), estimates(table, "ln_rho")
        deviation = ours.value - np.interp(x, labels(exact), estimates(exact, "ln_rho").value)
        x = marks.nudged(table, place)
        marks.points(axes, x, deviation, ours.total_error, marks.look_of(name), name)
    marks.unresolved(axes, list(tables.values()), "ln_rho")


def _zeros(findings: Findings, axes: Axes) -> None:
    for name, table in findings.measured("lee_yang").items():
        x, y = estimates(table, "mu_re"), estimates(table, "mu_im")
        look = marks.look_of(name)
        marks.points(axes, x.value, y.value, y.total_error, look, name, x.total_error)
    # Z is periodic and real on the real axis, so all zeros repeat those of this strip.
    strip = np.pi / (n_step(findings) * findings.run.lattice.shape[-1])
    axes.set(
        xlim=(0, 1.05 * axes.get_xlim()[1]), ylim=(-0.05 * strip, 1.1 * max(strip, axes.dataLim.y1))
    )
