"""The stored measurements, as the analysis reads them. Safe while a run is writing."""

import os
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import InputError, RunError
from dos_petsc.io.runfile import Run, load_run
from dos_petsc.io.store.archive import OpenArchives
from dos_petsc.io.store.catalog import SAMPLES, History, read_catalog
from dos_petsc.io.store.ladders import RUNG, RUNGS, of_rung
from dos_petsc.io.store.replicas import to_observable

OBSERVABLE_PREFIX = "observable_"
MEASURED = frozenset({"condensate", "plaquette", "auxiliary"})
"""A step that gives any of these series has measured, and users' observables go with it."""
READ_ATTEMPTS = 50
RETRY_SECONDS = 0.1


@dataclass(frozen=True)
class ChainSamples:
    """What one chain measured."""

    parameters: dict[str, Any]
    series: dict[str, NDArray[Any]]
    """By name, one row for each step that gave that name."""
    steps: int = 0


@dataclass(frozen=True)
class Samples:
    """What a run measured."""

    run: Run
    stages: dict[str, list[ChainSamples]]
    """The chains of each stage that has begun. Results come from the stage `main`.

    A ladder stands here as its rungs, one after the other."""
    finished: bool = True
    sessions: list[dict[str, Any]] = field(default_factory=list)
    """Versions, ranks, solver options and times of each command that sampled."""

    def to_pyerrors(
        self, series: str, chains: Sequence[int] | None = None, stage: str = "main"
    ) -> Any:
        """A series as a `pyerrors.Obs`, or `CObs` if complex, with a replica for each chain.

        `chains` are places in `stages[stage]`, by default all. They must sample one weight.
        """
        if stage not in self.stages:
            raise InputError(f"there is no stage {stage!r}; there are: {', '.join(self.stages)}")
        every = [(chain.parameters, chain.series) for chain in self.stages[stage]]
        chosen = range(len(every)) if chains is None else chains
        return to_observable(self.run, stage, every, series, list(chosen))


def read_samples(directory: str | os.PathLike[str]) -> Samples:
    """Read all measurements in an output folder, whether or not its run has finished."""
    folder = Path(directory)
    if folder.name == SAMPLES and folder.is_file():
        folder = folder.parent
    path = folder / SAMPLES
    if not path.is_file():
        raise InputError(f"{folder} holds no {SAMPLES}. Name the output folder of a run.")
    # A live run merges its parts now and then. If that happens meanwhile, read again.
    for _ in range(READ_ATTEMPTS):
        before = _identity(path)
        try:
            samples = _read(folder)
        except FileNotFoundError:
            time.sleep(RETRY_SECONDS)
            continue
        except (InputError, ValueError):
            if _identity(path) == before:
                raise
        else:
            if _identity(path) == before:
                return samples
    raise RunError(f"{folder} kept changing while it was read. Try again, or stop its run first.")


def read_chain(history: History, archives: OpenArchives) -> ChainSamples:
    """Join the stretches of one chain."""
    pieces: dict[str, list[NDArray[Any]]] = {}
    for record in history.stretches:
        for name, slot in (record.series or {}).items():
            pieces.setdefault(name, []).append(archives[record.path].read(slot))
    series = {name: np.concatenate(rows) for name, rows in pieces.items()}
    return ChainSamples(history.parameters, series, history.steps)


def observable_series(chains: Sequence[ChainSamples]) -> dict[str, str]:
    """The users' own observables in these chains: each name, and the name of its series.

    One that some measurements lack is left out. Version 0.1 stored none in one dimension, so a
    run that it began there has them for its later steps alone.
    """
    keys = dict.fromkeys(key for chain in chains for key in chain.series)
    return {
        key.removeprefix(OBSERVABLE_PREFIX): key
        for key in keys
        if key.startswith(OBSERVABLE_PREFIX) and all(_covers(chain, key) for chain in chains)
    }


def _covers(chain: ChainSamples, key: str) -> bool:
    rows = len(chain.series.get(key, ()))
    return all(rows == len(chain.series[name]) for name in chain.series.keys() & MEASURED)


def _read(folder: Path) -> Samples:
    with closing(OpenArchives()) as archives:
        catalog = read_catalog(folder, archives, states=False)
        stages = {
            name: [one for history in histories for one in _rungs(read_chain(history, archives))]
            for name, histories in catalog.stages.items()
        }
    header = catalog.header
    sessions = [header["sessions"][name] for name in sorted(header["sessions"])]
    return Samples(load_run(header["run"]), stages, catalog.finished, sessions)


def _rungs(chain: ChainSamples) -> list[ChainSamples]:
    if RUNGS not in chain.parameters:
        return [chain]
    return [
        ChainSamples({**parameters, RUNG: rung}, of_rung(chain.series, rung), chain.steps)
        for rung, parameters in enumerate(chain.parameters[RUNGS])
    ]


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_ino, status.st_mtime_ns
