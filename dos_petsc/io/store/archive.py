"""The format of one file of the store.

A file holds records, each a stretch (some consecutive steps) of one chain. The arrays of one name
lie end to end in one flat dataset, because a stage can have thousands of chains and HDF5 is slow to
make datasets. The JSON in `/index` says where each array lies, and that in `/header` describes the
run.
"""

import errno
import json
import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import h5py
from numpy.typing import NDArray

from dos_petsc.errors import InputError

FORMAT = 1
PIECE_BYTES = 1 << 20
"""Large arrays pass through memory in pieces of about this size."""
CHUNK_BYTES = 1 << 16
CACHE_BYTES = 2 * CHUNK_BYTES
"""HDF5 keeps a cache for each open dataset. Ours are read and written in order."""


class Slot(NamedTuple):
    """Where an array lies in a file."""

    dataset: str
    offset: int
    shape: tuple[int, ...]
    dtype: str

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass
class Record:
    """What a file knows of one chain: any of its parameters, measurements and state."""

    stage: str
    chain: int
    start: int = 0
    stop: int = 0
    parameters: dict[str, Any] | None = None
    series: dict[str, Slot] | None = None
    """The measurements of the steps from `start` up to, but without, `stop`."""
    state: dict[str, Slot] | None = None
    """The chain's state before step `stop`."""
    path: Path = field(default=Path(), compare=False)
    """The file that it was read from."""


class Archive:
    """A file of the store, open for reading."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._datasets: dict[str, h5py.Dataset] = {}
        # Given a name, HDF5 would share the file with whoever has it open in this process, and
        # refuse if their locking differs from ours.
        with self._explained_damage(), ExitStack() as stack:
            raw = stack.enter_context(path.open("rb"))
            self._file = stack.enter_context(h5py.File(raw, "r", rdcc_nbytes=CACHE_BYTES))
            self._opened = stack.pop_all()

    def contents(self) -> tuple[dict[str, Any], list[Record]]:
        """The header and the records."""
        with self._explained_damage():
            version = int(self._file.attrs["format"])
            if version != FORMAT:
                raise InputError(
                    f"{self.path} has format {version}, and this dos-petsc reads format {FORMAT}. "
                    "Use the version that wrote it."
                )
            header, index = (json.loads(self._file[name][:].tobytes()) for name in _TEXTS)
            return header, [self._record(entry) for entry in index]

    def read(self, slot: Slot) -> NDArray[Any]:
        """One whole array."""
        return self.read_flat(slot, 0, slot.size).reshape(slot.shape)

    def read_flat(self, slot: Slot, start: int, stop: int) -> NDArray[Any]:
        """Some elements of an array, counted in C order."""
        with self._explained_damage():
            if slot.dataset not in self._datasets:
                self._datasets[slot.dataset] = self._file[slot.dataset]
            values: NDArray[Any] = self._datasets[slot.dataset][
                slot.offset + start : slot.offset + min(stop, slot.size)
            ]
            return values

    def close(self) -> None:
        self._datasets.clear()
        self._opened.close()

    def _record(self, entry: dict[str, Any]) -> Record:
        for kind in ("series", "state"):
            if kind in entry:
                entry[kind] = {
                    name: Slot(dataset, offset, tuple(shape), dtype)
                    for name, (dataset, offset, shape, dtype) in entry[kind].items()
                }
        return Record(**entry, path=self.path)

    @contextmanager
    def _explained_damage(self) -> Iterator[None]:
        try:
            yield
        except (FileNotFoundError, InputError):
            raise
        except (OSError, RuntimeError, KeyError, TypeError, ValueError, OverflowError) as error:
            code = getattr(error, "errno", None)
            if code == errno.ESTALE:  # Another node removed it.
                raise FileNotFoundError(self.path) from error
            if code is not None and code not in (errno.EINVAL, errno.EOVERFLOW):
                raise InputError(f"cannot read {self.path}: {os.strerror(code)}.") from error
            raise InputError(
                f"{self.path} is damaged or is not a sample file of dos-petsc ({error}). "
                "Restore it from a copy, or run into another folder."
            ) from error


_TEXTS = ("header", "index")


class OpenArchives:
    """Opens files as they are asked for, and keeps the last few open."""

    LIMIT = 16

    def __init__(self) -> None:
        self._open: dict[Path, Archive] = {}

    def __getitem__(self, path: Path) -> Archive:
        archive = self._open.pop(path, None) or Archive(path)
        self._open[path] = archive
        if len(self._open) > self.LIMIT:
            self._open.pop(next(iter(self._open))).close()
        return archive

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1].close()
