"""What ranks on different nodes must have in common: the run, and the output folder."""

import socket
import time
import uuid
from pathlib import Path
from typing import Any

from dos_petsc.errors import InputError
from dos_petsc.io.runfile import Run
from dos_petsc.io.store.atomic import explained_write_errors
from dos_petsc.runtime.together import on_root

PATIENCE_SECONDS = 65.0
"""NFS may keep an old view of a folder for a minute."""


def check_same_run(run: Run, comm: Any) -> None:
    """Refuse ranks that read different copies of a run file. Collective."""
    tables = run.as_dict()
    for key in ("start", "files"):  # Nodes may mount one folder under different names.
        if key in tables.get("gauge", {}):
            tables["gauge"][key] = Path(tables["gauge"][key]).name
    first = comm.bcast(tables)
    differing = [name for name in first | tables if first.get(name) != tables.get(name)]
    for rank, (host, names) in enumerate(comm.allgather((socket.gethostname(), differing))):
        if names:
            raise InputError(
                f"rank {rank}, on {host}, was given another run than rank 0: they differ in "
                f"{', '.join(names)}. All ranks work on one run, so give them the same file."
            )


def check_shared_folder(directory: Path, comm: Any, writes: bool) -> None:
    """Refuse a folder in which a rank that `writes` does not see rank 0's files. Collective."""
    marker = directory / on_root(comm, lambda: _leave_marker(directory))
    deadline = time.monotonic() + PATIENCE_SECONDS
    while writes and not marker.exists() and time.monotonic() < deadline:
        time.sleep(0.1)
    hosts = comm.allgather(socket.gethostname() if writes and not marker.exists() else None)
    if comm.rank == 0:
        marker.unlink(missing_ok=True)
    if blind := sorted(set(hosts) - {None}):
        raise InputError(
            f"{', '.join(blind)} cannot see the output folder {directory} that rank 0 has. "
            "Give one on a file system that all nodes share, with --output."
        )


def _leave_marker(directory: Path) -> str:
    marker = directory / f".shared.{uuid.uuid4().hex}"
    with explained_write_errors(marker):
        marker.touch()
    return marker.name
