"""The reports of real runs, figure by figure and in a browser."""

import json
import re
import shutil

import numpy as np
import pytest
from PIL import Image

import dos_petsc as dos
from dos_petsc import report
from dos_petsc.report import plot
from support.mpi import run_command
from support.reports import Page, faults

BASE = {
    "lattice": {"shape": [2, 2]},
    "fermions": {"mass": 0.3},
    "gauge": {"beta": 4.0},
    "hmc": {"thermalization": 20},
}
FREE = BASE | {"gauge": {"field": "free"}}
CHAINS = {"intervals": 2, "lambdas": 2, "measurements": 100}
ESTIMATORS = ["ffa", "number", "spectral", "llr", "histogram"]
OWN = {"loop": lambda field: abs(field.polyakov_loop())}
SUMS = "canonical_ln_z canonical_free_energy canonical_condensate"
REAL_MU = "real_mu_quark_number real_mu_condensate"
FITS = "fits fit_quality"

# The page may run no script, so one around it measures it.
FRAME = """<!DOCTYPE html><body style="margin: 0">
<iframe src="report.html" style="border: 0; width: 100vw; height: 100vh"></iframe><pre></pre>
<script>onload = () => {
  const page = frames[0].document, root = page.documentElement;
  document.querySelector("pre").textContent = JSON.stringify({
    widths: [...page.images].map(image => image.naturalWidth && image.clientWidth),
    overflow: root.scrollWidth - root.clientWidth,
    loaded: frames[0].performance.getEntriesByType("resource").map(entry => entry.name),
    layout: frames[0].getComputedStyle(page.querySelector(".figures")).display,
  });
}</script>"""


def canonical(folder):
    table = CHAINS | {"estimators": ESTIMATORS, "mu": [0.2]}
    dos.run(BASE | {"canonical": table}, folder, observables=OWN)
    return f"""density density_condensate {SUMS} canonical_loop estimators_error
        estimators_deviation {REAL_MU} real_mu_loop chemical_potential lee_yang {FITS}
        history_theta autocorrelation"""


def free(folder):
    dos.run(FREE | {"canonical": CHAINS | {"intervals": 8, "lambdas": 1}}, folder)
    return f"density density_deviation {SUMS} estimators_deviation {REAL_MU} fits"


def grand_canonical(folder):
    table = CHAINS | {"mu": 0.1, "intervals": 4}
    dos.run(BASE | {"lattice": {"shape": [4]}, "grand_canonical": table}, folder)
    return f"density density_deviation {REAL_MU} {FITS} history_x acceptance"


def ensemble(folder):
    dos.run(BASE | {"ensemble": {"measurements": 30}}, folder, observables=OWN)
    return "history_plaquette history_observable_loop polyakov_plane autocorrelation acceptance"


def stored(folder):
    table = {"measurements": 60, "save_every": 2}
    dos.run(BASE | {"ensemble": table}, folder / "<i>", report=False)
    gauge = {"field": "files", "files": str(folder / "<i>" / "ensemble" / "*")}
    dos.run(BASE | {"gauge": gauge, "canonical": {}}, folder)
    return f"density {SUMS} history_plaquette"


def exact(folder):
    dos.solve_exactly(FREE | {"canonical": {}}, folder)
    return f"density {SUMS} {REAL_MU} chemical_potential"


def too_short(folder):
    table = CHAINS | {"measurements": 2, "estimators": ESTIMATORS, "mu": [0.2]}
    dos.run(BASE | {"canonical": table}, folder)
    assert not [name for name in SUMS.split() if (folder / f"figures/{name}.png").exists()]
    return "history_theta"


def slow(*cases):
    return [pytest.param(case, marks=pytest.mark.slow) for case in cases]


@pytest.fixture
def checked_figures(monkeypatch):
    """Every figure that a report draws is searched for faults."""
    draw = plot.Figure.savefig

    def checked(figure, *arguments, **keywords):
        assert faults(figure) == []
        draw(figure, *arguments, **keywords)

    monkeypatch.setattr(plot.Figure, "savefig", checked)


def browse(folder, width):
    """What Chromium makes of the page alone, and its screenshot."""
    alone = folder / f"alone{width}"
    alone.mkdir()
    shutil.copy(folder / report.PAGE, alone)
    (alone / "frame.html").write_text(FRAME)
    words = ["chromium", "--headless", "--no-sandbox", "--disable-gpu", "--no-first-run"]
    words += ["--disable-background-networking", "--disable-component-update"]
    words += ["--allow-file-access-from-files", f"--user-data-dir={alone / 'profile'}"]
    words += [f"--window-size={width},1600", f"--screenshot={alone / 'page.png'}", "--dump-dom"]
    dom = run_command([*words, (alone / "frame.html").as_uri()]).stdout
    return json.loads(re.search(r"<pre>(.*)</pre>", dom)[1]), Image.open(alone / "page.png")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "case", [ensemble, *slow(canonical, free, grand_canonical, stored, exact, too_short)]
)
def test_the_report_of_a_run(case, tmp_path, checked_figures):
    expected = case(tmp_path).split()
    page = Page((tmp_path / report.PAGE).read_text())
    names = page.values("figure", "id")
    assert [name for name in names if name in expected] == expected
    files = {path.name for path in (tmp_path / "figures").iterdir()}
    assert files == {f"{name}.{suffix}" for name in names for suffix in ("pdf", "png")}
    assert set(dos.load_results(tmp_path).warnings) <= set(page.texts)

    if not shutil.which("chromium"):
        pytest.skip("all passed but the test in Chromium, which is not installed")
    for width in (1300, 500) if case is canonical else (1300,):
        seen, screenshot = browse(tmp_path, width)
        assert len(seen["widths"]) == len(names) and min(seen["widths"]) > 300
        assert (seen["overflow"], seen["loaded"], seen["layout"]) == (0, [], "grid")
        assert 0.005 < np.mean(np.asarray(screenshot.convert("L")) < 128) < 0.2
