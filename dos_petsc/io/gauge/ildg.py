"""ILDG and SciDAC files: big-endian links in a LIME record, described by XML in others.

The XML of real files is often not well formed, so its few values are picked out by pattern.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from dos_petsc.errors import InputError
from dos_petsc.io.gauge import lime, su3
from dos_petsc.io.gauge.layout import FileLayout, Header, shape_text

XML = '<?xml version="1.0" encoding="UTF-8"?>'
COUNT = r"[0-9]{1,18}"
GRID_LINKS = r"GRID_[FD]_LorentzVector[0-9]_ColourMatrix3"
WORD = r"(?:0x)?[0-9a-fA-F]{1,8}"


def read_header(file: BinaryIO, size: int, shape: tuple[int, ...] | None) -> Header:
    """The header of a file of `size` bytes. `shape` serves if the file states none."""
    records = lime.read_records(file, size)
    fields = [r for r in records if r.type == "ildg-binary-data"]
    fields = fields or [r for r in records if r.type == "scidac-binary-data"]
    if not fields:
        raise InputError("is a LIME file with no ildg-binary-data or scidac-binary-data record")
    if len(fields) > 1:
        raise InputError(f"holds {len(fields)} fields; write each to a file of its own")
    data = fields[0]
    # Of several records of a type, the one next to the links is the one about them.
    nearest_last = sorted(records, key=lambda r: -abs(r.offset - data.offset))
    by_type = {record.type: record for record in nearest_last}

    def text(name: str) -> str:
        return by_type[name].text(file) if name in by_type else ""

    ildg, scidac = text("ildg-format"), text("scidac-private-record-xml")
    file.seek(data.offset)
    first_bytes = file.read(min(data.size, 1 << 15))
    _check_group(ildg, scidac)
    stated = _stated_shape(ildg, text("scidac-private-file-xml"), text("grid-format"))
    layout = FileLayout(data.type.split("-")[0], stated or (1, 1, 1, 1))
    layout = _with_storage(layout, ildg, scidac, first_bytes)
    if stated is None:
        layout = _with_given_shape(layout, shape, data.size)
    layout.check_size(data.size)

    header = Header(layout, data.offset, shape_is_stated=stated is not None)
    checksums = [r for r in records if r.type == "scidac-checksum" and r.offset > data.offset]
    if checksums:
        words = [_tag(checksums[0].text(file), name, WORD) for name in ("suma", "sumb")]
        if None in words:
            raise InputError("is damaged: its scidac-checksum record holds no checksum")
        header = replace(header, checksum=tuple(int(str(word), 16) for word in words))
    # Grid leaves this number at 0 in its SciDAC files.
    if sequence := int(_tag(text("grid-format"), "sequence_number", COUNT) or 0):
        header = replace(header, trajectory=sequence)
    if "<dosPetsc>" in (
        info := text("scidac-record-xml")
    ):  # Other programs normalise the plaquette differently.
        plaquette = _tag(info, "plaquette", r"[+-][01]\.[0-9]{15}")
        trajectory = _tag(info, "trajectory", COUNT)
        header = replace(
            header,
            plaquette=float(plaquette) if plaquette else None,
            trajectory=int(trajectory) if trajectory else None,
        )
    return header


def _tag(xml: str, name: str, pattern: str = r"\w{1,40}") -> str | None:
    match = re.search(rf"<(?:\w+:)?{name}(?:\s[^<>]*)?>\s*({pattern})\s*<", xml, re.ASCII)
    return match[1] if match else None


def _check_group(ildg: str, scidac: str) -> None:
    field, datatype = _tag(ildg, "field"), _tag(scidac, "datatype", r"\w{1,80}") or ""
    if field is not None and field.lower() != "su3gauge":
        raise InputError(f"holds a field of type {field}; only SU(3) links (su3gauge) can be read")
    if field is None and _tag(scidac, "colors") not in (None, "0", "3"):
        colours = _tag(scidac, "colors")
        raise InputError(f"holds a field of {colours} colours; only SU(3) links can be read")
    other = re.search("Fermion|Propagator|Vector|^GRID_", datatype)
    if field is None and other and not re.fullmatch(GRID_LINKS, datatype):
        raise InputError(f"holds a {datatype}, not a gauge field")


def _stated_shape(ildg: str, scidac: str, grid: str) -> tuple[int, ...] | None:
    dimension = grid.partition("<dimension>")[2].partition("</dimension>")[0]
    found: list[Sequence[str | None]] = [
        [_tag(ildg, name, COUNT) for name in ("lx", "ly", "lz", "lt")],
        (_tag(scidac, "dims", rf"{COUNT}(?:\s+{COUNT}){{0,9}}") or "").split(),
        re.findall(rf"<elem>\s*({COUNT})\s*</elem>", dimension),
    ]
    shapes = [tuple(int(str(n)) for n in shape) for shape in found if shape and all(shape)]
    if len(set(shapes)) > 1:
        both = " and ".join(map(shape_text, dict.fromkeys(shapes)))
        raise InputError(f"is damaged: its records give two shapes, {both}")
    if shapes and len(shapes[0]) != 4:
        raise InputError(f"holds a {shape_text(shapes[0])} field; only 4-d ones can be read")
    if _tag(scidac, "volfmt", COUNT) not in (None, "0"):
        raise InputError("is one part of a SciDAC field in several files; join them with QIO")
    return shapes[0] if shapes else None


def _with_storage(layout: FileLayout, ildg: str, scidac: str, first_bytes: bytes) -> FileLayout:
    """The precision and rows that the XML states, or else those that give SU(3) matrices."""
    stated = _tag(ildg, "precision", "32|64") or _tag(scidac, "precision", "F|D")
    if stated:
        rows = int(_tag(ildg, "rows", "2|3") or 3)
        return replace(layout, precision=32 if stated in ("32", "F") else 64, rows=rows)
    for rows, precision in ((3, 64), (3, 32), (2, 64), (2, 32)):
        trial = replace(layout, precision=precision, rows=rows)
        links = trial.decode(first_bytes[: len(first_bytes) // trial.site_bytes * trial.site_bytes])
        if su3.count_in_su3(links) > 2 * len(links):  # More than half of the four a site.
            return trial
    raise InputError(f"holds {_other_group(first_bytes)}; only SU(3) links can be read")


def _other_group(first_bytes: bytes) -> str:
    for colours in (2, 4, 5, 6, 1):
        for dtype in map(np.dtype, (">c16", ">c8")):
            if len(first_bytes) >= 4 * colours**2 * dtype.itemsize:
                links = np.frombuffer(first_bytes, dtype, 4 * colours**2).reshape(4, colours, -1)
                with np.errstate(all="ignore"):
                    error = np.abs(links @ links.conj().swapaxes(1, 2) - np.eye(colours)).max()
                if error < su3.FAR_FROM_SU3:
                    group = "U(1)" if colours == 1 else f"SU({colours})"
                    return f"{colours}x{colours} matrices, so its gauge group is {group}"
    return "data that are not big-endian unitary matrices"


def _with_given_shape(layout: FileLayout, shape: tuple[int, ...] | None, size: int) -> FileLayout:
    sites = size // layout.site_bytes
    if shape is None:
        side = round(sites**0.25)
        example = shape_text((side,) * 4) if side**4 == sites else "NXxNYxNZxNT"
        raise InputError(
            f"has no format record, so the shape of its {sites} sites is unknown; "
            f"give it, as in --shape {example}"
        )
    layout = replace(layout, shape=shape)
    if len(shape) != 4 or layout.volume != sites:
        raise InputError(
            f"holds {sites} sites in four dimensions, which the shape {shape_text(shape)} "
            "does not fit"
        )
    return layout


def frame(header: Header) -> tuple[bytes, bytes]:
    """The bytes before and after the links. Their length does not depend on the field."""
    layout, letter = header.layout, "F" if header.layout.precision == 32 else "D"
    dims = " ".join(map(str, layout.shape))
    file_xml = _xml("scidacFile", {"version": 1.1, "spacetime": 4, "dims": dims, "volfmt": 0})
    record = {
        "version": 1.0,
        "date": "unknown",  # So that one field always gives the same file.
        "globaldata": 0,
        "datatype": f"QDP_{letter}3_ColorMatrix",
        "precision": letter,
        "colors": 3,
        "typesize": layout.site_bytes // 4,
        "datacount": 4,
    }
    info: dict[str, object] = {"plaquette": f"{header.plaquette or 0.0:+.15f}"}
    if header.trajectory is not None:
        info["trajectory"] = header.trajectory
    before = [
        lime.text_record("scidac-private-file-xml", file_xml, lime.BEGINS_MESSAGE),
        lime.text_record("scidac-file-xml", f"{XML}<title>dos-petsc</title>", lime.ENDS_MESSAGE),
        lime.text_record(
            "scidac-private-record-xml", _xml("scidacRecord", record), lime.BEGINS_MESSAGE
        ),
        lime.text_record("scidac-record-xml", _xml("dosPetsc", info)),
    ]
    if layout.format == "ildg":
        form = {"version": 1.0, "field": "su3gauge", "precision": layout.precision}
        form |= dict(zip(("lx", "ly", "lz", "lt"), layout.shape, strict=True))
        xml = _xml("ildgFormat", form, ' xmlns="http://www.lqcd.org/ildg"')
        before += [
            lime.text_record("ildg-format", xml),
            lime.text_record("ildg-data-lfn", "lfn://"),
        ]
    before.append(lime.record_header(f"{layout.format}-binary-data", layout.data_bytes))
    first, second = header.checksum or (0, 0)
    sums = _xml("scidacChecksum", {"version": 1.0, "suma": f"{first:x}", "sumb": f"{second:x}"})
    return b"".join(before), lime.text_record("scidac-checksum", sums, lime.ENDS_MESSAGE)


def _xml(root: str, values: dict[str, object], attributes: str = "") -> str:
    tags = "".join(f"<{name}>{value}</{name}>" for name, value in values.items())
    return f"{XML}<{root}{attributes}>{tags}</{root}>"
