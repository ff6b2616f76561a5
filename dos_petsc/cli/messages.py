"""Lines for standard error."""

import sys
import warnings
from contextlib import suppress
from typing import Any

_warned: set[str] = set()


def say(text: str) -> None:
    """Print a line. A log on a full disk, or a terminal that is gone, must not end a run."""
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def warn(text: str) -> None:
    """Print a warning, unless this command has printed it already."""
    if text not in _warned:
        _warned.add(text)
        say(f"warning: {text}")


def show_warnings_plainly() -> None:
    """From now on, print Python's warnings to users with no place in the code."""
    _warned.clear()
    show = warnings.showwarning

    def show_plainly(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if issubclass(category, UserWarning):
            warn(str(message))
        else:
            show(message, category, *place)

    warnings.showwarning = show_plainly  # type: ignore[assignment]
