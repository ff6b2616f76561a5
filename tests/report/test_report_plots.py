import io

import matplotlib
import numpy as np
import pytest
from PIL import Image

from dos_petsc import exact
from dos_petsc.estimates import Analysis
from dos_petsc.report.findings import Findings
from dos_petsc.report.fits import fitted_mean
from dos_petsc.report.plot import Plot, drawn, render
from support.comparisons import assert_close
from support.reports import N, canonical_findings, ensemble_findings, faults, plots_of, small_run


def shaded(axes):
    corners = [patch.get_window_extent().get_points() for patch in axes.patches]
    return [axes.transData.inverted().transform(box)[:, 0].round(6).tolist() for box in corners]


def test_points_carry_their_total_error_and_the_rest_is_shaded():
    with drawn([plots_of(canonical_findings(ffa=3, number=6))["canonical_ln_z"]]) as figure:
        (axes,) = figure.axes
        best, other = axes.containers
        assert (best.get_label(), other.get_label()) == ("number", "ffa")
        bars = np.array([bar for bar in best.lines[2][0].get_segments() if len(bar)])
        assert_close(bars[:, 0, 0], N[:3])
        assert_close(bars[..., 1], -(N[:3, None] ** 2) / 10 + [-0.05, 0.05])
        assert shaded(axes) == [[7.5, 10.5]]  # a quarter of the range, though N goes on to 12
        assert faults(figure) == []


@pytest.mark.parametrize("reach", [-1, 0])
def test_with_nothing_resolved_there_is_no_plot(reach):
    assert plots_of(canonical_findings(ffa=reach)) == {}


def test_a_move_is_accepted_out_of_the_times_that_it_was_tried():
    findings = ensemble_findings("loop", np.arange(40))
    step = np.arange(40)
    series = {"accepted": step % 4 > 0, "centre_tried": step % 5 == 0}
    findings.chains[0].series.update(series, centre_accepted=step % 10 == 0)
    with drawn([plots_of(findings)["acceptance"]]) as figure:
        assert [one.lines[0].get_ydata()[0] for one in figure.axes[0].containers] == [0.75, 0.5]


def test_deviations_are_in_units_of_the_combined_error():
    findings = canonical_findings(ffa=6, number=9)
    findings.analysis.tables["canonical"]["ffa"]["ln_z"].value[:] += 0.1
    with drawn([plots_of(findings)["estimators_deviation"]]) as figure:
        pulls = np.asarray(figure.axes[0].containers[0].lines[0].get_ydata(), float)
    np.testing.assert_allclose(pulls, [2**0.5, 2**0.5, np.nan, np.nan])


def test_exact_curves_pass_through_the_exact_table():
    run = small_run(gauge={"field": "free"}, canonical={"intervals": 4, "max_n": 2, "mu": [0.9]})
    findings = Findings(run, exact.solve(run))
    coarse, fine = findings.closed_form("density"), findings.curve("density")
    assert_close(fine["ln_rho"].value[::16], coarse["ln_rho"].value, atol=1e-12)
    coarse, fine = findings.closed_form("grand_canonical"), findings.curve("grand_canonical")
    assert fine["quark_number"].value[[0, -1]] == pytest.approx([0, *coarse["quark_number"].value])
    assert Findings(small_run(canonical={}), Analysis()).curve("density") == {}


def test_the_fitted_curve_is_the_papers_h():
    lambdas = np.array([-40.0, 1.0, 9.0])
    r = 0.5 * (lambdas - 3.0)
    fit = {"lower": 1.0, "upper": 1.5, "slope": 3.0, "curvature": 0.0}
    assert_close(fitted_mean(fit, lambdas), 1 / (1 - np.exp(-r)) - 1 / r - 0.5)


@pytest.mark.parametrize(
    ("name", "values"),
    [("W" * 300, 1 + 1e-13 * np.arange(5)), ("$\\broken{$_格子", [-1e30, np.nan, 1e30])],
)
def test_awkward_names_and_numbers_still_fit(name, values):
    (plot,) = plots_of(ensemble_findings(name, values)).values()
    assert plot.name.isascii() and plot.name.isidentifier() and len(plot.name) < 100
    with drawn([plot]) as figure:
        assert faults(figure) == []
    ink = np.asarray(Image.open(io.BytesIO(render([plot])["png"]))) < 255
    assert not ink[[0, -1]].any() and not ink[:, [0, -1]].any()


def test_faults_of_labels_are_noticed():
    def crowd(axes):
        axes.set_xticks([0.5, 0.51], ["first", "second"])

    with drawn([Plot("broken", "", "long " * 40, crowd)]) as figure:
        found = " ".join(faults(figure))
    assert "no label" in found and "clipped" in found and "overlaps" in found


def test_files_are_the_same_whatever_the_users_settings():
    plot = plots_of(canonical_findings(ffa=6))["canonical_ln_z"]
    files = render([plot])
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        assert render([plot]) == files
    assert files["pdf"].startswith(b"%PDF") and b"/Type3" not in files["pdf"]
    picture = Image.open(io.BytesIO(files["png"]))
    assert picture.width / picture.info["dpi"][0] == pytest.approx(3.4, abs=0.05)
