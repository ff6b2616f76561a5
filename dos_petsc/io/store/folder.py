"""An output folder as a run sees it: begun or resumed, and at last finished.

Only the holder of the folder's lock calls these, and only while no chain runs.
"""

import shutil
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from dos_petsc.errors import InputError, RunError
from dos_petsc.io.gauge import find_files
from dos_petsc.io.runfile import Run, load_run, refused_change
from dos_petsc.io.store.archive import OpenArchives, Record
from dos_petsc.io.store.atomic import ASIDE_SUFFIX, explained_write_errors, remove, written_aside
from dos_petsc.io.store.catalog import PARTS, SAMPLES, Catalog, History, read_catalog
from dos_petsc.io.store.ladders import COUPLING
from dos_petsc.io.store.merge import drop_old_states, merge
from dos_petsc.io.store.sources import fingerprints, follow_moves
from dos_petsc.io.store.writer import write_archive

FEW_PARTS = 50
"""More parts than this are merged before chains go on, since each stage reads them all."""

Goals = Mapping[str, tuple[int, int]]
"""For each stage, how many chains it has and the step that they have all reached."""


def begin(directory: Path, run: Run, observables: Sequence[str]) -> bool:
    """Start a store for this run, or accept the one that is there. Tell if it is finished."""
    header = {"run": run.as_dict(), "observables": sorted(observables), "finished": False}
    if not (directory / SAMPLES).exists():
        if any((directory / PARTS).glob("*.h5")):
            raise InputError(
                f"{directory / PARTS} holds checkpoints, but the {SAMPLES} that says of which run "
                "is gone. Restore it, remove that folder, or give another with --output."
            )
        header |= {"sessions": {}, "fingerprints": fingerprints(run)}
        with write_archive(directory / SAMPLES, header):
            return False

    catalog = _catalog(directory)
    stored = catalog.header
    reason = refused_change(load_run(stored["run"]), run)
    if reason is None and stored["observables"] != header["observables"]:
        reason = f"its own observables were {stored['observables']}, now {header['observables']}"
    if reason is None:
        try:
            header["fingerprints"] = follow_moves(catalog, load_run(stored["run"]), run)
        except InputError as error:
            reason = str(error)
    if reason is not None:
        raise InputError(
            f"{directory} holds the samples of a different run: {reason}. Undo the change to "
            "resume it, or give another folder with --output."
        )
    for pattern in (f".{SAMPLES}.*{ASIDE_SUFFIX}", f"{PARTS}/.*{ASIDE_SUFFIX}"):
        for leftover in directory.glob(pattern):
            remove(leftover)
    _drop_claims(directory)
    more_couplings = _follow_couplings(catalog, load_run(stored["run"]), run)
    finished = catalog.finished and not more_couplings and not _extends(run, catalog)
    header["finished"] = finished
    changed = any(value != stored.get(key, {}) for key, value in header.items())
    if changed or len(catalog.parts) > (0 if finished else FEW_PARTS):
        merge(directory, catalog, header)
    return bool(finished)


def declare_stage(
    directory: Path, part: str, stage: str, chains: Sequence[dict[str, Any]], steps: int
) -> None:
    """Check a stage's stored chains, and store those that follow them in the part of that name."""
    stored = _catalog(directory).stages.get(stage, [])
    if [history.parameters for history in stored] != list(chains[: len(stored)]) or any(
        history.steps > steps for history in stored
    ):
        raise InputError(
            f"{directory} holds other chains in its stage {stage!r} than this run needs, as when "
            "another version of dos-petsc or other gauge files made them. Give another folder "
            "with --output."
        )
    with explained_write_errors(directory / PARTS):
        (directory / PARTS).mkdir(exist_ok=True)
    if len(chains) > len(stored):
        with write_archive(directory / PARTS / f"{part}.h5", {}) as writer:
            for chain in range(len(stored), len(chains)):
                writer.records.append(Record(stage, chain, parameters=chains[chain]))


