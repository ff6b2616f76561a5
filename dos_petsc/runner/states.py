"""A chain's state, to and from a file. Collective over the ranks that share its lattice.

Entries named `sites/...` are stored rank after rank, with the global index of each row beside
them. They travel in pieces, so no rank holds a whole field, and any split can read them back.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.io.store.archive import PIECE_BYTES, Archive, Slot
from dos_petsc.io.store.writer import ArchiveWriter
from dos_petsc.runner.chain import Arrays

SITES = "sites/"
ORDER = "sites/global_index"


def write_state(
    writer: ArchiveWriter | None, stage: str, state: Arrays, lattice: Any
) -> dict[str, Slot]:
    """Put a state into the file that the group's first rank writes. The others give None."""
    if any(name.startswith(SITES) for name in state):
        state = state | {ORDER: np.asarray(lattice.sites, np.int64)}
    slots = {}
    for name, array in sorted(state.items()):
        label = (stage, "state", name)
        if not name.startswith(SITES):
            if writer is not None:
                slots[name] = writer.put(label, array)
        elif writer is None:
            for piece in _pieces(array):
                lattice.comm.ssend(piece, dest=0)
            lattice.comm.ssend(None, dest=0)
        else:
            shape = (lattice.volume, *array.shape[1:])
            slots[name] = writer.put_pieces(label, shape, array.dtype, _all(array, lattice.comm))
    return slots


def read_state(archive: Archive, slots: dict[str, Slot], lattice: Any) -> Arrays:
    """This rank's part of a stored state."""
    state = {name: archive.read(slot) for name, slot in slots.items() if not name.startswith(SITES)}
    if ORDER in slots:
        local_row = np.full(lattice.volume, -1)
        local_row[lattice.sites] = np.arange(len(lattice.sites))
        targets = local_row[archive.read(slots[ORDER])]
        for name, slot in slots.items():
            if name.startswith(SITES) and name != ORDER:
                state[name] = _own_rows(archive, slot, targets)
    return state


def _own_rows(archive: Archive, slot: Slot, targets: NDArray[Any]) -> NDArray[Any]:
    """Stored row i goes to row `targets[i]`, or to another rank if that is negative."""
    row = slot.shape[1:]
    rows = np.empty((np.count_nonzero(targets >= 0), *row), slot.dtype)
    width, count = math.prod(row), _rows_in_piece(rows)
    for start in range(0, len(targets), count):
        target = targets[start : start + count]
        mine = target >= 0
        if mine.any():
            piece = archive.read_flat(slot, start * width, (start + count) * width)
            rows[target[mine]] = piece.reshape(len(target), *row)[mine]
    return rows


def _all(array: NDArray[Any], comm: Any) -> Iterator[NDArray[Any]]:
    yield from _pieces(array)
    for rank in range(1, comm.size):
        while (piece := comm.recv(source=rank, tag=0)) is not None:
            yield piece


def _pieces(array: NDArray[Any]) -> Iterator[NDArray[Any]]:
    count = _rows_in_piece(array)
    for start in range(0, len(array), count):
        yield array[start : start + count]


def _rows_in_piece(array: NDArray[Any]) -> int:
    return max(PIECE_BYTES // max(array[:1].nbytes, 1), 1)
