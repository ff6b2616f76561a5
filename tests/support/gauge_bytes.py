"""Gauge files made number by number from the formats' descriptions, with none of our I/O code."""

import itertools
import math
import struct
import zlib

import numpy as np

MARKS = {"big": ">", "little": "<"}


def random_links(shape, seed=0):
    """Haar-distributed SU(3) links."""
    size = (math.prod(shape), len(shape), 3, 3, 2)
    unitary = np.linalg.qr(np.random.default_rng(seed).normal(size=size) @ [1, 1j])[0]
    return unitary / np.linalg.det(unitary)[..., None, None] ** (1 / 3)


def plaquette(links, shape):
    """The mean of Re Tr P / 3, one plaquette at a time."""

    def link(x, direction, step=None):
        x = [n + (axis == step) for axis, n in enumerate(x)]
        return links[np.ravel_multi_index(x, shape, mode="wrap", order="F"), direction]

    traces = [
        np.trace(link(x, a) @ link(x, b, a) @ link(x, a, b).conj().T @ link(x, b).conj().T).real
        for x in np.ndindex(*shape)
        for a, b in itertools.combinations(range(len(shape)), 2)
    ]
    return np.mean(traces) / 3


def _pack(links, bits, order, rows=3):
    numbers = [part for z in links[..., :rows, :].ravel() for part in (z.real, z.imag)]
    return struct.pack(f"{MARKS[order]}{len(numbers)}{'f' if bits == 32 else 'd'}", *numbers)


def _words(data, order):
    return struct.unpack(f"{MARKS[order]}{len(data) // 4}I", data)


def _rotated_sums(words):
    sums = [0, 0]
    for index, word in enumerate(words):
        for which, shift in enumerate((index % 29, index % 31)):
            sums[which] ^= (word << shift | word >> (32 - shift)) & 0xFFFFFFFF
    return sums


def nersc(links, shape, bits=64, order="big", rows=3, fields=None):
    """A NERSC file. `fields` changes lines of the header, and removes those set to None."""
    data = _pack(links, bits, order, rows)
    header = {
        "DATATYPE": "4D_SU3_GAUGE" + ("_3x3" if rows == 3 else ""),
        **{f"DIMENSION_{n + 1}": extent for n, extent in enumerate(shape)},
        "CHECKSUM": f"{sum(_words(data, order)) % 2**32:x}",
        "PLAQUETTE": f"{plaquette(links, shape):.10f}",
        "FLOATING_POINT": f"IEEE{bits}{order.upper()}",
    } | (fields or {})
    lines = "".join(f"{key} = {value}\n" for key, value in header.items() if value is not None)
    return f"BEGIN_HEADER\n{lines}END_HEADER\n".encode() + data


def milc(links, shape, order="big", sites=None):
    """A MILC file, with a site list if `sites` gives the order of storage."""
    mark = MARKS[order]
    data = _pack(links if sites is None else links[sites], 32, order)
    header = struct.pack(f"{mark}5i64si", 20103, *shape, b"a date", sites is not None)
    if sites is not None:
        header += struct.pack(f"{mark}{len(sites)}i", *sites)
    return header + struct.pack(f"{mark}2I", *_rotated_sums(_words(data, order))) + data


def openqcd(links, shape):
    """An openQCD file: the eight links that touch each odd site, with time as direction 0."""
    stored = []
    for t, *space in np.ndindex(shape[3], *shape[:3]):
        for direction in (3, 0, 1, 2) if (t + sum(space)) % 2 else ():
            for back in (0, 1):
                x = [n - back * (axis == direction) for axis, n in enumerate((*space, t))]
                site = np.ravel_multi_index(x, shape, mode="wrap", order="F")
                stored.append(links[site, direction])
    header = struct.pack("<4id", shape[3], *shape[:3], 3 * plaquette(links, shape))
    return header + _pack(np.array(stored), 64, "little")


def ildg_records(links, shape, bits=64, rows=3):
    """The records of an ILDG file by type, for `lime`."""
    extents = "".join(f"<l{axis}> {n} </l{axis}>" for axis, n in zip("xyzt", shape, strict=True))
    first, second = _rotated_sums(zlib.crc32(_pack(site, bits, "big", rows)) for site in links)
    form = f"<field>su3gauge</field><precision>{bits}</precision><rows>{rows}</rows>{extents}"
    return {
        "ildg-format": f"<ildgFormat>{form}</ildgFormat>\0".encode(),
        "ildg-binary-data": _pack(links, bits, "big", rows),
        "scidac-checksum": f"<c><suma>{first:x}</suma><sumb>{second:x}</sumb></c>".encode(),
    }


def lime(records):
    """A LIME file."""
    return b"".join(
        struct.pack(">IHHQ128s", 0x456789AB, 1, 0, len(data), name.encode())
        + data
        + bytes(-len(data) % 8)
        for name, data in records.items()
    )
