"""Files that appear whole or not at all: written aside, synced, then renamed."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from dos_petsc.errors import RunError

ASIDE_SUFFIX = ".aside"


@contextmanager
def written_aside(path: Path) -> Iterator[Path]:
    """Give a name to write to. That file becomes `path` if the block ends without an error."""
    aside = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{ASIDE_SUFFIX}")
    try:
        with explained_write_errors(path):
            yield aside
            _sync(aside)
            aside.replace(path)
            with suppress(OSError):  # Some network file systems cannot sync a folder.
                _sync(path.parent)
    finally:
        with suppress(OSError):
            aside.unlink()


@contextmanager
def explained_write_errors(path: Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into a `RunError` that says what to do."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        fix = "Make room" if full else "Fix that"
        raise RunError(
            f"cannot write {path}: {error.strerror or error}. What was stored before is "
            f"unharmed. {fix} and give the same command again."
        ) from error


def write_text(path: Path, text: str) -> None:
    """Replace the file at `path`, all at once."""
    with written_aside(path) as aside:
        aside.write_bytes(text.encode("utf-8", "backslashreplace"))


def remove(path: Path) -> None:
    """Remove the file at `path`, if there is one."""
    with explained_write_errors(path):
        path.unlink(missing_ok=True)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
