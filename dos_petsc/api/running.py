"""A whole run: checks, sampling, analysis and files. Importing this starts PETSc."""

import math
import sys
import time
import traceback
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from dos_petsc import methods
from dos_petsc.api.concluding import PathLike, Show, Source, conclude
from dos_petsc.errors import InputError
from dos_petsc.io.results import Results
from dos_petsc.io.runfile import Run, load_run
from dos_petsc.io.store.folder import all_chains_begun, stored_algorithm
from dos_petsc.runner import memory
from dos_petsc.runner.agreement import check_same_run, check_shared_folder
from dos_petsc.runner.observables import Observables, guarded
from dos_petsc.runner.preflight import check_run
from dos_petsc.runner.session import holding, sample_into
from dos_petsc.runner.stages import Progress, Settings
from dos_petsc.runner.stopping import Stopped, StopRequest
from dos_petsc.runtime import options
from dos_petsc.runtime.engine import MPI
from dos_petsc.runtime.together import all_ranks_failed, on_root
from dos_petsc.sampling.imaginary import start_is_gone


def run(
    source: Source,
    output: PathLike,
    *,
    overrides: Sequence[str] = (),
    observables: Observables | None = None,
    checkpoint_every: float = 60.0,
    wall_time: float | None = None,
    progress: Progress | None = None,
    report: bool = True,
) -> Results:
    """Run or resume a run file or dictionary in the folder `output`. Collective over all ranks.

    `overrides` are as for `--set`, and times are in seconds. `observables` maps names to real
    functions of a `GaugeField`. `progress(stage, done, total)` is called often on rank 0.

    Every rank gets the results. A signal, or the end of `wall_time`, saves all and raises
    `Stopped`. An error that only some ranks meet aborts the job.
    """
    try:
        for name, seconds in (("checkpoint_every", checkpoint_every), ("wall_time", wall_time)):
            if seconds is not None and not 0 <= seconds <= math.inf:
                raise InputError(f"{name} is {seconds}, and must be zero or more seconds")
        stop = StopRequest(None if wall_time is None else time.monotonic() + wall_time)
        settings = Settings(checkpoint_every, stop, progress, observables or {})
        return carry_out(load_run(source, overrides), Path(output), settings, report)
    except Stopped:
        raise
    except (Exception, SystemExit, KeyboardInterrupt):
        if not all_ranks_failed():
            traceback.print_exc()
            sys.stderr.flush()
            MPI.COMM_WORLD.Abort(1)
        raise


def carry_out(
    run: Run, directory: Path, settings: Settings, report: bool, show: Show | None = None
) -> Results:
    """Check, sample and analyse. Collective; the caller must end all ranks if one alone fails."""
    world = MPI.COMM_WORLD
    settings = replace(settings, observables=guarded(settings.observables, run))
    check_same_run(run, world)
    nodes = memory.nodes(world)
    notices = on_root(world, lambda: check_run(_still_needed(run, directory), world.size, nodes))
    if world.rank == 0:
        for text in notices:
            warnings.warn(text, stacklevel=1)
    options.apply_defaults(run.petsc)
    with holding(directory, world):
        if len(nodes) > 1:
            check_shared_folder(directory, world, writes=world.rank % run.lattice.ranks == 0)
        begun_with = on_root(world, lambda: stored_algorithm(directory))
        if begun_with and "algorithm" not in run.hmc.model_fields_set:
            hmc = run.hmc.model_copy(update={"algorithm": begun_with})
            run = run.model_copy(update={"hmc": hmc})
        with settings.stop.catching_signals():
            sampled = sample_into(directory, run, methods.sample, world, settings)
        # With nothing left to sample, the run file's options could not be used.
        excused = set() if sampled else {f"-{name}" for name in run.petsc}
        notices += [
            f"The option {name} was not used. Check its spelling and its prefix."
            if sampled
            else f"The option {name} was not used, since nothing was left to sample."
            for name in options.unused(world)
            if name not in excused
        ]
        return on_root(world, lambda: conclude(directory, report, notices, show))


def _still_needed(run: Run, directory: Path) -> Run:
    """The run without its start file, if that is gone and every stored chain has begun."""
    if start_is_gone(run) and all_chains_begun(directory):
        return run.model_copy(update={"gauge": run.gauge.model_copy(update={"start": "cold"})})
    return run


def dry_run(run: Run) -> None:
    """Take one step and keep nothing, so that PETSc's -help meets the run's solvers. Collective."""
    world = MPI.COMM_WORLD
    # Each node has a temporary folder of its own, but they share the working one.
    parent = "." if len(memory.nodes(world)) > 1 else None
    with TemporaryDirectory(prefix=".dos-", dir=parent) as scratch, suppress(Stopped):
        settings = Settings(stop=StopRequest(deadline=0.0))
        carry_out(run, Path(world.bcast(scratch)), settings, report=False)
