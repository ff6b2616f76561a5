"""Opening a gauge file by its content, and reading its links with every check that it allows."""

import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from dos_petsc.errors import InputError
from dos_petsc.io.gauge import hdf5, ildg, lime, milc, nersc, openqcd, su3
from dos_petsc.io.gauge.checksums import Checksum, checksum_text
from dos_petsc.io.gauge.layout import Header, shape_text
from dos_petsc.io.gauge.su3 import Links

BLOCK_SITES = 4096
# Some programs sum the plaquette of their headers in single precision.
PLAQUETTE_TOLERANCE = 1e-5
FIX = (
    "copy it again, or to read it anyway give --ignore-checksums "
    "(in a run file, gauge.ignore_checksums = true)"
)
FORMATS = "NERSC, ILDG, SciDAC, MILC, openQCD and dos-petsc's own HDF5 layout can be read"
NOT_GAUGE_FILES = {
    b"\x1f\x8b": "is compressed with gzip; unpack it first",
    b"BZh": "is compressed with bzip2; unpack it first",
    b"\xfd7zXZ": "is compressed with xz; unpack it first",
    b"version https://git-lfs": "is only a Git LFS pointer; fetch the file with `git lfs pull`",
}


def blocks(volume: int, most: int = BLOCK_SITES) -> Iterator[tuple[int, int]]:
    """Ranges of at most `most` sites that cover a lattice in order."""
    return ((start, min(start + most, volume)) for start in range(0, volume, most))


