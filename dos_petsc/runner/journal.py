"""Buffers one group's measurements and states, and writes them as checkpoints."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dos_petsc.io.store.archive import Record
from dos_petsc.io.store.atomic import remove
from dos_petsc.io.store.catalog import STATE_SUFFIX
from dos_petsc.io.store.merge import join_parts
from dos_petsc.io.store.writer import write_archive
from dos_petsc.runner.chain import Arrays
from dos_petsc.runner.states import write_state

MEMORY_BYTES = 8 << 20
"""A checkpoint falls due once this much waits, which keeps memory flat."""
MOST_PARTS = 12
"""A group joins some of its parts of measurements, or of states, once it has more than this."""
_BYTES_PER_VALUE = 40
_NUMBERS = (float, int, complex, np.generic)


@dataclass
class _Stretch:
    stage: str
    chain: int
    start: int
    stop: int
    series: dict[str, list[Any]] = field(default_factory=lambda: defaultdict(list))
    state: Arrays = field(default_factory=dict)


class Journal:
    """Collects stretches (consecutive steps) of chains, and writes them to numbered files.

    The files are the parts of the store, and their names begin with `stem`.
    """

    def __init__(
        self, stem: Path, lattice: Any, interval: float, header: Callable[[], Mapping[str, Any]]
    ) -> None:
        self._stem = stem
        self._lattice = lattice
        self._interval = interval
        self._header = header
        self._writes = lattice.comm.rank == 0
        self._stretches: list[_Stretch] = []
        self._bytes = 0
        self._count = 0
        self._last = time.monotonic()
        self._superseded: Path | None = None
        self._series_parts: dict[Path, int] = {}  # each with the number of checkpoints in it
        self._state_parts: dict[Path, int] = {}

    def open(self, stage: str, chain: int, start: int) -> None:
        """Begin a stretch of a chain."""
        self._stretches.append(_Stretch(stage, chain, start, start))

    def add(self, row: Mapping[str, Any]) -> None:
        """Take what one step measured."""
        stretch = self._stretches[-1]
        stretch.stop += 1
        if not self._writes:
            return
        self._bytes += _BYTES_PER_VALUE * len(row)
        for name, value in row.items():
            if not isinstance(value, _NUMBERS):
                value = np.array(value)  # A copy, since the chain may use its buffer again.
                self._bytes += value.nbytes + 2 * _BYTES_PER_VALUE
            stretch.series[name].append(value)

    def close(self, state: Arrays) -> None:
        """End the stretch with the state that it led to."""
        kept = self._stretches[-1].state
        for name, value in state.items():
            # A large state is written before the chain moves again, and so needs no copy.
            kept[name] = np.asarray(value)
            self._bytes += kept[name].nbytes
            if self._bytes < MEMORY_BYTES:
                kept[name] = kept[name].copy()

    def due(self, next_step: float = 0.0) -> bool:
        """Whether this rank needs a checkpoint before a step of so many seconds."""
        waited = time.monotonic() - self._last
        return self._bytes >= MEMORY_BYTES or waited + next_step >= self._interval

    def commit(self, last_goes_on: bool = False) -> None:
        """Store all closed stretches. Collective over the group.

        The states go first, so that stored measurements always have a state to go on from. They
        have a file of their own, to be removed if its one chain goes on to the next checkpoint.
        """
        if self._stretches:
            states, series = self._new_part(STATE_SUFFIX), self._new_part(".h5")
            self._write_states(states)
            if self._writes:
                self._write_series(series)
                if self._superseded is not None:
                    remove(self._superseded)
                self._superseded = states if last_goes_on and len(self._stretches) == 1 else None
                self._keep(series, self._series_parts, ".h5")
                if self._superseded is None:
                    self._keep(states, self._state_parts, STATE_SUFFIX)
        self._stretches.clear()
        self._bytes = 0
        self._last = time.monotonic()

    def hand_over(self) -> list[str]:
        """The names of the parts written since the last call. Other groups may read these."""
        names = [path.name for path in (*self._series_parts, *self._state_parts)]
        self._series_parts.clear()
        self._state_parts.clear()
        return names

    def _new_part(self, suffix: str) -> Path:
        self._count += 1
        return self._stem.with_name(f"{self._stem.name}-{self._count:06d}{suffix}")

    def _keep(self, path: Path, parts: dict[Path, int], suffix: str) -> None:
        """Add a part, and join the newest if there are too many.

        An older part is copied only once those after it hold as much. So each measurement is
        copied a few times, and not at every join.
        """
        parts[path] = 1
        if len(parts) <= MOST_PARTS:
            return
        sizes = list(parts.values())
        small = (i for i, size in enumerate(sizes) if size <= sum(sizes[i + 1 :]))
        newest = list(parts)[next(small, len(sizes) - 2) :]
        joined = self._new_part(suffix)
        join_parts(newest, joined, self._header())
        parts[joined] = sum(parts.pop(one) for one in newest)

    def _write_states(self, path: Path) -> None:
        with write_archive(path, {}) if self._writes else nullcontext() as writer:
            for one in self._stretches:
                slots = write_state(writer, one.stage, one.state, self._lattice)
                if writer is not None:
                    writer.records.append(Record(one.stage, one.chain, stop=one.stop, state=slots))

    def _write_series(self, path: Path) -> None:
        with write_archive(path, self._header()) as writer:
            for one in self._stretches:
                slots = {
                    name: writer.put((one.stage, "series", name), np.array(rows))
                    for name, rows in one.series.items()
                }
                record = Record(one.stage, one.chain, one.start, one.stop, series=slots)
                writer.records.append(record)
