"""The methods: each says which chains a run needs, and has a runner run them."""

from importlib import import_module

from dos_petsc.io.runfile import Run
from dos_petsc.runner.chain import Runner


def sample(run: Run, runner: Runner) -> None:
    """Run all stages of the method that `run` names. Collective."""
    name = "files" if run.gauge.field == "files" else run.method
    import_module(f"{__name__}.{name}").sample(run, runner)
