"""The report of several species, of rooted quarks, and of thermodynamics."""

import numpy as np
import pytest

from dos_petsc import exact
from dos_petsc.estimates import Analysis, Estimates
from dos_petsc.io.store import ChainSamples, Samples
from dos_petsc.report import page, physics
from dos_petsc.report.chapters import chapters
from dos_petsc.report.findings import Findings
from dos_petsc.report.plot import drawn
from support.reports import Page, faults, plots_of, small_run, three_species

MU = [0.02, 0.04]


@pytest.fixture(scope="module")
def rooted():
    """Closed forms, posing as the results of an estimator."""
    run = three_species(lattice={"shape": [4]}, canonical={"intervals": 4, "max_n": 12, "mu": MU})
    solved = exact.solve(run)
    tables = {section: {"ffa": table["exact"]} for section, table in solved.tables.items()}
    return Findings(run, Analysis(tables, best="ffa"), Samples(run, {}), solved)


@pytest.mark.parametrize("column", ["pressure", "number_density", "chi_2", "chi_4", "chi_6"])
def test_thermodynamics_is_drawn_against_mu_over_t(rooted, column):
    section, prefix = ("cumulants",) * 2 if "chi" in column else ("grand_canonical", "real_mu")
    table = rooted.closed_form(section)
    with drawn([plots_of(rooted)[f"{prefix}_{column}"]], dpi=50) as figure:
        (axes,) = figure.axes
        x, y = (np.asarray(one, float) for one in axes.containers[0].lines[0].get_data())
        assert x[-2:] == pytest.approx(4 * np.array(MU)) and "T" in axes.get_xlabel()
        assert y == pytest.approx(table[column].value)
        (curve,) = (line for line in axes.lines if line.get_label() == "exact")
        assert np.interp(x, *curve.get_data()) == pytest.approx(y, rel=1e-2)
        assert faults(figure) == []


def test_each_species_has_its_figures_and_its_keys(rooted):
    plots = plots_of(rooted)
    assert "strange" in plots["canonical_condensate_strange"].y_label
    assert "of the charm quarks" in plots["real_mu_condensate_charm"].caption
    texts = Page(page.compose(rooted, chapters(rooted), lambda plot: "")).texts
    assert {"condensate_light", "pressure", "chi_6", "fermions.quarks.charm.mass"} <= set(texts)
    assert any("1 strange of mass 0.3" in text for text in texts)


def test_points_go_on_after_a_negative_z():
    run = small_run(
        lattice={"shape": [4]}, fermions={"mass": 0.3, "flavors": 0.5}, canonical={"max_n": 12}
    )
    table = exact.solve(run).tables["canonical"]["exact"]
    findings = Findings(run, Analysis({"canonical": {"ffa": table}}), Samples(run, {}))
    plot = plots_of(findings)["canonical_ln_z"]
    with drawn([plot], dpi=50) as figure:
        y = np.asarray(figure.axes[0].containers[0].lines[0].get_ydata(), float)
    assert np.isfinite(y).tolist() == [True, True, False, False, True]  # Z_6, Z_9 < 0
    assert "negative" in plot.caption


@pytest.mark.parametrize(("charges", "step", "end"), [((1, 1), 3, "π/3."), ((1, -1), 1, "π.")])
def test_the_step_in_n_and_the_range_of_theta_follow_the_charges(charges, step, end):
    quarks = [{"name": f"q{i}", "mass": 1, "count": 1, "charge": q} for i, q in enumerate(charges)]
    run = small_run(lattice={"shape": [4]}, fermions={"quarks": quarks}, canonical={"intervals": 2})
    findings = Findings(run, exact.solve(run))
    assert physics.n_step(findings) == step
    assert plots_of(findings)["density"].caption.endswith(f"θ = {end}")


def test_a_users_pressure_is_not_labelled_as_ours():
    run = small_run(canonical={"mu": MU})
    chain = ChainSamples({}, {"observable_pressure": np.arange(3.0)}, 3)
    table = {"mu": np.array(MU), "pressure": Estimates.independent([1.0, 2.0], 0.1)}
    analysis = Analysis({"grand_canonical": {"ffa": table}})
    plot = plots_of(Findings(run, analysis, Samples(run, {"main": [chain]})))["real_mu_pressure"]
    assert (plot.x_label, plot.y_label) == (physics.MU_LABEL, "pressure")
