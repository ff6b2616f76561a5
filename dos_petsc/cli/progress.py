"""Progress on standard error: a bar on a terminal, and plain lines in a log."""

import sys
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from dos_petsc.cli import messages

FIRST_PAUSE = 2.0
LONGEST_PAUSE = 300.0


class ProgressDisplay:
    """Shows one stage at a time. Lines in a log grow rarer, so that a long run leaves few."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._stage: str | None = None
        self._began = self._due = 0.0
        self._done_before = 0
        self._complete = False
        self._bar: Any = None

    def update(self, stage: str, done: int, total: int) -> None:
        """Show that `done` of a stage's `total` steps are made, counting earlier commands."""
        now = self._clock()
        if stage != self._stage:
            self.close()
            self._stage, self._began, self._due, self._done_before = stage, now, now, done
            self._complete = False
            self._bar = _start_bar(stage) if sys.stderr.isatty() else None
        if self._complete:
            return
        self._complete = done >= total
        elapsed, gained = now - self._began, done - self._done_before
        if self._complete:
            remark = f"done in {_hours(elapsed)}"
        elif gained > 0:
            remark = f"{_hours(elapsed * (total - done) / gained)} left"
        else:
            remark = "resuming" if done else "starting"
        text = f"{100 * done // total:3d}%  {done} of {total} steps, {remark}"
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=done, total=total, text=text)
            if now >= self._due:
                self._bar.refresh()
                self._due = now + 0.25
        elif self._complete or now >= self._due:
            messages.say(f"{stage}: {text}")
            self._due = now + min(max(elapsed / 2, FIRST_PAUSE), LONGEST_PAUSE)
        if self._complete:
            self.close()

    def close(self) -> None:
        """Stop the bar, and restore the cursor."""
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


def _start_bar(stage: str) -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    bar = Progress(
        TextColumn("{task.description}"),
        BarColumn(),
        TextColumn("{task.fields[text]}"),
        console=Console(stderr=True),
        auto_refresh=False,
        redirect_stdout=False,
    )
    bar.add_task(stage, text="")
    bar.start()
    return bar


def _hours(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 1e12))))