def histories(directory: Path, stage: str, written: Collection[str] = ()) -> list[History]:
    """How far each chain of a stage has come. `written` names parts that the listing may lack."""
    return _catalog(directory, written).stages.get(stage, [])


def tidy(directory: Path, goals: Goals, written: Collection[str] = ()) -> None:
    """Check that the goals are stored, then drop old states, or merge the parts if many."""
    catalog = _complete_catalog(directory, goals, written)
    if len(catalog.parts) > FEW_PARTS:
        merge(directory, catalog, {})
    else:
        drop_old_states(catalog)


def finish(
    directory: Path, sessions: Mapping[str, Any], goals: Goals, written: Collection[str] = ()
) -> None:
    """Check that the goals are stored, then leave all in `samples.h5`, marked as finished."""
    catalog = _complete_catalog(directory, goals, written)
    merge(directory, catalog, {"finished": True, "sessions": dict(sessions)})


def all_chains_begun(directory: Path) -> bool:
    """Whether the folder has chains, each with a stored step. Needs no lock."""
    with suppress(InputError, OSError):
        stages = _catalog(directory).stages
        return bool(stages) and all(one.steps for stage in stages.values() for one in stage)
    return False


def stored_algorithm(directory: Path) -> int | None:
    """The `hmc.algorithm` with which the folder's run began, if it has one."""
    with suppress(InputError, OSError):
        return int(_catalog(directory).header["run"]["hmc"]["algorithm"])
    return None


def discard_if_empty(directory: Path) -> None:
    """Remove a store in which no chain has a step, so that a corrected run file is not refused."""
    catalog = _catalog(directory)
    if catalog.ahead or any(one.steps for stage in catalog.stages.values() for one in stage):
        return
    _drop_claims(directory)
    # Only the removal of the folder proves that the listing has missed no part.
    declarations = {path: path.read_bytes() for path in catalog.parts}
    for path in declarations:
        path.unlink()
    try:
        with suppress(FileNotFoundError):
            (directory / PARTS).rmdir()
    except OSError:
        for path, content in declarations.items():
            with written_aside(path) as aside:
                aside.write_bytes(content)
    else:
        (directory / SAMPLES).unlink()


def _drop_claims(directory: Path) -> None:
    """Remove the folders in which the groups of a broken run claimed their chains."""
    for board in directory.glob(f"{PARTS}/*-claims*"):
        shutil.rmtree(board, ignore_errors=True)


def _complete_catalog(directory: Path, goals: Goals, written: Collection[str]) -> Catalog:
    catalog = _catalog(directory, written)
    for stage, (chains, goal) in goals.items():
        steps = [history.steps for history in catalog.stages.get(stage, [])]
        for chain, found in enumerate(steps + [0] * (chains - len(steps))):
            if found < goal:
                raise RunError(
                    f"chain {chain} of the stage {stage!r} has made {goal} steps, but "
                    f"{directory} shows only {found}. Nothing was merged or removed. Check that "
                    "all ranks share that folder, and give the same command again."
                )
    return catalog


def _follow_couplings(catalog: Catalog, stored: Run, run: Run) -> bool:
    """Whether the run adds couplings. If one number becomes a list, the chains take note of it."""
    old, new = stored.model.couplings, run.model.couplings
    if old is None or new is None:
        return False
    if new.listed and not old.listed:
        for stage in catalog.stages.values():
            for history in stage:
                history.parameters[COUPLING] = old.values[0]
    return len(new.values) > len(old.values)


def _extends(run: Run, catalog: Catalog) -> bool:
    """Whether the run asks for other measurements, or other gauge files, than are stored."""
    if run.model.is_stored and run.gauge.files is not None:
        stored = [history.parameters["file"] for history in catalog.stages["main"]]
        return stored != [str(path) for path in find_files(run.gauge.files)]
    measurements = catalog.header["run"][run.method]["measurements"]
    return bool(measurements != getattr(run, run.method).measurements)


def _catalog(directory: Path, written: Collection[str] = ()) -> Catalog:
    with closing(OpenArchives()) as archives:
        return read_catalog(directory, archives, written=written)
