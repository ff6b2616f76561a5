"""Standard output and error whose failure does not stop a command from writing its files."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any

from dos_petsc.errors import RunError


class _Tolerant:
    """A text stream that notes its first failure, and from then on discards what it is given."""

    def __init__(self, stream: Any) -> None:
        self._stream = io.StringIO() if stream is None else stream
        self.failure: OSError | None = None
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._noting_failure():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._noting_failure():
            self._stream.flush()

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error
            with suppress(OSError):
                _discard(self._stream.fileno())


@contextmanager
def tolerant() -> Iterator[None]:
    """Within this, printing never raises."""
    for descriptor in (1, 2):
        try:
            os.fstat(descriptor)
        except OSError:  # Closed: the next file to be opened would get it, and PETSc's printing.
            _discard(descriptor)
    output: Any = _Tolerant(sys.stdout)
    errors: Any = _Tolerant(sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        try:
            yield
        finally:
            output.flush()
            errors.flush()


def output_failure() -> OSError | None:
    """Why standard output takes no more, if it does not."""
    sys.stdout.flush()
    return getattr(sys.stdout, "failure", None)


def check_output() -> None:
    """Raise if output was lost. A reader that left, such as `head`, has had all that it wanted."""
    failure = output_failure()
    if failure is not None and not isinstance(failure, BrokenPipeError):
        raise RunError(f"could not write to standard output: {failure.strerror}")


def _discard(descriptor: int) -> None:
    null = os.open(os.devnull, os.O_WRONLY)
    if null != descriptor:
        os.dup2(null, descriptor)
        os.close(null)
