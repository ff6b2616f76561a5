"""The checksum of each format, gathered block by block in the order of the file."""

import zlib

import numpy as np
from numpy.typing import NDArray

from dos_petsc.io.gauge.layout import BYTE_ORDERS, FileLayout


class Checksum:
    """A running checksum: NERSC's sum, or the two rotating XOR sums of the other formats."""

    def __init__(self, layout: FileLayout) -> None:
        self._layout = layout
        self._items = 0
        self.value: tuple[int, ...] = (0,) if layout.format == "nersc" else (0, 0)

    def add(self, data: bytes) -> None:
        """Take in the next whole sites."""
        layout = self._layout
        words = np.frombuffer(data, f"{BYTE_ORDERS[layout.byte_order]}u4")
        if layout.format == "nersc":
            self.value = ((self.value[0] + int(words.sum(dtype=np.uint64))) % 2**32,)
            return
        if layout.format != "milc":  # SciDAC rotates one CRC a site where MILC rotates each word.
            sites = np.frombuffer(data, np.uint8).reshape(-1, layout.site_bytes)
            words = np.array([zlib.crc32(site.data) for site in sites], np.uint32)
        self.value = tuple(
            old ^ _rotating_xor(words, self._items, period)
            for old, period in zip(self.value, (29, 31), strict=True)
        )
        self._items += len(words)


def _rotating_xor(words: NDArray[np.uint32], first: int, period: int) -> int:
    """The XOR of the words, each rotated left by its index (from `first`) modulo `period`."""
    total = 0
    for phase in range(period):  # Words that share a rotation can be combined before it.
        word = int(np.bitwise_xor.reduce(words[phase::period])) << (first + phase) % period
        total ^= (word | word >> 32) % 2**32
    return total


def checksum_text(value: tuple[int, ...]) -> str:
    """A checksum as programs print it."""
    return " ".join(f"{word:08x}" for word in value)
