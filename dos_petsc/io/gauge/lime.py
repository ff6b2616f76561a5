"""LIME, the container of ILDG and SciDAC files: a row of records, each with a type."""

import struct
from dataclasses import dataclass
from typing import BinaryIO

from dos_petsc.errors import InputError

MAGIC = bytes.fromhex("456789ab")
RECORD_HEADER = struct.Struct(">4sHHQ128s")
BEGINS_MESSAGE, ENDS_MESSAGE = 0x8000, 0x4000
MAX_RECORDS = 10_000
MAX_TEXT_BYTES = 1 << 16


@dataclass(frozen=True)
class LimeRecord:
    """Where one record's data lie."""

    type: str
    offset: int
    size: int

    def text(self, file: BinaryIO) -> str:
        """The start of the data as text, whatever bytes it holds."""
        file.seek(self.offset)
        return file.read(min(self.size, MAX_TEXT_BYTES)).decode("latin-1")


def read_records(file: BinaryIO, size: int) -> list[LimeRecord]:
    """All records of a file of `size` bytes, each checked to lie within it."""
    records: list[LimeRecord] = []
    position = 0
    while position < size:
        file.seek(position)
        start = file.read(RECORD_HEADER.size)
        if len(start) < RECORD_HEADER.size:
            if not start.strip(b"\0\r\n"):
                break
            raise InputError("is cut short within a LIME record's header; copy the file again")
        magic, _, _, length, name = RECORD_HEADER.unpack(start)
        if magic != MAGIC or len(records) == MAX_RECORDS:
            raise InputError(f"is damaged: no LIME record of a gauge file is at byte {position}")
        position += RECORD_HEADER.size
        record = LimeRecord(name.split(b"\0")[0].decode("latin-1").strip(), position, length)
        if position + length > size:
            raise InputError(
                f"is cut short or damaged: its record {record.type!r} claims {length} bytes, "
                f"but {size - position} are left; copy the file again"
            )
        records.append(record)
        position += length + -length % 8
    return records


def record_header(name: str, length: int, flags: int = 0) -> bytes:
    """The bytes that open a record."""
    return RECORD_HEADER.pack(MAGIC, 1, flags, length, name.encode())


def text_record(name: str, text: str, flags: int = 0) -> bytes:
    """A whole record, with its padding."""
    data = text.encode()
    return record_header(name, len(data), flags) + data + bytes(-len(data) % 8)
