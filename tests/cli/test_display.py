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
from support.reports import three_species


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


def test_three_species_fit_in_80_columns_with_no_number_lost(capsys):
    run = three_species(canonical={"mu": [0.1]})
    long = Estimates.independent([-1.23456789, -2.3456789], 1.2e-6)
    names = [*run.model.observables, "quark_number", "pressure", "number_density"]
    at_mu = {"mu": np.array([0.1, 0.2]), **dict.fromkeys(names, long)}
    cumulants = {"mu": np.array([0.0, 0.1]), "kappa_2": long, "chi_2": long, "chi_6": long}
    tables = {"grand_canonical": at_mu, "cumulants": cumulants}
    ours, exact = (
        Analysis({section: {name: table} for section, table in tables.items()})
        for name in ("ffa", "exact")
    )
    show_results(Results(run, ours), exact)
    out = capsys.readouterr().out
    assert max(map(len, out.splitlines())) <= 80
    assert all(fact in out for fact in run.model.describe())
    assert {*names, "chi_2", "chi_6"} <= set(out.split())
    assert out.count("-2.3456789(12)") == 2 * (len(names) + 2)
    for head in (line.split() for line in out.splitlines() if "exact" in line):
        assert head[0] == "mu" and set(head[2::2]) == {"exact"} and len(head) % 2


def test_rows_after_a_negative_z_are_printed(capsys):
    ln_z = Estimates.independent([0, -1, np.nan, -9, np.nan, np.nan], 0.01)
    table = {"n": np.arange(0, 18, 3), "ln_z": ln_z}
    show_results(
        Results(three_species(canonical={}), Analysis({"canonical": {"ffa": table}})), None
    )
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["9", "-9.000(10)"] in lines and lines[-1] == ["n", "=", "12", "to", "15:", "unresolved"]


def test_a_table_with_nothing_resolved_takes_one_line(capsys):
    table = {"mu": np.array([0.1, 0.2]), "quark_number": Estimates.independent([np.nan] * 2)}
    analysis = Analysis({"grand_canonical": {"ffa": table}})
    show_results(Results(three_species(canonical={}), analysis), None)
    assert capsys.readouterr().out.endswith("by ffa\n  mu = 0.1, 0.2: unresolved\n")