def open_gauge(
    path: str | os.PathLike[str], shape: Sequence[int] | None = None, ignore_checksums: bool = False
) -> "GaugeFile":
    """Read and check a file's header, but not yet its links.

    A `shape` is needed by a file that states none, and must agree with one that does.
    """
    wanted = None if shape is None else tuple(shape)
    with _opened(Path(path)) as file:
        header = _read_header(file, wanted)
        if wanted is not None and wanted != header.layout.shape:
            found = shape_text(header.layout.shape)
            raise InputError(f"holds a {found} field, but the lattice is {shape_text(wanted)}")
    return GaugeFile(Path(path), header, ignore_checksums)


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    """The open file. Whatever goes wrong with it becomes an `InputError` that names it."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError("is a folder, a pipe or a device; name a gauge file")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_header(file: BinaryIO, shape: tuple[int, ...] | None) -> Header:
    start, size = file.read(64), file.seek(0, os.SEEK_END)
    file.seek(0)
    if start.lstrip().startswith(nersc.MAGIC):
        return nersc.read_header(file, size)
    if start.startswith(lime.MAGIC):
        return ildg.read_header(file, size, shape)
    if start[:4] in milc.MAGICS:
        return milc.read_header(file, size)
    if start.startswith(hdf5.MAGIC):
        return hdf5.read_header(file, size)
    for magic, complaint in NOT_GAUGE_FILES.items():
        if start.startswith(magic):
            raise InputError(complaint)
    if openqcd.is_likely(start):
        return openqcd.read_header(file, size)
    raise InputError(f"is not a gauge file of a known format: {FORMATS}" if size else "is empty")


@dataclass(frozen=True)
class GaugeFile:
    """A gauge file whose header has been checked. It holds nothing open."""

    path: Path
    header: Header
    ignore_checksums: bool = False

    @property
    def format(self) -> str:
        """One of `nersc`, `ildg`, `scidac`, `milc`, `openqcd` and `hdf5`."""
        return self.header.layout.format

    @property
    def shape(self) -> tuple[int, ...]:
        """The extents, time last."""
        return self.header.layout.shape

    @property
    def precision(self) -> int:
        """The bits of a stored real number."""
        return self.header.layout.precision

    @property
    def trajectory(self) -> int | None:
        """The configuration's number, if the file states one."""
        return self.header.trajectory

    @cached_property
    def warnings(self) -> list[str]:
        """Warnings about this file. Reads the links too if checksums are ignored."""
        found = []
        if self.header.checksum is None and self.format != "openqcd":  # That format never has one.
            found.append("has no checksum, so slight damage would go unnoticed")
        if self.ignore_checksums:
            found += self._ignored_faults()
        if not self.header.shape_is_stated:
            found.append(f"states no shape, so {shape_text(self.shape)} is taken on trust")
        return [f"{self.path}: {warning}" for warning in found]

    def read(self) -> Links:
        """The whole field, checked and reunitarised."""
        self.check_checksum()
        links = np.empty((self.header.layout.volume, len(self.shape), 3, 3), np.complex128)
        for start, stop in blocks(len(links)):
            links[start:stop] = self.read_sites(start, stop)
        if self.header.plaquette is not None:
            self.check_plaquette(su3.plaquette(lambda start, stop: links[start:stop], self.shape))
        return links

    def read_sites(self, start: int, stop: int) -> Links:
        """The reunitarised links of a range of sites. The two checks are left to the caller."""
        layout = self.header.layout
        places = None if self.header.site_list is None else self._places[start:stop].tolist()
        with _opened(self.path) as file:
            if self.format == "openqcd":
                links = openqcd.read_sites(file, layout, start, stop)
            elif places is None:
                links = layout.decode(self._stored(file, start, stop))
            else:
                links = layout.decode(b"".join(self._stored(file, at, at + 1) for at in places))
            if self.ignore_checksums:
                links = su3.rescaled(links)[0]
            links, distance = su3.reunitarised(links)
            if distance.max() > su3.FAR_FROM_SU3:
                site, direction = np.argwhere(distance > su3.FAR_FROM_SU3)[0]
                raise InputError(
                    f"the link in direction {direction} at site {start + site} is far from SU(3), "
                    f"by {distance[site, direction]:.1e}: the file is damaged, or holds smeared "
                    "links, staggered phases or boundary signs"
                )
        return links

    def check_checksum(self) -> None:
        """Refuse data that do not give the header's checksum."""
        if self.ignore_checksums or self.header.checksum is None:
            return
        if (found := self._checksum()) != self.header.checksum:
            raise InputError(
                f"{self.path}: fails its checksum: it states {checksum_text(self.header.checksum)},"
                f" but its data give {checksum_text(found)}; {FIX}"
            )

    def check_plaquette(self, measured: float | None) -> None:
        """Refuse a field whose plaquette is not the header's."""
        stated = self.header.plaquette
        if self.ignore_checksums or stated is None or measured is None:
            return
        if not abs(measured - stated) <= PLAQUETTE_TOLERANCE + self.header.plaquette_rounding:
            other = f". If it is not damaged: {openqcd.BOUNDARIES}" * (self.format == "openqcd")
            raise InputError(
                f"{self.path}: states the plaquette {stated:.8f}, but its links give "
                f"{measured:.8f}; {FIX}{other}"
            )

    def _checksum(self) -> tuple[int, ...]:
        checksum = Checksum(self.header.layout)
        for data in self._stored_blocks():
            checksum.add(data)
        return checksum.value

    def _ignored_faults(self) -> Iterator[str]:
        if self.header.checksum not in (None, self._checksum()):
            yield "fails its checksum, and is read only because checksums are ignored"
        decode = self.header.layout.decode
        if scaled := sum(su3.rescaled(decode(data))[1] for data in self._stored_blocks()):
            yield (
                f"{scaled} links are SU(3) matrices times a factor, as on a Schrödinger-functional "
                "boundary; the factor is dropped, so this is not quite the stored field"
            )

    def _stored_blocks(self) -> Iterator[bytes]:
        with _opened(self.path) as file:
            for start, stop in blocks(self.header.layout.volume):
                yield self._stored(file, start, stop)

    def _stored(self, file: BinaryIO, start: int, stop: int) -> bytes:
        site_bytes = self.header.layout.site_bytes
        file.seek(self.header.offset + start * site_bytes)
        data = file.read((stop - start) * site_bytes)
        if len(data) != (stop - start) * site_bytes:
            raise InputError("became shorter while it was read")
        return data

    @cached_property
    def _places(self) -> NDArray[np.intp]:
        """Where each site is stored, by MILC's list of which site comes at each place."""
        layout = self.header.layout
        with _opened(self.path) as file:
            file.seek(self.header.site_list or 0)
            sites = np.fromfile(file, f"{layout.dtype.str[0]}i4", layout.volume)
            places = np.argsort(sites)
            if not np.array_equal(sites[places], np.arange(layout.volume)):
                raise InputError("is damaged: its site list does not name every site once")
        return places
