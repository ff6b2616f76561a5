"""The command `exact`."""

import argparse
from pathlib import Path

from dos_petsc.cli.arguments import add_no_report, add_run_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_file(parser)
    parser.add_argument(
        "--output", type=Path, metavar="DIR", help="the folder to write to (default: only print)"
    )
    add_no_report(parser)


def execute(arguments: argparse.Namespace) -> int:
    from dos_petsc.api.concluding import conclude_exactly
    from dos_petsc.cli.tables import show_results
    from dos_petsc.io.runfile import load_run

    run = load_run(arguments.file, arguments.overrides)
    conclude_exactly(run, arguments.output, arguments.report, show_results)
    return 0
