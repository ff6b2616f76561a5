"""The plots of results. Each function gives those that the run has data for, maybe none."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from dos_petsc.estimates import Table
from dos_petsc.report import marks, quantities
from dos_petsc.report.findings import Findings, estimates, labels
from dos_petsc.report.plot import Plot

N_LABEL = "net quark number $N$"
MU_LABEL = r"chemical potential $\mu$"
MU_OVER_T_LABEL = r"$\mu\,/\,T$"
_THERMODYNAMIC = ("pressure", "number_density")


def densities(findings: Findings) -> Iterator[Plot]:
    """ln [ρ(x) / ρ(0)] against θ or X, and the same with the condensate inserted."""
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
        if findings.shows("density", column):
            y_label = rf"$\ln\,[{rho}({x})\,/\,{rho}(0)]$"
            draw = partial(_density, findings, column)
            caption = f"{words}, at the intervals' edges."
            if canonical:
                end = findings.run.model.symmetry.theta_max_text
                caption += f" Symmetry gives it beyond θ = {end}."
            layer = partial(_layer, findings, "density", column)
            yield Plot(name, x_label, y_label, draw, caption, layer)
    measured = findings.measured("density").values()
    if findings.closed_form("density") and any(
        estimates(one, "ln_rho").resolved[1:].any() for one in measured
    ):
        caption = "The density less its exact value. Neighbours share most of their error."
        draw = partial(_density_deviation, findings)
        yield Plot("density_deviation", x_label, r"$\ln\,\rho$ − exact", draw, caption)


def at_imaginary_mu(table: Table, estimator: str) -> Plot:
    """The points of another program's table, and the series that was fitted to them."""

    def draw(axes: Axes) -> None:
        if "fit" in table:
            marks.band(axes, labels(table), estimates(table, "fit"), marks.look_of(""), "fit")
        look = marks.look_of(estimator)
        marks.estimated(axes, labels(table), estimates(table, "number"), look, "table")

    caption = "The quark number at imaginary μ = iθT, folded into the range that symmetry leaves."
    return Plot("imaginary_mu", quantities.label("theta"), r"Im $\langle N\rangle$", draw, caption)


def at_fixed_n(findings: Findings) -> Iterator[Plot]:
    """The canonical sums, the free energy, and each observable."""
    for number, column in enumerate(findings.quantities("canonical")):
        if not findings.shows("canonical", column):
            continue
        meaning = findings.meaning(column)
        caption = f"{quantities.words(meaning)} at fixed net quark number."
        if findings.run.model.is_rooted and column in ("ln_z", "free_energy"):
            caption += " With a root of det D, Z_N can be negative, and then has no point here."
        yield Plot(
            f"canonical_{quantities.file_name(column, number)}",
            N_LABEL,
            quantities.label(meaning),
            partial(against_n, findings, "canonical", column),
            caption,
            partial(_layer, findings, "canonical", column),
        )


def at_real_mu(findings: Findings) -> Iterator[Plot]:
    """Observables and susceptibilities against mu, mu against N, and the Lee-Yang zeros."""
    model = findings.run.model
    columns = findings.quantities("grand_canonical", "mu_scan")
    if not columns and findings.mu_range[1] > 0:
        columns = list(findings.curve("grand_canonical"))[1:]
    # The phase belongs to the method and not to the physics, and free links have one plaquette.
    left_out = ("phase", "plaquette") if model.is_free else ("phase",)
    for number, column in enumerate(name for name in columns if name not in left_out):
        meaning = findings.meaning(column)
        exact = meaning == column and column in findings.curve("grand_canonical")
        if not (
            exact
            or findings.shows("mu_scan", column)
            or findings.shows("grand_canonical", column, at_zero=True)
        ):
            continue
        caption = f"{quantities.words(meaning)} at real chemical potential."
        if findings.measured("mu_scan"):
            caption += " A band ends where the unresolved Z_N begin to matter."
        name = f"real_mu_{quantities.file_name(column, number)}"
        over_t = meaning in _THERMODYNAMIC
        draw = partial(against_mu, findings, column, over_t=over_t)
        x_label = MU_OVER_T_LABEL if over_t else MU_LABEL
        layer = partial(_mu_layer, findings, column, over_t)
        yield Plot(name, x_label, quantities.label(meaning, model.dim), draw, caption, layer)
    for column in findings.quantities("cumulants"):
        if column.startswith("chi_") and findings.shows("cumulants", column):
            caption = f"{quantities.words(column)} at μ = 0 and at each mu of the run file."
            draw = partial(_susceptibility, findings, column)
            layer, name = partial(_layer, findings, "cumulants", column), f"cumulants_{column}"
            yield Plot(name, MU_OVER_T_LABEL, quantities.label(column), draw, caption, layer)
    if findings.shows("chemical_potential", "mu"):
        draw = partial(against_n, findings, "chemical_potential", "mu")
        caption = (
            "The μ at which two neighbouring quark numbers are equally likely, at their midpoint."
        )
        layer = partial(_layer, findings, "chemical_potential", "mu")
        yield Plot("chemical_potential", N_LABEL, r"$\mu(N)$", draw, caption, layer)
    if has_zeros(findings):
        caption = "The Lee–Yang zeros of Z(μ) that the sums resolve. Symmetry gives their images."
        draw = partial(_zeros, findings)
        yield Plot(
            "lee_yang", r"Re $\mu$", r"Im $\mu$", draw, caption, partial(_zero_layer, findings)
        )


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


