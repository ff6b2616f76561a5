"""MILC's own format (version 5): a short binary header, and links in single precision."""

import re
import struct
from typing import BinaryIO

from dos_petsc.errors import InputError
from dos_petsc.io.gauge.layout import BYTE_ORDERS, FileLayout, Header

MAGIC_NUMBER = 20103
MAGICS = {struct.pack(f"{mark}i", MAGIC_NUMBER): order for order, mark in BYTE_ORDERS.items()}
# The magic number, the extents, a time stamp, and whether a site list comes next.
START = "i4i64si"
START_BYTES = 88
CHECKSUM_BYTES = 8


def read_header(file: BinaryIO, size: int) -> Header:
    """The header of a file of `size` bytes, checked against that size."""
    if size < START_BYTES + CHECKSUM_BYTES:
        raise InputError("is cut short within its MILC header; copy the file again")
    start = file.read(START_BYTES)
    order = MAGICS[start[:4]]
    _, *shape, stamp, listed = struct.unpack(BYTE_ORDERS[order] + START, start)
    layout = FileLayout("milc", tuple(shape), 32, order)
    offset = START_BYTES + (4 * layout.volume if listed else 0) + CHECKSUM_BYTES
    layout.check_size(size - offset)
    file.seek(offset - CHECKSUM_BYTES)
    ours = re.match(rb"dos-petsc trajectory ([0-9]+)\0", stamp)
    return Header(
        layout,
        offset,
        checksum=struct.unpack(BYTE_ORDERS[order] + "2I", file.read(CHECKSUM_BYTES)),
        trajectory=int(ours[1]) if ours else None,
        site_list=START_BYTES if listed else None,
    )


def frame(header: Header) -> tuple[bytes, bytes]:
    """The bytes before and after the links. Their length does not depend on the field."""
    # No date goes into the time stamp, so that one field always gives the same file.
    stamp = "dos-petsc" + ("" if header.trajectory is None else f" trajectory {header.trajectory}")
    values = (MAGIC_NUMBER, *header.layout.shape, stamp.encode(), 0, *(header.checksum or (0, 0)))
    return struct.pack(BYTE_ORDERS[header.layout.byte_order] + START + "2I", *values), b""
