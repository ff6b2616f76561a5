"""Joining files of the store: all parts into `samples.h5`, or some parts into one."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.io.store.archive import PIECE_BYTES, OpenArchives, Record, Slot
from dos_petsc.io.store.atomic import remove
from dos_petsc.io.store.catalog import PARTS, SAMPLES, STATE_SUFFIX, Catalog
from dos_petsc.io.store.writer import ArchiveWriter, write_archive


def merge(directory: Path, catalog: Catalog, changes: Mapping[str, Any]) -> None:
    """Write a catalog's chains into a new `samples.h5`, with these changes to its header.

    Only the holder of the folder's lock may, while no chain runs. Until the run is finished, a
    part is removed only if it was read and all of it was taken.
    """
    header = catalog.header | dict(changes)
    header["sessions"] = catalog.header["sessions"] | changes.get("sessions", {})
    with closing(OpenArchives()) as archives, write_archive(directory / SAMPLES, header) as writer:
        for stage, histories in catalog.stages.items():
            for chain, history in enumerate(histories):
                record = Record(stage, chain, stop=history.steps)
                record.parameters = history.parameters or None
                if history.checkpoint is not None:
                    record.series = _copy_series(history.stretches, archives, writer)
                    record.state = _copy_state(history.checkpoint, archives, writer)
                writer.records.append(record)
    if header["finished"]:
        shutil.rmtree(directory / PARTS, ignore_errors=True)
        return
    for path in set(catalog.parts) - catalog.ahead:
        remove(path)


def drop_old_states(catalog: Catalog) -> None:
    """Remove the state files that every chain in them has left behind."""
    needed = catalog.ahead | {
        history.checkpoint.path
        for histories in catalog.stages.values()
        for history in histories
        if history.checkpoint is not None
    }
    for path in catalog.parts:
        if path.name.endswith(STATE_SUFFIX) and path not in needed:
            remove(path)


def join_parts(parts: Sequence[Path], target: Path, header: Mapping[str, Any]) -> None:
    """Replace parts that one group wrote, oldest first, by one. Keeps each chain's last state."""
    with closing(OpenArchives()) as archives, write_archive(target, header) as writer:
        lines: dict[tuple[str, int, int], list[Record]] = {}  # by the step at which they stop
        states: dict[tuple[str, int], Record] = {}
        for path in parts:
            for one in archives[path].contents()[1]:
                if one.series is not None:
                    earlier = lines.pop((one.stage, one.chain, one.start), [])
                    lines[one.stage, one.chain, one.stop] = [*earlier, one]
                if one.state is not None:
                    states[one.stage, one.chain] = one
        for (stage, chain, stop), line in lines.items():
            series = _copy_series(line, archives, writer)
            writer.records.append(Record(stage, chain, line[0].start, stop, series=series))
        for one in states.values():
            state = _copy_state(one, archives, writer)
            writer.records.append(Record(one.stage, one.chain, stop=one.stop, state=state))
    for path in parts:
        remove(path)


def _copy_series(
    stretches: Sequence[Record], archives: OpenArchives, writer: ArchiveWriter
) -> dict[str, Slot]:
    series: dict[str, list[tuple[Path, Slot]]] = {}
    for stretch in stretches:
        for name, slot in (stretch.series or {}).items():
            series.setdefault(name, []).append((stretch.path, slot))
    copies = {}
    for name, sources in series.items():
        slots = [slot for _, slot in sources]
        shape = (sum(slot.shape[0] for slot in slots), *slots[0].shape[1:])
        dtype = np.result_type(*{slot.dtype for slot in slots})
        label = (stretches[0].stage, "series", name)
        copies[name] = writer.put_pieces(label, shape, dtype, _pieces(sources, archives))
    return copies


def _copy_state(record: Record, archives: OpenArchives, writer: ArchiveWriter) -> dict[str, Slot]:
    copies = {}
    for name, slot in (record.state or {}).items():
        label, pieces = (record.stage, "state", name), _pieces([(record.path, slot)], archives)
        copies[name] = writer.put_pieces(label, slot.shape, slot.dtype, pieces)
    return copies


def _pieces(sources: Sequence[tuple[Path, Slot]], archives: OpenArchives) -> Iterator[NDArray[Any]]:
    for path, slot in sources:
        length = PIECE_BYTES // np.dtype(slot.dtype).itemsize
        for start in range(0, slot.size, length):
            yield archives[path].read_flat(slot, start, start + length)
