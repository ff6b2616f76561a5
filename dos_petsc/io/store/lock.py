"""One run at a time in an output folder. The system lifts the lock when its holder dies."""

import errno
import fcntl
import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dos_petsc.errors import InputError
from dos_petsc.io.store.atomic import explained_write_errors

PATIENCE_SECONDS = 2.0
"""The ranks of a killed mpiexec outlive it by about a second."""


def make_folder(directory: Path) -> None:
    """Make an output folder, or say why that name will not do."""
    with explained_write_errors(directory):
        try:
            directory.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            raise InputError(
                f"cannot make the output folder {directory}: {error.strerror}. "
                "Give another with --output."
            ) from error
    if not os.access(directory, os.W_OK | os.X_OK):
        raise InputError(f"the output folder {directory} cannot be written to. Give another.")


@contextmanager
def folder_lock(directory: Path) -> Iterator[None]:
    """Make the folder if need be, and keep other runs out of it."""
    make_folder(directory)
    path = directory / ".lock"
    with explained_write_errors(path):
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        _take(descriptor, directory)
        yield
    finally:
        os.close(descriptor)


def _take(descriptor: int, directory: Path) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise InputError(
                    f"another run is using {directory}. Wait for it to end, stop it, or give "
                    "another folder with --output."
                ) from None
            time.sleep(0.05)
        except OSError as error:
            warnings.warn(
                f"The file system of {directory} has no locks ({error.strerror}), so nothing "
                "keeps a second run out of that folder.",
                stacklevel=1,
            )
            return
