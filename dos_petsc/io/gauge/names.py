"""The names of gauge files, and the order in which an ensemble's files were made."""

import glob
import re
from pathlib import Path

from dos_petsc.errors import InputError

SUFFIXES = {
    "nersc": ".nersc",
    "ildg": ".ildg",
    "scidac": ".scidac",
    "milc": ".milc",
    "openqcd": ".openqcd",
    "hdf5": ".h5",
}


def find_files(pattern: str) -> list[Path]:
    """The files that a pattern matches or a folder holds, with `cfg.9` before `cfg.10`."""
    # Path.glob takes no absolute pattern, and would match hidden files.
    paths = [Path(name) for name in glob.glob(glob.escape(pattern))]  # noqa: PTH207
    paths = paths or [Path(name) for name in glob.glob(pattern, recursive=True)]  # noqa: PTH207
    if len(paths) == 1 and paths[0].is_dir():
        paths = [path for path in paths[0].glob("*") if not path.name.startswith(".")]
    # MILC leaves a text file NAME.info beside each configuration.
    files = [path for path in paths if not path.is_dir() and path.suffix != ".info"]
    if not files:
        raise InputError(f"no gauge file matches {pattern}")
    return sorted(files, key=natural_order)


def natural_order(path: Path) -> tuple[list[str | int], str]:
    """A key that sorts the numbers in a path by their value."""
    parts = re.split(r"([0-9]+)", str(path))
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], str(path)