def against_mu(findings: Findings, column: str, axes: Axes, over_t: bool = False) -> None:
    """Bands from the canonical sums, and points at the mu that were asked for."""
    scale = findings.run.model.time_extent if over_t else 1
    scans, asked = (
        {name: _scaled(table, scale) for name, table in findings.measured(section, column).items()}
        for section in ("mu_scan", "grand_canonical")
    )
    if findings.meaning(column) == column:  # A user's observable has no closed form.
        marks.exact(axes, _scaled(findings.curve("grand_canonical"), scale), column)
    for name, table in asked.items():
        marks.estimated(axes, labels(table), estimates(table, column), marks.look_of(name), name)
    for name, table in scans.items():
        named = name in asked and estimates(asked[name], column).resolved.any()
        look = marks.look_of(name)
        marks.band(axes, labels(table), estimates(table, column), look, None if named else name)
    marks.unresolved(axes, [*scans.values(), *asked.values()], column)
    axes.update_datalim([(0.0, 0.0)], updatey=False)


def _best(findings: Findings, section: str, column: str) -> Table:
    """The first estimator's table that resolves any of this column, or else the closed form."""
    tables = findings.measured(section, column).values()
    resolved = (one for one in tables if estimates(one, column).resolved.any())
    return next(resolved, findings.closed_form(section))


def _layer(findings: Findings, section: str, column: str, axes: Axes, look: marks.Look) -> None:
    table = _best(findings, section, column)
    scale = findings.run.model.time_extent
    marks.joined(axes, _scaled(table, scale) if section == "cumulants" else table, column, look)
    if "n" in table:
        marks.whole_ticks(axes, n_step(findings))


def _mu_layer(findings: Findings, column: str, over_t: bool, axes: Axes, look: marks.Look) -> None:
    scale = findings.run.model.time_extent if over_t else 1
    for section, draw in (("mu_scan", marks.band), ("grand_canonical", marks.estimated)):
        if column in (table := _scaled(_best(findings, section, column), scale)):
            draw(axes, labels(table), estimates(table, column), look, None)


def _zero_layer(findings: Findings, axes: Axes, look: marks.Look) -> None:
    x, y = (estimates(_best(findings, "lee_yang", "mu_re"), name) for name in ("mu_re", "mu_im"))
    marks.points(axes, x.value, y.value, y.total_error, look, None, x.total_error)
    axes.update_datalim([(0.0, 0.0)])


def _susceptibility(findings: Findings, column: str, axes: Axes) -> None:
    scale = findings.run.model.time_extent
    marks.exact(axes, _scaled(findings.curve("cumulants"), scale), column)
    tables = findings.measured("cumulants", column)
    marks.side_by_side(axes, {name: _scaled(one, scale) for name, one in tables.items()}, column)


def _scaled(table: Table, factor: float) -> Table:
    """The table with its mu multiplied. N_T as the factor gives μ / T."""
    return {**table, "mu": factor * labels(table)} if table else {}


def n_step(findings: Findings) -> int:
    """The spacing of the allowed quark numbers."""
    return findings.run.model.symmetry.step


def _density(findings: Findings, column: str, axes: Axes) -> None:
    marks.exact(axes, findings.curve("density"), column, findings.run.canonical is None)
    marks.side_by_side(axes, findings.measured("density", column), column)


def _density_deviation(findings: Findings, axes: Axes) -> None:
    exact, tables = findings.closed_form("density"), findings.measured("density")
    axes.axhline(0, color="black", linewidth=0.6)
    for place, (name, table) in enumerate(tables.items()):
        x, ours = labels(table), estimates(table, "ln_rho")
        deviation = ours.value - np.interp(x, labels(exact), estimates(exact, "ln_rho").value)
        x = marks.offset_x(table, place)
        marks.points(axes, x, deviation, ours.total_error, marks.look_of(name), name)
    marks.unresolved(axes, list(tables.values()), "ln_rho")


def _zeros(findings: Findings, axes: Axes) -> None:
    for name, table in findings.measured("lee_yang").items():
        x, y = estimates(table, "mu_re"), estimates(table, "mu_im")
        look = marks.look_of(name)
        marks.points(axes, x.value, y.value, y.total_error, look, name, x.total_error)
    # Z is periodic and real on the real axis, so all zeros repeat those of this strip.
    strip = findings.run.model.symmetry.theta_max / findings.run.model.time_extent
    axes.set(
        xlim=(0, 1.05 * axes.get_xlim()[1]), ylim=(-0.05 * strip, 1.1 * max(strip, axes.dataLim.y1))
    )
