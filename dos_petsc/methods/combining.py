"""The samples of several runs of one theory, as those of one run. Needs no PETSc."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from dos_petsc.errors import InputError
from dos_petsc.io.gauge.names import natural_order
from dos_petsc.io.runfile import Run
from dos_petsc.io.runfile.joining import joined_run
from dos_petsc.io.store import ChainSamples, Samples, observable_series
from dos_petsc.io.store.ladders import COUPLING
from dos_petsc.methods.canonical import plan
from dos_petsc.methods.canonical.estimators.spectral.stored.copies import copied_files
from dos_petsc.methods.intervals import RUN


def combine(
    runs: Mapping[str, Samples], overrides: Sequence[str] = ()
) -> tuple[Samples, list[str]]:
    """All chains of these named runs but their pilots, and warnings of what could not be used."""
    run = joined_run({name: one.run for name, one in runs.items()}, overrides)
    stages: dict[str, list[ChainSamples]] = {}
    for number, samples in enumerate(runs.values()):
        for target, source in _stages(run, samples.run).items():
            for chain in samples.stages.get(source, []):
                parameters = _coupling(run, samples.run) | chain.parameters | {RUN: number}
                stages.setdefault(target, []).append(replace(chain, parameters=parameters))
    if not run.model.is_stored:
        _check_seeds(runs)
    elif files := stages.get("main"):
        # Runs may have taken the files of one Markov chain in turn.
        files.sort(key=lambda chain: natural_order(Path(chain.parameters["file"])))
        _check_files(run, files, list(runs))
    sessions = [session for samples in runs.values() for session in samples.sessions]
    finished = all(samples.finished for samples in runs.values())
    return Samples(run, stages, finished, sessions), _warnings(runs)


def _stages(joined: Run, own: Run) -> dict[str, str]:
    """For each stage of the joined run, the name that it has in one of its runs."""
    if joined.canonical is None:
        return {"main": "main"}
    return {stage: plan.stages(own)[name] for name, stage in plan.stages(joined).items()}


def _coupling(joined: Run, own: Run) -> dict[str, float]:
    """What the chains of a run at one coupling must state, once they stand beside others."""
    ours, theirs = joined.model.couplings, own.model.couplings
    if ours is None or theirs is None or not ours.listed:
        return {}
    return {COUPLING: theirs.values[0]}


def _check_seeds(runs: Mapping[str, Samples]) -> None:
    """Random numbers are keyed by the seed and by the number of a chain, which starts at 0."""
    first_with: dict[int, str] = {}
    for name, samples in runs.items():
        if (other := first_with.setdefault(samples.run.seed, name)) != name:
            raise InputError(
                f"{other} and {name} share their random numbers, since both have seed = "
                f"{samples.run.seed}. Their errors would come out too small, even at different "
                "couplings. Leave one out, or run it with another seed."
            )


def _check_files(run: Run, files: Sequence[ChainSamples], names: Sequence[str]) -> None:
    """A file beside itself would pass for a rejected trajectory, so names are compared too."""
    twice = [(a, b) for a, b in pairwise(files) if a.parameters["file"] == b.parameters["file"]]
    for pair in twice or copied_files(run, files):
        (a, file_a), (b, file_b) = sorted((x.parameters[RUN], x.parameters["file"]) for x in pair)
        if a != b:
            raise InputError(
                f"{names[a]} and {names[b]} have measured the same gauge field, in {file_a} and "
                f"in {file_b}. Give each run other gauge.files."
            )


def _warnings(runs: Mapping[str, Samples]) -> list[str]:
    warnings = []
    if len(runs) > 1 and (unfinished := [name for name, one in runs.items() if not one.finished]):
        warnings.append(f"Of the combined runs, these are unfinished: {', '.join(unfinished)}.")
    mains = [one.stages.get("main", []) for one in runs.values()]
    kinds: dict[str, Sequence[Sequence[str]]] = {
        "estimators": [one.run.canonical.estimators for one in runs.values() if one.run.canonical],
        "observables": [
            tuple(observable_series(main)) for main in mains if any(one.series for one in main)
        ],
    }
    for kind, names in kinds.items():
        if lost := sorted({x for own in names for x in own if not all(x in one for one in names)}):
            warnings.append(f"Not all runs have the {kind} {', '.join(lost)}, which are left out.")
    return warnings
