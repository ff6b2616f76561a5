"""An output folder as a run sees it: begun or resumed, and at last finished.

Only the holder of the folder's lock calls these, and only while no chain runs.
"""

import shutil
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from dos_petsc.errors import InputError
from dos_petsc.io.gauge import find_files
from dos_petsc.io.runfile import Run, load_run, refused_change
from dos_petsc.io.store.archive import OpenArchives, Record
from dos_petsc.io.store.atomic import ASIDE_SUFFIX, explained_write_errors
from dos_petsc.io.store.catalog import PARTS, SAMPLES, Catalog, History, read_catalog
from dos_petsc.io.store.merge import drop_old_states, merge
from dos_petsc.io.store.writer import write_archive

FEW_PARTS = 50
"""More parts than this are merged before a run resumes, since each stage reads them all."""


def begin(directory: Path, run: Run, observables: Sequence[str]) -> bool:
    """Start a store for this run, or accept the one that is there. Tell if it is finished."""
    header = {"run": run.as_dict(), "observables": sorted(observables), "finished": False}
    if not (directory / SAMPLES).exists():
        if any((directory / PARTS).glob("*.h5")):
            raise InputError(
                f"{directory / PARTS} holds checkpoints, but the {SAMPLES} that says of which run "
                "is gone. Restore it, remove that folder, or give another with --output."
            )
        with write_archive(directory / SAMPLES, header | {"sessions": {}}):
            return False

    catalog = _catalog(directory)
    stored = catalog.header
    reason = refused_change(load_run(stored["run"]), run)
    if reason is None and stored["observables"] != header["observables"]:
        reason = f"its own observables were {stored['observables']}, now {header['observables']}"
    if reason is not None:
        raise InputError(
            f"{directory} holds the samples of a different run: {reason}. Undo the change to "
            "resume it, or give another folder with --output."
        )
    for pattern in (f".{SAMPLES}.*{ASIDE_SUFFIX}", f"{PARTS}/.*{ASIDE_SUFFIX}"):
        for leftover in directory.glob(pattern):
            leftover.unlink(missing_ok=True)
    finished = stored["finished"] and not _extends(run, catalog)
    changed = (stored["run"], stored["finished"]) != (header["run"], finished)
    if changed or len(catalog.parts) > (0 if finished else FEW_PARTS):
        merge(directory, header | {"finished": finished})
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


def histories(directory: Path, stage: str) -> list[History]:
    """How far each chain of a stage has come. Drops the checkpoints that are out of date."""
    catalog = _catalog(directory)
    drop_old_states(catalog)
    return catalog.stages.get(stage, [])


def finish(directory: Path, sessions: Mapping[str, Any]) -> None:
    """Leave everything in `samples.h5`, marked as finished."""
    merge(directory, {"finished": True, "sessions": dict(sessions)})


def discard_if_empty(directory: Path) -> None:
    """Remove a store in which no chain has a step, so that a mended run file is not refused."""
    stages = _catalog(directory).stages
    if not any(history.steps for histories in stages.values() for history in histories):
        shutil.rmtree(directory / PARTS, ignore_errors=True)
        (directory / SAMPLES).unlink()


def _extends(run: Run, catalog: Catalog) -> bool:
    """Whether the run asks for other measurements, or other gauge files, than are stored."""
    if run.gauge.field == "files" and run.gauge.files is not None:
        stored = [history.parameters["file"] for history in catalog.stages["main"]]
        return stored != [str(path) for path in find_files(run.gauge.files)]
    measurements = catalog.header["run"][run.method]["measurements"]
    return bool(measurements != getattr(run, run.method).measurements)


def _catalog(directory: Path) -> Catalog:
    with closing(OpenArchives()) as archives:
        return read_catalog(directory, archives)
