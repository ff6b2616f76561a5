"""The methods, a folder for each, named as its table in the run file.

A method's `sampling` says which chains a run needs, and has a runner run them. Its `analysis`
turns their samples into results, and imports no PETSc.
"""

from importlib import import_module

from dos_petsc.io.runfile import Run
from dos_petsc.runner.chain import Runner


def sample(run: Run, runner: Runner) -> None:
    """Run all stages of the method that `run` names. Collective."""
    import_module(f"{__name__}.{run.method}.sampling").sample(run, runner)
