"""Our own layout, for one to four dimensions: one plain HDF5 dataset, `links`, with attributes.

The dataset is contiguous, so that its bytes are read and written as those of any other format.
"""

from dataclasses import replace
from typing import Any, BinaryIO

import h5py
import numpy as np

from dos_petsc.errors import InputError
from dos_petsc.io.gauge.layout import BYTE_ORDERS, FileLayout, Header

MAGIC = b"\x89HDF\r\n\x1a\n"
VERSION = 1
# From this version on, HDF5 guards its own records with checksums.
LIBRARY_VERSIONS = ("v108", "v108")


def read_header(file: BinaryIO, size: int) -> Header:
    """The header of a file of `size` bytes, checked against that size."""
    try:
        with h5py.File(file, "r") as root:
            header = _described(root)
    except InputError:
        raise
    except Exception as error:  # h5py reports damage as almost any kind of error.
        raise InputError(f"is an HDF5 file that is cut short or damaged: {error}") from None
    header.layout.check_size(min(size - header.offset, header.layout.data_bytes))
    return header


def _described(root: Any) -> Header:
    if "gauge_format" not in root.attrs or not isinstance(
        root.get("links", getlink=True), h5py.HardLink
    ):
        raise InputError("is an HDF5 file, but no gauge file: it lacks `gauge_format` or `links`")
    if (version := int(root.attrs["gauge_format"])) != VERSION:
        raise InputError(
            f"has gauge_format {version}, but this dos-petsc reads {VERSION}; use a newer one"
        )
    links, shape = root["links"], tuple(int(extent) for extent in root.attrs["shape"])
    orders = {mark: order for order, mark in BYTE_ORDERS.items()}
    layout = FileLayout(
        "hdf5", shape, 4 * links.dtype.itemsize, orders.get(links.dtype.str[0], "big")
    )
    if not 1 <= len(shape) <= 4 or links.shape != (layout.volume, len(shape), 3, 3):
        raise InputError(
            f"its `links` have the shape {links.shape}, but must be (sites, dimensions, 3, 3) "
            f"for its `shape` {list(shape)}"
        )
    if links.dtype.kind != "c" or layout.precision > 64 or links.id.get_offset() is None:
        raise InputError("its `links` must be complex64 or complex128, unchunked and uncompressed")
    header = Header(layout, links.id.get_offset())
    if "checksum" in root.attrs:
        header = replace(header, checksum=tuple(int(word) for word in root.attrs["checksum"]))
    if "plaquette" in root.attrs:
        header = replace(header, plaquette=float(root.attrs["plaquette"]))
    if "trajectory" in root.attrs:
        header = replace(header, trajectory=int(root.attrs["trajectory"]))
    return header


def reserve(file: BinaryIO, layout: FileLayout) -> int:
    """Begin a file with room for the links, and say where that room is."""
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    creation.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    with h5py.File(file, "w", libver=LIBRARY_VERSIONS) as root:
        root.attrs["gauge_format"] = VERSION
        root.attrs["shape"] = layout.shape
        extents = (layout.volume, len(layout.shape), 3, 3)
        links = root.create_dataset(
            "links", extents, layout.dtype, dcpl=creation, track_times=False
        )
        return int(links.id.get_offset())


def describe(file: BinaryIO, header: Header) -> None:
    """Add what is known once the links are written."""
    with h5py.File(file, "r+", libver=LIBRARY_VERSIONS) as root:
        root.attrs["checksum"] = np.array(header.checksum, np.uint32)
        if header.plaquette is not None:
            root.attrs["plaquette"] = header.plaquette
        if header.trajectory is not None:
            root.attrs["trajectory"] = header.trajectory
