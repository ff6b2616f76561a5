"""The command `fit`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from dos_petsc.cli import messages
from dos_petsc.cli.arguments import add_no_report, add_run_file
from dos_petsc.errors import InputError
from dos_petsc.methods.canonical.estimators.number.table.conventions import (
    MU_UNITS,
    NUMBER_UNITS,
    Conventions,
)

if TYPE_CHECKING:
    from dos_petsc.estimates import Analysis
    from dos_petsc.io.results import Results


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_file(parser)
    parser.add_argument(
        "table",
        type=Path,
        metavar="TABLE",
        help="a text file with the columns Im mu, Im <N> and its error; "
        "`examples qcd1d_number.csv` prints one for the run file qcd1d",
    )
    for option, units in (("--mu-as", MU_UNITS), ("--number-as", NUMBER_UNITS)):
        meanings = "; ".join(f"{unit}: {meaning}" for unit, meaning in units.items())
        parser.add_argument(option, required=True, choices=units, metavar="UNIT", help=meanings)
    parser.add_argument("--flip-sign", action="store_true", help="the table holds -Im <N>")
    parser.add_argument(
        "--series", action="store_true", help="each row is one configuration, and has no error"
    )
    parser.add_argument(
        "--columns", metavar="MU,NUMBER,ERROR", help="which to read, by heading or counted from 1"
    )
    parser.add_argument(
        "--output", type=Path, metavar="DIR", help="the folder to write to (default: results/TABLE)"
    )
    add_no_report(parser)


def execute(arguments: argparse.Namespace) -> int:
    from dos_petsc.api.fitting import fit_table
    from dos_petsc.io.runfile import load_run

    if arguments.table.suffix == ".toml":
        raise InputError(f"{arguments.table} is a run file; give it first, and then the table")
    run = load_run(arguments.file, arguments.overrides)
    conventions = Conventions(arguments.mu_as, arguments.number_as, arguments.flip_sign)
    columns = arguments.columns.split(",") if arguments.columns else ()
    directory = arguments.output or Path("results", arguments.table.stem)
    fit_table(
        run,
        arguments.table,
        conventions,
        columns,
        arguments.series,
        directory,
        arguments.report,
        _show,
    )
    messages.say(f"The results are in {directory}")
    return 0


def _show(results: "Results", exact: "Analysis | None") -> None:
    """Say how the table was understood, since a wrong unit can give plausible results."""
    from dos_petsc.cli.tables import show_results

    table, model = results.provenance["table"], results.run.model
    conventions = Conventions(table["mu"], table["number"], table["flip_sign"])
    mu, number, *error = map(repr, table["columns"])
    points = results.estimates("imaginary_mu", "number").value
    lines = [
        f"theta  = {conventions.to_theta(model.shape):.6g} x {mu} ({MU_UNITS[conventions.mu]})",
        f"Im <N> = {conventions.to_quark_number(model.shape):.6g} x {number} "
        f"({NUMBER_UNITS[conventions.number]})" + "".join(f", with errors {one}" for one in error),
        f"{table['rows']} rows give {len(points)} angles below {model.symmetry.theta_max_text}",
    ]
    if fit := results.analysis.diagnostics.get("number"):
        lines[-1] += (
            f"; {fit['terms']} terms fit them with chi2 = {fit['chi2']:.1f} for {fit['dof']} dof"
        )
    messages.say("\n".join(lines) + "\n")
    show_results(results, exact)
