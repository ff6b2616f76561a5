"""The gauge files that a store was made from, which may since have moved with their project.

A store names them by absolute paths. Under another path a file counts as the same if it has the
same name and the same fingerprint. Stores without fingerprints can be held only to the names.
"""

import hashlib
import os
import re
import warnings
from pathlib import Path

from dos_petsc.errors import InputError
from dos_petsc.io.gauge import find_files
from dos_petsc.io.runfile import Run
from dos_petsc.io.store.catalog import Catalog

PROBES = 4
PROBE_BYTES = 1 << 14


def follow_moves(catalog: Catalog, stored: Run, run: Run) -> dict[str, str]:
    """Point a catalog's chains at the files of `run`, and give the fingerprints to store.

    Raises `InputError` if those are other files than the stored samples came from.
    """
    known: dict[str, str] = catalog.header.get("fingerprints", {})
    prints = fingerprints(run)
    if run.gauge.files is None or stored.gauge.files is None:
        old, new = stored.gauge.start, run.gauge.start
        if before := known.get(old) or (old != new and _fingerprint(old)):
            if old != new and prints.get(new, before) != before:
                raise InputError(f"gauge.start was {old}, and {new} is another file")
            prints[new] = before
        return prints

    changed, unchecked = [], 0
    listed = iter(list(prints))
    for history in catalog.stages.get("main", []):
        old = history.parameters["file"]
        new = _moved(old, stored.gauge.files, run.gauge.files)
        if new != (found := next(listed, "no file")):
            raise InputError(f"gauge.files had {old}, and has {found} in its place")
        history.parameters["file"] = new
        if not history.steps:
            continue
        before = known.get(old) or _fingerprint(old)
        if before is None:
            unchecked += 1
        elif before != prints[new]:
            if old != new:
                raise InputError(f"gauge.files had {old}, and {new} is another file")
            changed.append(new)
            prints[new] = before
    if changed:
        warnings.warn(
            f"gauge.files: {len(changed)} file(s), such as {changed[0]}, were rewritten after they "
            "were measured. The results are those of their earlier contents.",
            stacklevel=1,
        )
    if unchecked:
        warnings.warn(
            f"gauge.files was {stored.gauge.files}. The {unchecked} file(s) measured there are "
            f"taken to be those of the same names in {run.gauge.files}.",
            stacklevel=1,
        )
    return prints


def fingerprints(run: Run) -> dict[str, str]:
    """The fingerprint of each gauge file that a run names and that can be read."""
    if run.gauge.files is not None:
        paths = [str(path) for path in find_files(run.gauge.files)]
    else:
        paths = [] if run.gauge.start in ("cold", "hot") else [run.gauge.start]
    return {path: found for path in paths if (found := _fingerprint(path))}


def _fingerprint(path: str) -> str | None:
    """A hash of a few stretches from end to end, so that a large ensemble is not read twice."""
    digest = hashlib.sha256()
    try:
        with Path(path).open("rb") as file:
            last = max(file.seek(0, os.SEEK_END) - PROBE_BYTES, 0)
            for probe in range(PROBES):
                file.seek(last * probe // (PROBES - 1))
                digest.update(file.read(PROBE_BYTES))
    except OSError:
        return None
    return digest.hexdigest()[:16]


def _moved(path: str, old_pattern: str, new_pattern: str) -> str:
    """Where a file is, once the folders in which the two patterns differ are exchanged."""
    old, new = Path(old_pattern), Path(new_pattern)
    while old.name and old.name == new.name:
        old, new = old.parent, new.parent
    old, new = (Path(re.sub(r"\[([*?[])\]", r"\1", str(one))) for one in (old, new))  # unescaped
    return str(new / Path(path).relative_to(old)) if Path(path).is_relative_to(old) else path
