"""The command `analyze`."""

import argparse
from pathlib import Path

from dos_petsc.cli.arguments import add_no_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "directories",
        type=Path,
        nargs="+",
        metavar="DIR",
        help="the output folder of a run; several runs of one theory are combined",
    )
    parser.add_argument(
        "--output",
        type=Path,
        metavar="OUT",
        help="write the results here, and leave each DIR alone",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="overrides",
        metavar="canonical.KEY=VALUE",
        help="change max_n, mu, report_beta or estimators; may be given many times",
    )
    add_no_report(parser)


def execute(arguments: argparse.Namespace) -> int:
    from dos_petsc.api.concluding import conclude_runs
    from dos_petsc.cli.tables import show_results

    conclude_runs(
        arguments.directories, arguments.output, arguments.overrides, arguments.report, show_results
    )
    return 0
