"""Tables of numbers in text files, as programs, people and spreadsheets write them."""

import codecs
import csv
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

from dos_petsc.errors import InputError

# Where several fit equally well, the first wins. None stands for any run of blanks.
SEPARATORS = (";", "\t", "|", "&", None, ",")
LINES_TO_JUDGE_BY = 200
_REAL = r"[+-]?(?:\d+(?:[.,]\d+|\.)?|\.\d+)"
_POWER = r"[eEdD][+-]?\d{1,3}"
_NUMBER = re.compile(
    rf"(?P<digits>{_REAL})(?P<power>{_POWER})?"
    rf"(?:\((?P<bracket>\d+(?:[.,]\d+)?)\)(?P<late_power>{_POWER})?|±(?P<error>{_REAL}(?:{_POWER})?))?",
    re.ASCII,
)
_HASH = r"#(?!N/A|[A-Z/0]+[!?]|NV\b)"  # A spreadsheet's #DIV/0! begins no comment.
_COMMENT = re.compile(rf'\s*"?({_HASH}#*|%|!|//|@|```)')
_LATEX = re.compile(
    r"\$|\\\\(\[[\w.]+\])?|\\(hline|(top|mid|bottom)rule|centering)\b|\\(begin|end|caption|label)\b.*"
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "compressed",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy file",
}


class Row(NamedTuple):
    line: int
    cells: list[str]


class TextTable(NamedTuple):
    """All rows have one length."""

    headings: list[list[str]]
    """The lines above the data that have a name for each column, in their order."""
    rows: list[Row]


def read_table(path: Path) -> TextTable:
    """Split a file into cells. Comments, titles, empty rows and empty columns are left out."""
    text = _text(path)
    if "&" in text and "\\\\" in text:  # copied from the source of a paper
        text = _LATEX.sub("", text).replace("\\pm", "±")
    lines = [(number, _plain(line)) for number, line in enumerate(text.splitlines(), 1)]
    content = [
        (number, re.split(_HASH, line)[0]) for number, line in lines if not _COMMENT.match(line)
    ]
    sample = [line for _, line in content if line.strip()][:LINES_TO_JUDGE_BY]
    separator = max(SEPARATORS, key=lambda one: sum(_score(_split(line, one)) for line in sample))
    rows = [Row(number, _split(line, separator)) for number, line in content]
    rows = [row for row in rows if any(cell.strip("-=:+ ") for cell in row.cells)]
    first = next((row for row in rows if _is_data(row.cells)), None)
    if first is None:
        raise InputError("holds no rows of numbers")
    above = [
        _split(_COMMENT.sub("", line, 1) if _COMMENT.match(line) else line, separator)
        for _, line in lines[: first.line - 1]
    ]
    # Joined files repeat their headings.
    rows = [row for row in rows if row.line >= first.line and row.cells not in above]
    width = max(len(row.cells) for row in rows)
    filled = [n for n in range(width) if any(any(row.cells[n : n + 1]) for row in rows)]

    def aligned(cells: list[str]) -> list[str]:
        return [cells[n] if n < len(cells) else "" for n in filled]

    if separator in (None, ","):  # A blank or a comma within a number would shift the cells.
        _check_lengths(rows)
    headings = [aligned(cells) for cells in above if len(_trimmed(cells)) == filled[-1] + 1]
    return TextTable(headings, [Row(row.line, aligned(row.cells)) for row in rows])


def parse_number(cell: str) -> tuple[float, float | None] | None:
    """The value of such as 1.5, 1,5 or 15D-1, and the error of 1.23(4) or 1.23 ± 0.04."""
    if not (match := _NUMBER.fullmatch(cell)) or (match["power"] and match["late_power"]):
        return None
    digits, power = match["digits"].replace(",", "."), match["power"] or match["late_power"] or ""
    error = None if match["error"] is None else _real(match["error"])
    if bracket := match["bracket"]:
        last_digit = 10.0 ** -len(digits.partition(".")[2]) if bracket.isdigit() else 1.0
        error = last_digit * _real(bracket + power)
    return _real(digits + power), error


def _check_lengths(rows: list[Row]) -> None:
    wanted = len(_trimmed(rows[0].cells))
    for row in rows:
        if (found := len(_trimmed(row.cells))) != wanted:
            raise InputError(
                f"line {row.line} has {found} cell(s), but line {rows[0].line} has {wanted}; "
                "correct the wrong one, or start it with # to leave it out"
            )


def _real(text: str) -> float:
    return float(text.lower().replace(",", ".").replace("d", "e"))


def _text(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"is {kind}; save it as CSV or as plain text")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _plain(line: str) -> str:
    """Without typography, and with no blank between a value and its error."""
    if not line.isascii():
        line = re.sub("[\ufeff\u200b]", "", line).replace("−", "-").replace("–", "-")
        line = "".join(" " if unicodedata.category(one) == "Zs" else one for one in line)
    line = re.sub(r" *(±|\+/-|\+-) *", "±", line.replace("\x1a", ""))
    return re.sub(r"(?<=\d) +(?=\([\d.,]+\))", "", line)


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None and '"' not in line:
        return line.split()
    line = line if separator else " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]


def _score(cells: list[str]) -> int:
    """The cells that are numbers, less those that are not, of a row of data."""
    return sum(1 if parse_number(cell) else -1 for cell in cells if cell) if _is_data(cells) else 0


def _is_data(cells: list[str]) -> bool:
    """A damaged first row must count, or it would be dropped in silence as a title."""
    numbers = [parse_number(cell) is not None for cell in cells if cell]
    return len(numbers) > 1 and (numbers[0] or 2 * sum(numbers) > len(numbers))
