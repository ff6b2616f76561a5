"""Results at several couplings: in the report, the terminal, the files and Python."""

import csv
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.collections import QuadMesh

from dos_petsc.cli.tables import show_results
from dos_petsc.errors import InputError
from dos_petsc.estimates import Estimates
from dos_petsc.io.results import Results, load_results, write_results
from dos_petsc.report import page
from dos_petsc.report.chapters import chapters
from dos_petsc.report.plot import drawn
from support.reports import Page, faults, plots_of
from support.two_phases import phase_diagram


@pytest.fixture(scope="module")
def findings():
    return phase_diagram()


def area(collection):
    corners = [path.vertices.T for path in collection.get_paths()]
    return sum(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 for x, y in corners)


def test_the_shaded_areas_are_equal(findings):
    with drawn([plots_of(findings)["chemical_potential_beta_4p95"]], dpi=50) as figure:
        above, below = map(area, figure.axes[0].collections[-2:])
        assert above == pytest.approx(below, rel=1e-6) and above > 0.1
        assert faults(figure) == []


def test_the_lee_yang_zero_lies_at_maxwells_mu(findings):
    with drawn([plots_of(findings)["phase_diagram_mu"]], dpi=50) as figure:
        maxwell, zeros = (one.lines[0].get_xydata() for one in figure.axes[0].containers)
    expected = np.array([[0.36, 4.92], [0.31, 4.95], [0.26, 4.98]])
    assert maxwell == pytest.approx(expected, abs=0.003)
    assert zeros == pytest.approx(expected[1:], abs=0.003)


def test_the_condensate_shades_the_phase_diagram_only_where_it_is_resolved():
    found = phase_diagram((4.9, 5.0, 5.04))
    scan = found.analysis.tables["mu_scan"]["spectral"]
    beta, mu = scan["beta"], scan["mu"]
    scan["condensate"] = Estimates.independent(beta + mu, 0 * mu, 0 * mu).only(mu < 5.1 - beta)
    with drawn([plots_of(found)["phase_diagram_mu"]], dpi=50) as figure:
        strips = [one for one in figure.axes[0].collections if isinstance(one, QuadMesh)]
        assert faults(figure) == []
    walls = [4.85, 4.95, 5.02, 5.06]
    for strip, coupling, ends in zip(strips, found.parts, pairwise(walls), strict=True):
        x, y = strip.get_coordinates()[0, :, 0], strip.get_coordinates()[:, 0, 1]
        assert tuple(y) == pytest.approx(ends)
        assert x[-1] == mu[(beta == coupling) & (mu < 5.1 - beta)].max()
        assert strip.get_array().data.ravel() == pytest.approx(coupling + (x[1:] + x[:-1]) / 2)
        assert strip.norm is strips[0].norm


def test_a_coupling_with_few_points_does_not_cut_off_the_others():
    found = phase_diagram((4.95, 5.05))
    table = found.analysis.tables["canonical"]["spectral"]
    table["ln_z"] = table["ln_z"].only((table["beta"] > 5) | (table["n"] < 4))
    with drawn([plots_of(found)["canonical_ln_z"]], dpi=50) as figure:
        assert figure.axes[0].get_xlim()[1] > 90


def test_beyond_a_gap_mu_of_n_goes_on_but_sums_over_n_do_not(findings):
    results = Results(findings.run, findings.analysis)
    steps = results.table("chemical_potential", coupling=4.92)
    assert steps["n"][~steps["mu"].resolved].tolist() == [22.5, 25.5, 28.5, 31.5, 34.5]
    scan = results.table("mu_scan", coupling=4.92)
    assert 0.2 < scan["mu"][scan["quark_number"].resolved].max() < 0.36
    with pytest.raises(InputError, match=r"no rows at beta = 5\. It has: beta = 4\.92"):
        results.table("canonical", coupling=5)


def test_the_page_and_the_terminal_say_where_there_is_no_row(findings, capsys):
    html = Page(page.compose(findings, chapters(findings), lambda plot: ""))
    names = html.values("figure", "id")
    assert len(names) == len(set(names)) and "phase_diagram_density" in names
    show_results(Results(findings.run, findings.analysis), None)
    for text in (" ".join(html.texts), capsys.readouterr().out):
        assert "n_high" in text and "At beta = 5.05: No row" in text


@pytest.mark.parametrize(("couplings", "rows"), [((4.95, 5.05), 1), ((5.05,), 0)])
def test_the_files_keep_the_columns_even_of_no_rows(couplings, rows, tmp_path):
    found = phase_diagram(couplings)
    write_results(tmp_path, Results(found.run, found.analysis))
    table = load_results(tmp_path).table("coexistence")
    assert list(table)[:4] == ["beta", "mu", "n_low", "n_high"] and len(table["mu"].value) == rows
    head, *lines = csv.reader((tmp_path / "coexistence.csv").read_text().splitlines())
    assert head[:4] == ["estimator", "beta", "mu", "mu_error"] and len(lines) == rows
    assert ("phase_diagram_density" in plots_of(found)) == bool(rows)
