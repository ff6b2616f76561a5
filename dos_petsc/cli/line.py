"""Reading the command line: options with two dashes are ours, and those with one are PETSc's."""

import argparse
import re
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from dos_petsc.errors import InputError
from dos_petsc.runtime.provenance import VERSION

COMMANDS = {
    "run": "sample and analyse a run file, or resume it",
    "analyze": "analyse stored samples again",
    "exact": "give the closed-form results, for free fields or one dimension",
    "fit": "give Z_N and real mu from a table of the quark number at imaginary mu",
    "measure": "give the observables of gauge files",
    "convert": "rewrite a gauge file in another format",
    "examples": "list the run files that ship in the package, or print one",
    "bench": "measure the speed of this machine",
    "doctor": "say which PETSc, SLEPc, MPI and vector instructions are in use",
}
_EPILOG = (
    "Options with one dash go to PETSc, anywhere on the line, as in -hmc_ksp_type cg or -log_view. "
    "With a run file, -help lists those that its solvers read."
)
_NOT_BEFORE_A_FILE = re.compile(r"-(help|log_view|options_left|.*_(monitor\w*|view\w*|reason))")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def parse(words: Sequence[str]) -> tuple[argparse.Namespace, list[str]]:
    """Our arguments, with the command's function as `execute`, and PETSc's words."""
    parser = _Parser(
        prog="dos-petsc",
        description="Lattice QCD at finite density by the density of states.",
        epilog=_EPILOG,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"dos-petsc {VERSION}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    chosen = next((word for word in words if word in COMMANDS), None)
    names: dict[str, bool] = {}
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            allow_abbrev=False,
        )
        if name == chosen:  # Only this module is loaded, to start quickly.
            module = import_module(f"dos_petsc.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(execute=module.execute)
            command.epilog = _EPILOG if name in ("run", "measure") else None
            for action in command._actions:
                names |= dict.fromkeys(action.option_strings, action.nargs is None)
    ours, theirs = _split(words, {name for name, takes_value in names.items() if takes_value})
    for word in theirs:
        if f"-{word}" in names and word != "-help":
            raise InputError(f"{word} would go to PETSc. Our options have two dashes: -{word}.")
    if not ours or ("-help" in theirs and ours == [chosen]):
        ours.append("--help")
    return parser.parse_args(ours), theirs


def _split(words: Sequence[str], valued: set[str]) -> tuple[list[str], list[str]]:
    """Our words and PETSc's. `valued` names those of our options that take one value."""
    ours: list[str] = []
    theirs: list[str] = []
    rest = list(words)
    while rest:
        word = rest.pop(0)
        if word == "--":
            ours += [word, *rest]
            break
        if word in valued and rest and not rest[0].startswith("--"):
            ours.append(f"{word}={rest.pop(0)}")  # argparse takes a value of -1e-3 for an option.
        elif not _is_petsc_option(word):
            ours.append(word)
        elif "=" in word:
            theirs += word.split("=", 1)
        else:
            theirs.append(word)
            if rest and _is_value(rest[0], word, command_seen=bool(ours)):
                theirs.append(rest.pop(0))
    return ours, theirs


def _is_petsc_option(word: str) -> bool:
    return word != "-h" and re.match(r"-[A-Za-z]", word) is not None


def _is_value(word: str, option: str, command_seen: bool) -> bool:
    """PETSc's options need not have a value, so tell one from a command or a file of ours."""
    if word.startswith("--") or word == "-h" or _is_petsc_option(word):
        return False
    if (word in COMMANDS and not command_seen) or word.lower().endswith(".toml"):
        return False
    if _NOT_BEFORE_A_FILE.fullmatch(option):
        return ":" in word or word in ("ascii", "true", "false", "0", "1", "intro")
    return True
