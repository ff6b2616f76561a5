"""Requests to save and stop: signals, and the end of the wall time."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

WALL_TIME = 1000
"""A reason to stop, beside the numbers of the signals."""

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


class Stopped(Exception):
    """Raised on all ranks when sampling has stopped early with everything saved."""

    def __init__(self, reason: int) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        if self.reason == WALL_TIME:
            return "the wall time is up"
        return f"stopped by {signal.Signals(self.reason).name}"


class StopRequest:
    """Whether, and why, this rank should stop. `deadline` is on the clock `time.monotonic`."""

    def __init__(self, deadline: float | None = None) -> None:
        self.reason = 0
        self._deadline = deadline

    def check_time(self, next_step: float) -> None:
        """Ask to stop if a step of so many seconds would end too late."""
        if self._deadline is not None and time.monotonic() + next_step >= self._deadline:
            self.reason = self.reason or WALL_TIME

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Let signals ask to stop, and a second Ctrl-C end the process at once."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        previous = {number: signal.signal(number, self._note) for number in _SIGNALS}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.reason = self.reason or number
        if number == signal.SIGINT:
            signal.signal(signal.SIGINT, signal.SIG_DFL)
