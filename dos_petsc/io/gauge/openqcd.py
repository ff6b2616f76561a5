"""openQCD's exported configurations, as its `main/README.io` specifies them.

After the extents and the mean of Re Tr P come the odd sites, time slowest and z fastest, each with
the eight links U(x, ν) and U(x − ν, ν) for ν = t, x, y, z. All is little-endian and in double
precision. Its directions 0, 1, 2, 3 are our t, x, y, z.
"""

import struct
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import InputError
from dos_petsc.io.gauge.layout import FileLayout, Header
from dos_petsc.io.gauge.su3 import Links

START = struct.Struct("<4id")
LARGEST_EXTENT = 4096
BOUNDARIES = "only periodic boundary conditions (openQCD's type 3) can be used here"


def is_likely(start: bytes) -> bool:
    """Whether a file begins as openQCD's do. They have no magic number."""
    if len(start) < START.size:
        return False
    *extents, trace = START.unpack_from(start)
    return all(0 < n <= LARGEST_EXTENT and n % 2 == 0 for n in extents) and abs(trace) < 3.001


def read_header(file: BinaryIO, size: int) -> Header:
    """The header of a file of `size` bytes, checked against that size."""
    start = file.read(START.size)
    time, *space, trace = START.unpack(start)
    if all(0 < n <= LARGEST_EXTENT for n in struct.unpack_from("<2i", start, 16)):
        raise InputError(  # There the sizes of the block follow the extents.
            "is one part of an openQCD field, from block output; "
            "join the parts with openQCD's cvt1 or let it export the field"
        )
    layout = FileLayout("openqcd", (*space, time), 64, "little")
    layout.check_size(size - START.size)
    return Header(layout, START.size, plaquette=trace / 3)


def frame(header: Header) -> tuple[bytes, bytes]:
    """The bytes before and after the links."""
    *space, time = header.layout.shape
    return START.pack(time, *space, 3 * (header.plaquette or 0.0)), b""


def read_sites(file: BinaryIO, layout: FileLayout, start: int, stop: int) -> Links:
    """The links of a range of our sites, which lie scattered over the file."""
    try:
        stored = np.memmap(file, layout.dtype, "r", START.size, (4 * layout.volume, 3, 3))
    except ValueError:
        raise InputError("became shorter while it was read") from None
    links = np.asarray(stored[_places(layout.shape, start, stop)], np.complex128)
    last_slice = links[max(layout.volume - layout.volume // layout.shape[-1] - start, 0) :]
    if len(last_slice) and not last_slice[:, 3].any():
        raise InputError(f"has no links from its last time slice, as if open in time; {BOUNDARIES}")
    return links


class SliceWriter:
    """Takes our sites in order, and writes each of the file's time slices once it is whole.

    The file's slice t holds half of the temporal links of our slice t − 1, and its first slice
    those of our last. So three slices are held at most.
    """

    def __init__(self, file: BinaryIO, layout: FileLayout) -> None:
        self._file, self._layout = file, layout
        self._links = 4 * layout.volume // layout.shape[-1]
        self._open: dict[int, tuple[Links, int]] = {}
        """For each slice that is begun, its links and how many of them are still missing."""

    def write(self, links: Links, start: int) -> None:
        """Take the sites from `start` on."""
        places = _places(self._layout.shape, start, start + len(links))
        times, rows = np.divmod(places, self._links)
        for time in np.unique(times).tolist():
            stored, missing = self._open.pop(time, None) or (
                np.empty((self._links, 3, 3), self._layout.dtype),
                self._links,
            )
            here = times == time
            stored[rows[here]] = links[here]
            if missing := missing - np.count_nonzero(here):
                self._open[time] = stored, int(missing)
            else:
                self._file.seek(START.size + time * stored.nbytes)
                self._file.write(stored.tobytes())


def _places(shape: tuple[int, ...], start: int, stop: int) -> NDArray[np.intp]:
    """Where each link of these sites stands among the file's, shaped (sites, 4)."""
    x = np.array(np.unravel_index(np.arange(start, stop), shape, order="F"))
    even = 1 - x.sum(axis=0) % 2
    time_first = [3, 0, 1, 2]
    places = np.empty((stop - start, 4), np.intp)
    for theirs, ours in enumerate(time_first):
        odd_end = x + np.outer(np.arange(4) == ours, even)
        site = np.ravel_multi_index(tuple(odd_end[time_first]), (shape[3], *shape[:3]), mode="wrap")
        places[:, ours] = 8 * (site // 2) + 2 * theirs + even
    return places
