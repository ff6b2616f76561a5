"""From the bytes of a file to TOML tables, whichever editor saved it.

A line that is not TOML but can mean only one thing (`mass = .5`, `field = free`) is read as that.
Anything else is refused with its number and its cause. Valid TOML always means what TOML says.
"""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from dos_petsc.errors import InputError
from dos_petsc.io.runfile.values import DECIMAL, TypedFloat

MAX_BYTES = 1 << 20
MAX_REPAIRS = 200
MARKS = (  # UTF-32 comes first, since its little-endian mark begins with UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
UNDECODED = re.compile("[\udc80-\udcff]")
TYPOGRAPHY = str.maketrans(
    dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("−–", "-")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000\f", " ")
    | dict.fromkeys("\ufeff\u200b", "")
)
ASSIGNMENT = re.compile(r"\s*([^\s=#][^=#]*)=(.*)")
QUOTED = r""""(?:[^"\\]|\\.)*"|'[^']*'"""
# A key and a bare value in an inline table, or a quoted text that is to be passed over.
INLINE_ITEM = re.compile(QUOTED + r"|(?<=[{,])(\s*[\w-]+\s*=\s*)([^\s,{}\[\]\"']+)(?=\s*[,}])")


def read_tables(path: Path) -> dict[str, Any]:
    """The tables of a TOML file. The caller adds the file's name to an `InputError`."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > MAX_BYTES:
        raise InputError("is over 1 MB, so it is no run file")
    return parse(decode(data))


def decode(data: bytes) -> str:
    """Text with plain line ends. Bytes of an unknown code page are kept, as lone surrogates."""
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 3:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding) if encoding else data.decode("utf-8-sig", "surrogateescape")
    except UnicodeDecodeError:
        raise InputError("is not a text file, or is cut short; save it as UTF-8") from None
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("is not a text file; a run file is TOML")
    return re.sub(r"\r*\n|\r", "\n", text)


def parse(text: str) -> dict[str, Any]:
    """The tables in `text`, repairing each line that TOML stumbles on if its meaning is plain."""
    written = text.split("\n")
    lines = list(written)
    for _ in range(MAX_REPAIRS):
        try:
            tables = _strict("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            place = re.search(r"\(at line (\d+), column \d+\)$", str(error))
            index = int(place[1]) - 1 if place else len(lines) - 1
            repaired = _repair(lines[index])
            if repaired != lines[index]:
                lines[index] = repaired
            elif joined := _join_inline_table(lines, index):
                end = index + len(joined)
                lines[index:end] = joined
                written[index] = " ".join(_code(line) for line in written[index:end])
            else:
                raise InputError(_diagnosis(written[index], index + 1, str(error))) from None
        else:
            _check_decoded(tables)
            return tables
    raise InputError(f"has over {MAX_REPAIRS} lines that are not TOML")


def parse_value(text: str) -> Any:
    """A value from the command line, where the shell has eaten the quotes around a text."""
    try:
        tables = _strict(f"value = {_repair_value(text.strip())}")
    except tomllib.TOMLDecodeError:
        return text.strip()
    return tables["value"] if len(tables) == 1 and "#" not in text else text.strip()


def _strict(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=TypedFloat)
    except tomllib.TOMLDecodeError:
        raise
    except (RecursionError, ValueError):
        raise InputError("holds a value that is too long or too deeply nested") from None


def _repair(line: str) -> str:
    if (plain := line.translate(TYPOGRAPHY)) != line:
        return plain
    if re.fullmatch(r"\s*```\w*\s*", line):  # Copied along with an example.
        return ""
    if table := re.fullmatch(r"\s*\[ *(\w+) (\w+) *\]\s*(#.*)?", line):
        return f"[{table[1]}_{table[2]}]"
    if re.search(r"[{}]", _unquoted(line)):
        repaired = _repair_inline_tables(_code(line))
        return line if repaired == _code(line) else repaired
    if not (match := ASSIGNMENT.fullmatch(line)):
        return line
    key, value = match[1].strip(), match[2].strip()
    if not key.isascii() and key.isidentifier():
        return f'"{key}" = {value}'
    if value.startswith(('"', "'")):
        return line
    value = re.split(r"\s#", value)[0].strip()
    repaired = _repair_value(value)
    return line if repaired == value else f"{key} = {repaired}"


def _repair_value(value: str) -> str:
    """A value without quotes in TOML's spelling, or as it is if it has no sure meaning."""
    if value.startswith(("[", "{")) and "{" in _unquoted(value):
        return _repair_inline_tables(value)
    if value.startswith("[") and value.endswith("]") and not re.search(r"[\[\]]", value[1:-1]):
        items = [item.strip() for item in value[1:-1].split(",")]
        repaired = [_repair_value(item) for item in items]
        return value if repaired == items else f"[{', '.join(repaired)}]"
    if value.lower() in ("true", "false", "nan", "inf"):
        return value.lower()
    if re.match(r"[+-]?0[0-9]", value):  # Octal, or the tail of 0,05: leave it to be refused.
        return value
    number = re.sub(r"(?<=[0-9.])[dD](?=[+-]?[0-9])", "e", value)  # Fortran's 1.d-3
    if DECIMAL.fullmatch(number):
        return re.sub(r"\.(?![0-9])", ".0", re.sub(r"(?<![0-9])\.", "0.", number))
    if re.fullmatch(r"([A-Za-z~/*]|\.\.?/)[\w./*?~+-]*|[0-9]+([x×^][0-9]+)+", value):
        return f'"{value}"'
    return value


def _repair_inline_tables(code: str) -> str:
    """`{ name = light, mass = .5, }` as `{ name = "light", mass = 0.5 }`."""
    code = INLINE_ITEM.sub(lambda m: m[1] + _repair_value(m[2]) if m[1] else m[0], code)
    return re.sub(QUOTED + r"|,(\s*\})", lambda m: m[1] or m[0], code)


def _join_inline_table(lines: list[str], first: int) -> list[str]:
    """An inline table that is broken over lines, on its first line, and blanks for the others.

    TOML 1.0 wants it on one line. Empty if none is open at the end of that line, or never closed.
    """
    joined = _code(lines[first])
    if not _is_open(joined):
        return []
    for count, line in enumerate(lines[first + 1 :], start=1):
        code = _code(line.translate(TYPOGRAPHY))
        if code.startswith(("{", "[", "]")):
            break
        needs_comma = "=" in code[1:] and not joined.endswith(("{", ",")) and code[0] != ","
        joined = f"{joined}{',' if needs_comma else ''} {code}".rstrip()
        if not _is_open(joined):
            return [joined, *[""] * count]
    return []


def _code(line: str) -> str:
    """The line without its comment."""
    return re.sub(QUOTED + "|(#.*)", lambda m: "" if m[1] else m[0], line).strip()


def _unquoted(line: str) -> str:
    """The line without its comment, and with every text in quotes emptied."""
    return re.sub(QUOTED, '""', _code(line))


def _is_open(line: str) -> bool:
    return _unquoted(line).count("{") > _unquoted(line).count("}")


def _inline_cause(code: str, complaint: str) -> str:
    """What is wrong in a line that holds an inline table."""
    if comma := re.search(r"=\s*([+-]?[0-9.]+,[0-9]+)", code):
        return f"the comma is ambiguous; write {comma[1].replace(',', '.')} for a decimal"
    if _is_open(code):
        return "a { is never closed; end each quark with }"
    if "Duplicate" in complaint or "overwrite" in complaint:
        return "a key is given twice; keep one"
    if "Unclosed array" in complaint:
        return "a comma is missing before this {, or the ] that ends the list"
    return 'write quarks = [{ name = "light", mass = 0.1, count = 2 }, …], with = and commas'


def _diagnosis(line: str, number: int, complaint: str) -> str:
    code = line.split("#")[0].strip()
    value = code.partition("=")[2].strip()
    if UNDECODED.search(code):
        cause = "this is not UTF-8, and its code page is unknown; save the file as UTF-8"
    elif "{" in _unquoted(line):
        cause = _inline_cause(_unquoted(line), complaint)
    elif re.fullmatch(r"\[\s*fermions\.quarks\s*\]", code):
        cause = "each of several quarks begins with [[fermions.quarks]], in double brackets"
    elif "quarks" in code and "immutable" in complaint:
        cause = "the quarks are already given as a list; add this one there"
    elif re.fullmatch(r"[+-]?[0-9.]+,[0-9.,]+([eE][+-]?[0-9]+)?", value):
        cause = (
            f"the comma is ambiguous; write {value.replace(',', '.', 1)} for a decimal, no "
            f"separator in thousands, or [{value.replace(',', ', ')}] for a list"
        )
    elif re.fullmatch(r"[0-9]+([ '’\u00a0\u202f.][0-9]{3})+", value):
        cause = "write the number with no separator in its thousands"
    elif "overwrite" in complaint or "twice" in complaint:
        cause = "this is given twice; keep one"
    elif "\\" in value:
        cause = "a backslash starts an escape here; write / between folders"
    elif "end of document" in complaint and "=" not in code:
        cause = "the file ends too soon; close the last bracket or quote"
    elif code.startswith((";", "//", "%", "!")):
        cause = "comments begin with #"
    elif "=" not in code and not code.startswith("[") and "Expected '='" in complaint:
        cause = "write key = value, or begin a comment with #"
    elif "=" in code and not value:
        cause = "the value is missing; give one, or leave the line out"
    else:
        cause = re.sub(r" \(at .*\)$", "", complaint) + "; texts go in quotes, lists in brackets"
    shown = "".join(c if c.isprintable() else "?" for c in line.strip().expandtabs(1)[:80])
    return f"line {number}, `{shown}`: {cause}"


def _check_decoded(tables: dict[str, Any]) -> None:
    """Bytes of an unknown code page are harmless in comments, but not in a key or a path."""
    pending: list[tuple[str, Any]] = list(tables.items())
    while pending:
        key, value = pending.pop()
        if isinstance(value, dict):
            pending += value.items()
        elif isinstance(value, list):
            pending += [(key, item) for item in value]
        if UNDECODED.search(key + (value if isinstance(value, str) else "")):
            raise InputError(f"{key!r} is not UTF-8 text; save the file as UTF-8")
