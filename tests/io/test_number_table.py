"""One table, saved in many ways, always gives the same numbers or a message with the cause."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dos_petsc.errors import InputError
from dos_petsc.io.number_table import read_number_table
from dos_petsc.io.results.notation import with_error
from dos_petsc.io.text_table import parse_number

PLAIN = "theta,N,error\n0.1,1.23,0.04\n0.2,-12.5,1.5\n"
SAVED = {
    "csv": PLAIN,
    "bare": "0.1 1.23 0.04\n\n  0.2   -12.5\t1.5",
    "commas and blanks": "0.1, 1.23, 0.04\n0.2, -12.5, 1.5\n",
    "tabs": "Im mu/T\tIm N\tstd. error\t\n0.1\t1.23\t0.04\t\n0.2\t-12.5\t1.5\t\n\t\t\n",
    "german": "sep=;\r\nθ;N;Fehler\r\n0,1;1,23;0,04\r\n0,2;-12,5;1,5\r\n;;\r\n",
    "decimal commas and blanks": "0,1 1,23 0,04\n0,2 -12,5 1,5\n",
    "quoted": '"theta","N","error"\n"0,1","1,23","0,04"\n"0,2","-12,5","1,5"\n',
    "comments": "# beta 5.4\n# theta N err\n0.1 1.23 0.04 # short\n% 0.15 9 9\n0.2 -12.5 1.5\n",
    "title": "Run 7 on 16 sites,,\n,,\n" + PLAIN,
    "brackets": "theta N\n0.1 1.23(4)\n0.2 −12.5 (1.5)\n",
    "plus or minus": "0.1  1.23 ± 0.04\n0.2  -12.5+/-1.5\n",
    "fortran": "1.0D-01 0.123E+01 4e-2\n.2 -1.25d1 +1.5\n",
    "markdown": "| theta | N |\n| --- | ---: |\n| 0.1 | 1.23(4) |\n| 0.2 | -1.25(15)e1 |\n",
    "latex": "\\begin{tabular}{cc} \\hline\n$\\theta$ & $N$ \\\\ \\hline\n0.1 & 1.23(4) \\\\\n"
    "0.2&$-12.5 \\pm 1.5$\\\\[2pt]\n\\bottomrule\n\\end{tabular}\n",
    "other order": "dN,N,theta\n0.04,1.23,0.1\n1.5,-12.5,0.2\n",
    "pandas": ",theta,N,error\n0,0.1,1.23,0.04\n1,0.2,-12.5,1.5\n",
    "remarks": "theta,N,error,note\n0.1,1.23,0.04,ok\n0.2,-12.5,1.5,short\n",
    "joined": "theta N error\n0.1 1.23 0.04\ntheta N error\n0.2 -12.5 1.5\n",
}
WIDE = "beta,theta,plaq,N,error\n5,0.1,0.5,1.23,0.04\n5,0.2,0.5,-12.5,1.5\n"


def read(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "table").write_bytes(text.encode(encoding))
    table = read_number_table(tmp_path / "table", **options)
    return np.array([table.mu, table.number, table.error])


EXPECTED = pytest.approx(np.array([[0.1, 0.2], [1.23, -12.5], [0.04, 1.5]]))


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_numbers(tmp_path, form):
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert read(tmp_path, SAVED[form], encoding) == EXPECTED


def test_windows_encoding_and_chosen_columns(tmp_path):
    assert read(tmp_path, SAVED["plus or minus"], "cp1252") == EXPECTED
    assert read(tmp_path, WIDE, columns=["Theta", "4", "error"]) == EXPECTED


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("theta N\n", {}, "no rows"),
        ("PK\x03\x04", {}, "spreadsheet"),
        (WIDE, {}, "5 columns.*--columns"),
        (WIDE, {"columns": ["theta", "M"]}, "'M' is not one column"),
        (WIDE, {"columns": ["2", "4", "4"]}, "each once"),
        (PLAIN, {"series": True}, "3 columns"),
        (SAVED["brackets"], {"series": True}, "leave out --series"),
        (PLAIN.replace("0.1", "#DIV/0!"), {}, "line 2, column 1"),
        (PLAIN.replace("1.23,0.04", "nan,nan"), {}, "line 2, column 2"),
        (PLAIN.replace("1.23", "1.23i"), {}, "imaginary part alone"),
        (PLAIN.replace("1.23", "1,23"), {}, "line 3 has 3 cell"),
        (PLAIN.replace("1.5\n", "-1.5\n"), {}, "line 3: the error is negative"),
        ("0.1;1,234;0.5\n", {}, "one decimal mark"),
        ("0.1 1.23\n", {}, "line 1 has no error.*--series"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, **options)


@given(st.floats(-10, 10), st.floats(1e-4, 10), st.integers(-12, 12))
def test_our_own_brackets_are_read_back(value, error, power):
    value, error = value * 10.0**power, error * 10.0**power
    assert parse_number(with_error(value, error)) == pytest.approx((value, error), abs=error / 19)
