"""The command `run`."""

import argparse
import signal
from contextlib import closing
from pathlib import Path

from dos_petsc.cli import messages
from dos_petsc.cli.arguments import add_no_report, add_run_file, duration
from dos_petsc.runtime import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_file(parser)
    parser.add_argument(
        "--output",
        type=Path,
        metavar="DIR",
        help="the folder to write to, or to resume from (default: results/RUN)",
    )
    parser.add_argument(
        "--checkpoint-every",
        type=duration,
        default=60.0,
        metavar="SECONDS",
        help="the most work that a kill can lose (default: 60)",
    )
    parser.add_argument(
        "--wall-time",
        type=duration,
        metavar="TIME",
        help="save and stop after this long: seconds, or such as 15m, 2h or 01:30:00",
    )
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="time a few steps, print the chains, CPU time and memory, and write nothing",
    )
    add_no_report(parser)


def execute(arguments: argparse.Namespace) -> int:
    from dos_petsc.io.runfile import load_run

    run = load_run(arguments.file, arguments.overrides)  # A wrong file is told without PETSc.

    from dos_petsc.api.running import carry_out, dry_run
    from dos_petsc.cli.progress import ProgressDisplay
    from dos_petsc.cli.tables import show_results
    from dos_petsc.runner.stages import Settings
    from dos_petsc.runner.stopping import Stopped, StopRequest
    from dos_petsc.runtime.engine import MPI

    if "-help" in options.arguments():
        dry_run(run)
        return 0
    if arguments.dry_run:
        from dos_petsc.api.costing import estimate_cost
        from dos_petsc.cli.cost import cost_text

        cost = estimate_cost(run)
        if MPI.COMM_WORLD.rank == 0:
            print(cost_text(cost, MPI.COMM_WORLD.size))
        return 0
    directory = arguments.output or Path("results", arguments.file.stem)
    limit = arguments.wall_time
    stop = StopRequest(None if limit is None else arguments.started + limit)
    status = 0
    try:
        with closing(ProgressDisplay()) as progress:
            settings = Settings(arguments.checkpoint_every, stop, progress.update)
            carry_out(run, directory, settings, arguments.report, show_results)
        ending = f"The results are in {directory}"
    except Stopped as stopped:
        ending = (
            f"Unfinished: {stopped}. Everything is saved in {directory}, "
            "and the same command resumes the run."
        )
        if stopped.reason in (signal.SIGINT, signal.SIGTERM):
            status = 128 + stopped.reason
    if MPI.COMM_WORLD.rank == 0:
        messages.say(ending)
    return status
