"""Writing gauge files. A file appears under its name only when it is whole and on the disk."""

import errno
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from dos_petsc.errors import InputError, RunError
from dos_petsc.io.gauge import hdf5, ildg, milc, nersc, openqcd, su3
from dos_petsc.io.gauge.checksums import Checksum
from dos_petsc.io.gauge.layout import FileLayout, Header, shape_text
from dos_petsc.io.gauge.reading import GaugeFile, blocks
from dos_petsc.io.gauge.su3 import Links

FRAMES = {
    "nersc": nersc.frame,
    "ildg": ildg.frame,
    "scidac": ildg.frame,
    "milc": milc.frame,
    "openqcd": openqcd.frame,
}
# The precisions, byte orders and numbers of rows that each format has, the default first.
STORAGE: dict[str, tuple[tuple[int, ...], tuple[str, ...], tuple[int, ...]]] = {
    "nersc": ((64, 32), ("big",), (3, 2)),  # programs disagree on how to label little-endian
    "ildg": ((64, 32), ("big",), (3,)),
    "scidac": ((64, 32), ("big",), (3,)),
    "milc": ((32,), ("big", "little"), (3,)),
    "openqcd": ((64,), ("little",), (3,)),
    "hdf5": ((64, 32), ("little", "big"), (3,)),
}
BAD_PATH = (errno.ENOENT, errno.ENOTDIR, errno.EACCES, errno.EROFS, errno.ENAMETOOLONG)


def layout_for(
    format: str,
    shape: Sequence[int],
    precision: int | None = None,
    byte_order: str | None = None,
    rows: int | None = None,
) -> FileLayout:
    """The layout to write, with the format's defaults; an `InputError` if it has no such one."""
    if format not in STORAGE:
        raise InputError(f"there is no gauge format {format!r}; use one of {', '.join(STORAGE)}")
    if len(shape) != 4 and format != "hdf5":
        raise InputError(
            f"the {format} format holds four-dimensional fields only, but this one is "
            f"{shape_text(tuple(shape))}; use the format hdf5"
        )
    if format == "openqcd" and any(extent % 2 for extent in shape):
        raise InputError(f"the openqcd format needs even extents, not {shape_text(tuple(shape))}")
    names, asked = ("precision", "byte order", "rows"), (precision, byte_order, rows)
    for name, value, known in zip(names, asked, STORAGE[format], strict=True):
        if value is not None and value not in known:
            options = " or ".join(map(str, known))
            raise InputError(f"{name} = {value}: the {format} format is written with {options}")
    precisions, orders, row_counts = STORAGE[format]
    storage = (precision or precisions[0], byte_order or orders[0], rows or row_counts[0])
    return FileLayout(format, tuple(shape), *storage)


class GaugeWriter:
    """Takes the links in order, a block of sites at a time. End with `finish` or `discard`."""

    def __init__(
        self, path: str | os.PathLike[str], layout: FileLayout, trajectory: int | None = None
    ) -> None:
        self._path = Path(os.path.realpath(path))
        # Hidden from patterns such as *, and written over by the next try after a kill.
        self._partial = self._path.parent / f".{self._path.name}.partial"
        self._header = Header(layout, trajectory=trajectory)
        self._checksum = Checksum(layout)
        self._sites = 0
        self._trace = 0.0
        try:
            if self._path.exists() and not self._path.is_file():
                raise InputError(f"{path}: is a folder, a pipe or a device; name a file to write")
            self._file = self._partial.open("w+b")
        except OSError as error:
            kind = InputError if error.errno in BAD_PATH else RunError
            raise kind(f"{path}: cannot be written: {error.strerror}") from None
        scattered = layout.format == "openqcd"
        self._slices = openqcd.SliceWriter(self._file, layout) if scattered else None
        with self._discarding_on_failure():
            if layout.format == "hdf5":
                self._file.seek(hdf5.reserve(self._file, layout))
            else:
                self._file.seek(len(FRAMES[layout.format](self._header)[0]))

    def append(self, links: Links) -> None:
        """Write the next sites."""
        with self._discarding_on_failure():
            if su3.count_in_su3(links) != links.size // 9:
                raise InputError(f"{self._path}: is not written, since the links are not in SU(3)")
            if self._slices is not None:
                self._slices.write(links, self._sites)
            else:
                data = self._header.layout.encode(links)
                self._file.write(data)
                self._checksum.add(data)
            self._sites += len(links)
            self._trace += float(np.einsum("sdii->", links).real)

    def finish(self, plaquette: float | None) -> None:
        """Write the header, and give the file its name."""
        layout = self._header.layout
        header = replace(
            self._header,
            checksum=self._checksum.value,
            plaquette=plaquette,
            link_trace=self._trace / (3 * len(layout.shape) * layout.volume),
        )
        with self._discarding_on_failure():
            if self._sites != layout.volume:
                raise RunError(f"{self._path}: got {self._sites} of {layout.volume} sites")
            if self._slices is not None:
                # openQCD wants it to 3e-14, which a running sum over a large lattice can miss.
                self._file.flush()
                written = partial(openqcd.read_sites, self._file, layout)
                header = replace(header, plaquette=su3.plaquette(written, layout.shape))
            if layout.format == "hdf5":
                hdf5.describe(self._file, header)
            else:
                before, after = FRAMES[layout.format](header)
                self._file.write(after)
                self._file.seek(0)
                self._file.write(before)
            self._file.flush()
            os.fsync(self._file.fileno())
            self._file.close()
            self._partial.replace(self._path)

    def discard(self) -> None:
        """Give up, and leave an older file of this name as it was. Harmless after `finish`."""
        with suppress(OSError):
            self._file.close()
        with suppress(OSError):
            self._partial.unlink()

    @contextmanager
    def _discarding_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.discard()
            if isinstance(error, OSError):
                raise RunError(f"{self._path}: cannot be written: {error.strerror}") from None
            raise


def write_links(
    path: str | os.PathLike[str],
    links: Links,
    shape: Sequence[int],
    format: str,
    trajectory: int | None = None,
) -> None:
    """Write a whole field in the format's default layout."""
    layout = layout_for(format, shape)
    if links.shape != (layout.volume, len(shape), 3, 3):
        raise InputError(
            f"{path}: links of shape {links.shape} are no field on {shape_text(layout.shape)}"
        )

    def read(start: int, stop: int) -> Links:
        return np.asarray(links[start:stop], np.complex128)

    _write(path, layout, trajectory, read, su3.plaquette(read, layout.shape))


def rewrite(source: GaugeFile, path: str | os.PathLike[str], layout: FileLayout) -> float | None:
    """Check `source` and write its field anew, a time slice at a time. Returns its plaquette."""
    source.check_checksum()
    plaquette = su3.plaquette(source.read_sites, source.shape)
    source.check_plaquette(plaquette)
    _write(path, layout, source.trajectory, source.read_sites, plaquette)
    return plaquette


def _write(
    path: str | os.PathLike[str],
    layout: FileLayout,
    trajectory: int | None,
    read: Callable[[int, int], Links],
    plaquette: float | None,
) -> None:
    writer = GaugeWriter(path, layout, trajectory)
    try:
        for start, stop in blocks(layout.volume):
            writer.append(read(start, stop))
        writer.finish(plaquette)
    finally:
        writer.discard()
