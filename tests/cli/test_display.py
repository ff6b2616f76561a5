import re
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dos_petsc.cli.progress import ProgressDisplay
from dos_petsc.cli.tables import show_results
from dos_petsc.estimates import Analysis, Estimates
from dos_petsc.io.results import Results
from dos_petsc.io.results.notation import with_error
from dos_petsc.io.runfile import load_run


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (-1.23454, 0.0067, "-1.2345(67)"),
        (1.0, 0.0996, "1.00(10)"),
        (-20.24, 1.3, "-20.2(1.3)"),
        (1234.5, 56, "1234(56)"),
        (1.234e-9, 5.6e-11, "1.234(56)e-9"),
        (-0.0, 0, "0"),
        (0.5, 1e-17, "0.5"),
    ],
)
def test_errors_in_brackets(value, error, text):
    assert with_error(value, error) == text


@given(st.floats(-1e8, 1e8), st.floats(1e-6, 10), st.integers(-30, 30))
def test_brackets_read_back_to_a_tenth_of_the_error(pull, error, power):
    value, error = pull * error * 10.0**power, error * 10.0**power
    number, digits, exponent = re.fullmatch(r"(.*)\((.*)\)(.*)", with_error(value, error)).groups()
    unit = 1 if "." in digits else 10.0 ** -len(number.partition(".")[2])
    assert float(number + exponent) == pytest.approx(value, abs=error / 10, rel=0)
    assert float(digits + exponent) * unit == pytest.approx(error, rel=0.1, abs=0)


def test_exact_values_stand_beside_ours_in_the_row_of_their_n(capsys):
    run = load_run(
        {"lattice": {"shape": [4]}, "fermions": {"mass": 1}, "gauge": {}, "canonical": {}}
    )
    ours = Estimates.independent([0, -1.01, np.nan, np.nan], [0, 0.03, 0, 0], [0, 0.04, 0, 0])
    table = {"n": np.array([0, 3, 6, 9]), "ln_z": ours}
    exact = {"n": np.array([3, 0]), "ln_z": Estimates.independent([-1.0, 0])}
    show_results(
        Results(run, Analysis({"canonical": {"ffa": table}}, warnings=["careful"])),
        Analysis({"canonical": {"exact": exact}}),
    )
    out = capsys.readouterr().out
    assert ["3", "-1.010(50)", "-1"] in [line.split() for line in out.splitlines()]
    assert "n = 6 to 9: unresolved" in out and "careful" not in out


def test_a_log_gets_few_plain_lines_with_the_time_left(capsys):
    now = 0
    display = ProgressDisplay(lambda: now)
    for now in range(3601):
        display.update("main", 1000 + 2 * now, 8200)
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "main:  12%  1000 of 8200 steps, resuming"
    assert lines[1] == "main:  12%  1004 of 8200 steps, 0:59:58 left"
    assert lines[-1] == "main: 100%  8200 of 8200 steps, done in 1:00:00"
    assert 10 < len(lines) < 30


def test_a_terminal_gets_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    display = ProgressDisplay(iter(range(9)).__next__)
    for done in range(3):
        display.update("main", done, 2)
    err = capsys.readouterr().err
    assert "━" in err and "0:00:01 left" in err
