"""The names of gauge files, and the order in which an ensemble's files were made."""

import glob
import os
import re
from pathlib import Path

from dos_petsc.errors import InputError

SUFFIXES = {"nersc": ".nersc", "ildg": ".ildg", "scidac": ".scidac", "milc": ".milc", "hdf5": ".h5"}


def find_files(pattern: str) -> list[Path]:
    """The files that a pattern matches or a folder holds, with `cfg.9` before `cfg.10`."""
    names = [pattern] if os.path.exists(pattern) else glob.glob(pattern, recursive=True)
    if len(names) == 1 and os.path.isdir(names[0]):
        names = glob.glob(os.path.join(glob.escape(names[0]), "*"))
    # MILC leaves a text file NAME.info beside each configuration.
    files = [name for name in names if not os.path.isdir(name) and not name.endswith(".info")]
    if not files:
        raise InputError(f"no gauge file matches {pattern}")
    return [Path(name) for name in sorted(files, key=_natural_order)]


def _natural_order(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name
