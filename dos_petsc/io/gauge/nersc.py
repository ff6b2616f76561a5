"""The NERSC archive format: a text header, and the links right after it."""

import re
from dataclasses import replace
from typing import BinaryIO

from dos_petsc.errors import InputError
from dos_petsc.io.gauge import su3
from dos_petsc.io.gauge.layout import BYTE_ORDERS, FileLayout, Header

MAGIC = b"BEGIN_HEADER"
MAX_HEADER_BYTES = 1 << 16
DATATYPES = {2: "4D_SU3_GAUGE", 3: "4D_SU3_GAUGE_3x3"}


def read_header(file: BinaryIO, size: int) -> Header:
    """The header of a file of `size` bytes, checked against that size."""
    start = file.read(MAX_HEADER_BYTES)
    end = re.search(rb"END_HEADER[ \t\r]*\n", start)
    if not end:
        raise InputError("is cut short or damaged: its NERSC header has no END_HEADER")
    fields: dict[str, str] = {}
    for line in start[: end.start()].decode("latin-1").split("\n"):
        key, _, value = line.partition("=")
        fields[key.strip().upper()] = value.strip()

    shape = tuple(int(_field(fields, f"DIMENSION_{n}", r"[0-9]{1,18}")[0]) for n in (1, 2, 3, 4))
    datatype = fields.get("DATATYPE", DATATYPES[2])
    if datatype.upper() not in (name.upper() for name in DATATYPES.values()):
        raise InputError(f"holds DATATYPE = {datatype[:40]!r}; only 4-d SU(3) links can be read")
    fields.setdefault("FLOATING_POINT", "IEEE32BIG")  # MILC leaves it out.
    bits, order = _field(fields, "FLOATING_POINT", r"IEEE(32|64)(BIG|LITTLE)?").groups()
    rows = 3 if datatype.lower().endswith("3x3") else 2
    layout = FileLayout("nersc", shape, int(bits), (order or "big").lower(), rows)
    layout.check_size(size - end.end())
    if not order:
        file.seek(end.end())
        layout = _in_likely_order(layout, file.read(64 * layout.site_bytes))

    header = Header(layout, end.end())
    if "CHECKSUM" in fields:
        checksum = _field(fields, "CHECKSUM", r"(0x)?[0-9a-f]{1,8}")[0]
        header = replace(header, checksum=(int(checksum, 16),))
    if "PLAQUETTE" in fields:
        number = _field(fields, "PLAQUETTE", r"[+-]?(?=\.?\d)\d*\.?(\d*)(?:e([+-]?\d\d?))?")
        rounding = 10.0 ** (int(number[2] or 0) - len(number[1]))
        header = replace(header, plaquette=float(number[0]), plaquette_rounding=rounding)
    if re.fullmatch(r"[0-9]{1,18}", fields.get("SEQUENCE_NUMBER", "")):
        header = replace(header, trajectory=int(fields["SEQUENCE_NUMBER"]))
    return header


def _field(fields: dict[str, str], key: str, pattern: str) -> re.Match[str]:
    if key not in fields:
        raise InputError(f"its NERSC header is damaged: it has no {key}")
    if not (match := re.fullmatch(pattern, fields[key], re.IGNORECASE | re.ASCII)):
        raise InputError(f"its NERSC header is damaged: {key} = {fields[key][:40]!r}")
    return match


def _in_likely_order(layout: FileLayout, first_sites: bytes) -> FileLayout:
    """A bare IEEE32 is big-endian from some programs and little-endian from others.

    Only the right order gives SU(3) matrices, and the checksum has to confirm it later.
    """
    candidates = (replace(layout, byte_order=order) for order in BYTE_ORDERS)
    return max(candidates, key=lambda candidate: su3.count_in_su3(candidate.decode(first_sites)))


def frame(header: Header) -> tuple[bytes, bytes]:
    """The bytes before and after the links. Their length does not depend on the field."""
    layout = header.layout
    fields = {
        "HDR_VERSION": "1.0",
        "DATATYPE": DATATYPES[layout.rows],
        "STORAGE_FORMAT": "1.0",
        **{f"DIMENSION_{n}": extent for n, extent in enumerate(layout.shape, 1)},
        "LINK_TRACE": _fixed_width(header.link_trace or 0.0),
        "PLAQUETTE": _fixed_width(header.plaquette or 0.0),
        **{f"BOUNDARY_{n}": "PERIODIC" for n in (1, 2, 3, 4)},
        "CHECKSUM": f"{(header.checksum or (0,))[0]:08x}",
        "ENSEMBLE_ID": "dos-petsc",
        "ENSEMBLE_LABEL": "dos-petsc",
        "SEQUENCE_NUMBER": header.trajectory or 0,
        "CREATOR": "dos-petsc",
        "FLOATING_POINT": f"IEEE{layout.precision}{layout.byte_order.upper()}",
    }
    lines = "".join(f"{key} = {value}\n" for key, value in fields.items())
    return f"BEGIN_HEADER\n{lines}END_HEADER\n".encode(), b""


def _fixed_width(number: float) -> str:
    return f"{number:.15f}"[:16]
