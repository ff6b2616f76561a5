"""`drivers/study.py`, with far fewer measurements than the study has."""

import numpy as np
import pytest
from PIL import Image

import dos_petsc as dos
from support.mpi import ROOT, run_python

STUDY = ROOT / "drivers" / "study.py"


def has_points(path):
    """Only the data are drawn in colour."""
    pixels = np.asarray(Image.open(path).convert("RGB"))
    return (np.ptp(pixels, axis=2) > 100).sum() > 300


def test_a_wrong_effort_is_refused(tmp_path):
    assert "positive" in run_python(STUDY, "2d", tmp_path, "--effort", 0, status=2).stderr


@pytest.mark.slow
@pytest.mark.parametrize(("study", "name"), [("paper", "paper"), ("2d", "study_2d")])
def test_a_study_of_one_run(study, name, tmp_path):
    run_python(STUDY, study, tmp_path, "--effort", 0.03, ranks=2, timeout=1800)
    assert has_points(tmp_path / f"{name}.png") and (tmp_path / name / "report.html").exists()


@pytest.mark.slow
def test_the_couplings_lie_on_either_side_of_the_transition(tmp_path):
    run_python(STUDY, "4d", tmp_path, "--effort", 0.1, ranks=2, timeout=3600)
    assert has_points(tmp_path / "study_4d.png") and (tmp_path / "study_4d_transition.pdf").exists()
    betas = [
        dos.load_results(tmp_path / f"study_4d_{side}").run.gauge.beta
        for side in ("confined", "deconfined")
    ]
    scan = [dos.load_results(tmp_path / f"scan_{beta}") for beta in betas]
    # The Polyakov loop would not do: at beta = 5.4 its mean over so short a chain is 0.11 to 0.30.
    below, above = (abs(one.estimates("ensemble", "condensate").value[0]) for one in scan)
    assert below > 2 * above > 0
