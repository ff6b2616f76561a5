"""The counts of moves under `sampling`, and the warnings about the centre move."""

import numpy as np
import pytest

from dos_petsc.estimates import Analysis
from dos_petsc.io.runfile import load_run
from dos_petsc.io.store import ChainSamples, Samples
from dos_petsc.methods.diagnostics import add_sampling

STEPS = np.arange(40)
SOUND = {"tried": STEPS % 2 == 0, "accepted": STEPS % 8 == 0, "favoured": STEPS % 3 == 0}


def analysed(centre, method="ensemble", shape=(6, 6), stage="main"):
    tables = {"lattice": {"shape": shape}, "fermions": {"mass": 0.5}, "gauge": {"beta": 3}}
    run = load_run(tables | {method: {"mu": 0.1} if method == "grand_canonical" else {}})
    series = {"accepted": STEPS > 0} | {f"centre_{name}": rows for name, rows in centre.items()}
    analysis = Analysis()
    add_sampling(analysis, Samples(run, {stage: [ChainSamples({}, series, 40)] * 2}, True))
    return analysis


def test_moves_are_counted_over_all_chains():
    analysis = analysed(SOUND)
    sampling = analysis.summaries["sampling"]
    assert (sampling["centre_tried"], sampling["centre_accepted"]) == (40, 10)
    assert analysis.warnings == []


def test_rejections_in_the_favoured_sector_are_no_fault():
    assert analysed(SOUND | {"accepted": STEPS < 0, "favoured": STEPS >= 0}).warnings == []


@pytest.mark.parametrize(("method", "stage"), [("ensemble", "main"), ("canonical", "llr")])
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tried": STEPS < 0, "accepted": STEPS < 0}, "never tried in 2 of 2"),
        ({"accepted": STEPS < 0, "favoured": STEPS < 0}, "2 of 2 chains lie outside"),
        ({"favoured": STEPS < 2}, "2 of 2 chains lie outside"),
    ],
)
def test_a_move_that_is_missed_draws_a_warning(changes, words, method, stage):
    (warning,) = analysed(SOUND | changes, method, stage=stage).warnings
    assert words in warning


def test_steps_from_before_the_record_are_not_counted():
    later = {"tried": SOUND["tried"][30:], "favoured": SOUND["favoured"][30:]}
    analysis = analysed(SOUND | later, "canonical")
    sampling = analysis.summaries["sampling"]
    assert (sampling["centre_tried"], sampling["centre_accepted"]) == (10, 2)
    assert analysis.warnings == []


def test_steps_that_were_stored_without_the_move_draw_a_warning():
    assert analysed({}, shape=(16, 2)).warnings == []
    assert "centre_tried" not in analysed({}).summaries["sampling"]
    assert analysed({}).warnings[0].startswith("80 measurements come from an earlier version")
    later = {name: rows[30:] for name, rows in SOUND.items()}
    assert analysed(later).warnings[0].startswith("60 measurements")
