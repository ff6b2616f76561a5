"""List the run files that ship in the package, or print one."""

import argparse
import difflib
import itertools
from pathlib import Path

from dos_petsc.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[1]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the run file or table to print")


def execute(arguments: argparse.Namespace) -> int:
    examples = _shipped()
    if arguments.name is None:
        width = max(map(len, examples), default=0)
        for name, text in examples.items():
            print(f"{name:{width}}  {_summary(text)}")
        return 0
    name = arguments.name.removesuffix(".toml")
    examples |= {path.name: path.read_text("utf-8") for path in _folder().rglob("*.csv")}
    if name not in examples:
        guesses = difflib.get_close_matches(name, examples, n=1)
        hint = f"did you mean {guesses[0]}?" if guesses else f"there are {', '.join(examples)}"
        raise InputError(f"there is no example {arguments.name!r}; {hint}")
    print(examples[name], end="")
    return 0


def _folder() -> Path:
    """The build copies the run files and tables of drivers/; a checkout has only those."""
    folder = _PACKAGE / "examples"
    return folder if folder.is_dir() else _PACKAGE.parent / "drivers"


def _shipped() -> dict[str, str]:
    """Each run file's text by name."""
    paths = sorted(_folder().rglob("*.toml"), key=lambda path: path.name)
    return {path.stem: path.read_text("utf-8") for path in paths}


def _summary(text: str) -> str:
    """The first sentence of the comment that opens a run file."""
    opening = itertools.takewhile(lambda line: line.startswith("# "), text.splitlines())
    comment = " ".join(line.removeprefix("# ") for line in opening)
    return comment.partition(". ")[0].removesuffix(".")
