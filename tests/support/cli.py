"""Runs the command line as a user would, in a child process."""

import sys

from support.mpi import run_command


def run_cli(*arguments, ranks=1, status=0, cwd=None, env=None, timeout=300):
    """Run `dos-petsc ARGUMENTS`. The keywords and the result are those of `run_command`."""
    command = [sys.executable, "-m", "dos_petsc", *arguments]
    return run_command(command, ranks=ranks, status=status, cwd=cwd, env=env, timeout=timeout)
