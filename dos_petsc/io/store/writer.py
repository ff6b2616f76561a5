"""Writing one file of the store, in bounded memory and all at once or not at all."""

import io
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np
from numpy.typing import DTypeLike, NDArray

from dos_petsc.io.store.archive import CACHE_BYTES, CHUNK_BYTES, FORMAT, PIECE_BYTES, Record, Slot
from dos_petsc.io.store.atomic import written_aside

Label = tuple[str, str, str]
"""What a dataset holds: the stage, "series" or "state", and the name."""


class _DeferredErrorFile(io.FileIO):
    """A file that defers write errors: HDF5 cannot close a file after one, and may crash."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0

    def raise_failure(self) -> None:
        if self.failure is not None:
            raise self.failure


class ArchiveWriter:
    """Takes arrays, then the records that point to them."""

    def __init__(self, file: h5py.File, raw: _DeferredErrorFile) -> None:
        self.records: list[Record] = []
        self._file = file
        self._raw = raw
        self._names: dict[tuple[Label, np.dtype[Any]], tuple[str, str]] = {}
        self._lengths: dict[str, int] = {}
        self._waiting: dict[str, list[NDArray[Any]]] = {}
        self._waiting_bytes = 0

    def put(self, label: Label, array: NDArray[Any]) -> Slot:
        """Append an array to the dataset with this label."""
        return self.put_pieces(label, array.shape, array.dtype, [array])

    def put_pieces(
        self,
        label: Label,
        shape: tuple[int, ...],
        dtype: DTypeLike,
        pieces: Iterable[NDArray[Any]],
    ) -> Slot:
        """The same, for an array that comes as consecutive pieces."""
        dtype = np.dtype(dtype)
        if (label, dtype) not in self._names:
            name = "/".join(["stages", *(quote(part, safe="") for part in label)])
            if name in self._lengths:  # taken by arrays of another type
                name += f":{dtype.name}"
            self._names[label, dtype] = name, dtype.name
            self._lengths[name] = 0
            self._waiting[name] = [np.empty(0, dtype)]
        name, type_name = self._names[label, dtype]
        slot = Slot(name, self._lengths[name], shape, type_name)
        for piece in pieces:
            self._waiting.setdefault(name, []).append(np.asarray(piece, dtype).ravel())
            self._lengths[name] += piece.size
            self._waiting_bytes += piece.nbytes
            if self._waiting_bytes >= PIECE_BYTES:
                self._flush()
        return slot

    def finish(self, header: Mapping[str, Any]) -> None:
        """Write the buffered arrays, the header and the index."""
        self._flush()
        index = [
            {key: value for key, value in vars(one).items() if value is not None and key != "path"}
            for one in self.records
        ]
        self._file.attrs["format"] = FORMAT
        for name, content in (("header", header), ("index", index)):
            self._append(name, np.frombuffer(json.dumps(content).encode(), np.uint8))

    def _flush(self) -> None:
        for name, pieces in self._waiting.items():
            self._append(name, np.concatenate(pieces))
        self._waiting.clear()
        self._waiting_bytes = 0

    def _append(self, name: str, values: NDArray[Any]) -> None:
        if name in self._file:
            dataset = self._file[name]
            end = len(dataset)
            dataset.resize((end + len(values),))
            dataset[end:] = values
        else:
            chunk = min(max(len(values), 256), CHUNK_BYTES // values.itemsize)
            self._file.create_dataset(
                name, data=values, maxshape=(None,), chunks=(chunk,), fletcher32=True
            )
        self._raw.raise_failure()


@contextmanager
def write_archive(path: Path, header: Mapping[str, Any]) -> Iterator[ArchiveWriter]:
    """Make or replace the file at `path` with what the block puts in."""
    with written_aside(path) as aside, _DeferredErrorFile(aside, "w+") as raw:
        try:
            with h5py.File(raw, "w", rdcc_nbytes=CACHE_BYTES) as file:
                writer = ArchiveWriter(file, raw)
                yield writer
                writer.finish(header)
        finally:
            raw.raise_failure()
