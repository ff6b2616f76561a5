"""Gauge files to and from fields that may be split over ranks. Both calls are collective.

The lattice's first rank alone touches the file, a block of sites at a time. So no rank holds the
whole field, nothing is asked of the file system, and all ranks raise the same error.
"""

import os
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dos_petsc.fields.su3.links import GaugeField
from dos_petsc.io.gauge import GaugeWriter, layout_for, open_gauge
from dos_petsc.io.gauge.reading import BLOCK_SITES, blocks
from dos_petsc.lattice.geometry import Lattice
from dos_petsc.runtime.together import on_root


def read_field(
    path: str | os.PathLike[str], lattice: Lattice, ignore_checksums: bool = False
) -> GaugeField:
    """The field in a gauge file of any format, checked and reunitarised."""
    source = on_root(lattice.comm, partial(open_gauge, path, lattice.shape, ignore_checksums))
    on_root(lattice.comm, source.check_checksum)
    links = np.empty((len(lattice.sites), lattice.dim, 3, 3), np.complex128)
    for start, stop, mine in _blocks(lattice):
        block = on_root(lattice.comm, partial(source.read_sites, start, stop))
        links[mine] = block[lattice.sites[mine] - start]
    field = GaugeField(lattice, links)
    if source.header.plaquette is not None:
        on_root(lattice.comm, partial(source.check_plaquette, _plaquette(field)))
    return field


def write_field(
    path: str | os.PathLike[str], field: GaugeField, format: str, trajectory: int | None = None
) -> None:
    """Write a field atomically. The header's plaquette is measured on the links written."""
    lattice, links = field.lattice, field.links
    layout = layout_for(format, lattice.shape)
    writer: GaugeWriter | None = None

    def append(start: int, parts: list[tuple[NDArray[Any], NDArray[Any]]]) -> None:
        nonlocal writer
        writer = writer or GaugeWriter(path, layout, trajectory)
        block = np.empty((sum(len(sites) for sites, _ in parts), *links.shape[1:]), links.dtype)
        for sites, rows in parts:
            block[sites - start] = rows
        writer.append(block)
        if start + len(block) == lattice.volume:
            writer.finish(plaquette)

    plaquette = _plaquette(field)
    try:
        for start, _, mine in _blocks(lattice):
            parts = lattice.comm.gather((lattice.sites[mine], links[mine]))
            on_root(lattice.comm, partial(append, start, parts))
    finally:
        if writer is not None:
            writer.discard()


def _plaquette(field: GaugeField) -> float | None:
    return field.plaquette() if field.lattice.dim > 1 else None


def _blocks(lattice: Lattice) -> Iterator[tuple[int, int, NDArray[np.intp]]]:
    """Each block's range of global sites, and the rows of this rank that fall into it."""
    rows = np.argsort(lattice.sites)
    sites = lattice.sites[rows]
    for start, stop in blocks(
        lattice.volume, min(BLOCK_SITES, lattice.volume // lattice.comm.size)
    ):
        first, last = np.searchsorted(sites, (start, stop))
        yield start, stop, rows[first:last]
