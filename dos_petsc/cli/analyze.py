"""The command `analyze`."""

import argparse
from pathlib import Path

from dos_petsc.cli.arguments import add_no_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", type=Path, metavar="DIR", help="the output folder of a run")
    add_no_report(parser)


def execute(arguments: argparse.Namespace) -> int:
    from dos_petsc.api.concluding import conclude
    from dos_petsc.cli.tables import show_results

    conclude(arguments.directory, arguments.report, show=show_results)
    return 0
