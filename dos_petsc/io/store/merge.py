"""Folding the parts into `samples.h5`. Only the holder of the folder's lock may, while no
chain runs."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.io.store.archive import PIECE_BYTES, OpenArchives, Record, Slot
from dos_petsc.io.store.catalog import PARTS, SAMPLES, STATE_SUFFIX, Catalog, History, read_catalog
from dos_petsc.io.store.writer import ArchiveWriter, write_archive


def merge(directory: Path, changes: Mapping[str, Any]) -> None:
    """Write all that is stored into a new `samples.h5`, with these changes to its header."""
    with closing(OpenArchives()) as archives:
        catalog = read_catalog(directory, archives)
        header = catalog.header | dict(changes)
        header["sessions"] = catalog.header["sessions"] | changes.get("sessions", {})
        with write_archive(directory / SAMPLES, header) as writer:
            for stage, histories in catalog.stages.items():
                for chain, history in enumerate(histories):
                    writer.records.append(_copy_chain(stage, chain, history, archives, writer))
    shutil.rmtree(directory / PARTS, ignore_errors=True)


def drop_old_states(catalog: Catalog) -> None:
    """Remove the state files that no chain would go on from."""
    needed = {
        history.checkpoint.path
        for histories in catalog.stages.values()
        for history in histories
        if history.checkpoint is not None
    }
    for path in catalog.parts:
        if path.name.endswith(STATE_SUFFIX) and path not in needed:
            path.unlink(missing_ok=True)


def _copy_chain(
    stage: str, chain: int, history: History, archives: OpenArchives, writer: ArchiveWriter
) -> Record:
    record = Record(stage, chain, stop=history.steps, parameters=history.parameters)
    if history.checkpoint is None:
        return record

    def pieces(sources: Sequence[tuple[Path, Slot]]) -> Iterator[NDArray[Any]]:
        for path, slot in sources:
            length = PIECE_BYTES // np.dtype(slot.dtype).itemsize
            for start in range(0, slot.size, length):
                yield archives[path].read_flat(slot, start, start + length)

    series: dict[str, list[tuple[Path, Slot]]] = {}
    for stretch in history.stretches:
        for name, slot in (stretch.series or {}).items():
            series.setdefault(name, []).append((stretch.path, slot))
    record.series = {}
    for name, sources in series.items():
        slots = [slot for _, slot in sources]
        shape = (sum(slot.shape[0] for slot in slots), *slots[0].shape[1:])
        dtype = np.result_type(*{slot.dtype for slot in slots})
        label = (stage, "series", name)
        record.series[name] = writer.put_pieces(label, shape, dtype, pieces(sources))
    path = history.checkpoint.path
    record.state = {
        name: writer.put_pieces(
            (stage, "state", name), slot.shape, slot.dtype, pieces([(path, slot)])
        )
        for name, slot in (history.checkpoint.state or {}).items()
    }
    return record
