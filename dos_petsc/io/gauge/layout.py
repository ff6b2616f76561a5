"""What all formats have in common: one block of numbers, site after site, and a header on it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dos_petsc.errors import InputError
from dos_petsc.io.gauge.su3 import Links, complete

BYTE_ORDERS = {"big": ">", "little": "<"}


@dataclass(frozen=True)
class FileLayout:
    """How a file stores its links."""

    format: str
    shape: tuple[int, ...]
    precision: int = 64
    byte_order: str = "big"
    rows: int = 3
    """With two, the third row of each link is left out."""

    @property
    def volume(self) -> int:
        """The number of sites."""
        return math.prod(self.shape)

    @property
    def site_bytes(self) -> int:
        """The size of one site's links."""
        return len(self.shape) * self.rows * 6 * self.precision // 8

    @property
    def data_bytes(self) -> int:
        """The size of the whole field."""
        return self.volume * self.site_bytes

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of one matrix element."""
        return np.dtype(f"{BYTE_ORDERS[self.byte_order]}c{self.precision // 4}")

    def decode(self, data: bytes) -> Links:
        """The links of whole sites, as they are stored: not yet checked or reunitarised."""
        stored = np.frombuffer(data, self.dtype).reshape(-1, len(self.shape), self.rows, 3)
        links = np.empty((*stored.shape[:2], 3, 3), np.complex128)
        with np.errstate(all="ignore"):  # Damaged data may hold any bits.
            links[:, :, : self.rows] = stored
            if self.rows == 2:
                links = complete(links)
        return links

    def encode(self, links: Links) -> bytes:
        """The bytes that store these links."""
        return links[:, :, : self.rows].astype(self.dtype).tobytes()

    def check_size(self, found: int) -> None:
        """Refuse a header that does not fit the `found` bytes of data. Allocates nothing."""
        if min(self.shape) < 1:
            raise InputError(f"its header is damaged: it gives the shape {shape_text(self.shape)}")
        if found != self.data_bytes:
            fault = "cut short" if found < self.data_bytes else "too long"
            raise InputError(
                f"is {fault}, or its header is damaged: a {shape_text(self.shape)} field in "
                f"{self.precision} bits takes {self.data_bytes} bytes, but there are "
                f"{max(found, 0)}; copy the file again"
            )


@dataclass(frozen=True)
class Header:
    """What a file says about its field. None stands for what it does not say."""

    layout: FileLayout
    offset: int = 0
    """Where the links begin."""
    checksum: tuple[int, ...] | None = None
    plaquette: float | None = None
    plaquette_rounding: float = 0.0
    """The last printed digit of `plaquette`."""
    link_trace: float | None = None
    """Written for other programs, and not read back."""
    trajectory: int | None = None
    site_list: int | None = None
    """Where the list of sites begins, if they are not stored in natural order."""
    shape_is_stated: bool = True


def shape_text(shape: tuple[int, ...]) -> str:
    """A shape as `4x4x4x8`."""
    return "x".join(map(str, shape))
