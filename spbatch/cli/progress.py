"""Show a run's progress: a bar on a terminal, a line now and then in a log."""

from __future__ import annotations

import contextlib
import datetime
import sys
import time
from collections.abc import Iterator
from typing import Any

from spbatch.cli.terminal import say
from spbatch.engine.progress import Observer, Progress
from spbatch.engine.results import Row

_FAILURES_SHOWN = 20
_SECONDS_BETWEEN_LINES = 10


class Lines(Observer):
    def __init__(self) -> None:
        self._failures = 0
        self._progress: Progress | None = None
        self._started = self._last_line = time.monotonic()

    def advanced(self, progress: Progress) -> None:
        if progress is not self._progress:
            self._progress, self._started = progress, time.monotonic()
        self._show(progress)

    def failed(self, row: Row) -> None:
        self._failures += 1
        if self._failures <= _FAILURES_SHOWN:
            say(f"{row.path}: {row.error}", label="failed")
        elif self._failures == _FAILURES_SHOWN + 1:
            say("More inputs have failed; metrics.csv and the report list them all.")

    def notify(self, message: str) -> None:
        say(message)

    def _show(self, progress: Progress) -> None:
        if time.monotonic() - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            say(f"{progress.fraction:4.0%}  {self._status(progress)}")

    def _status(self, progress: Progress) -> str:
        status = f"{progress.files_done:,}/{progress.files:,} files"
        if not progress.fraction:
            return status
        elapsed = time.monotonic() - self._started
        left = datetime.timedelta(seconds=round(elapsed / progress.fraction - elapsed))
        return f"{status}  {progress.pixels_done / 1e6 / max(elapsed, 1e-3):,.1f} MP/s  {left} left"


class Bar(Lines):
    def __init__(self, display: Any) -> None:
        super().__init__()
        self._display = display
        self._task = display.add_task("Looking for images", total=None)

    def _show(self, progress: Progress) -> None:
        status = self._status(progress)
        self._display.update(self._task, description=status, completed=progress.fraction, total=1)


@contextlib.contextmanager
def watching() -> Iterator[Observer]:
    if not sys.stderr.isatty():
        yield Lines()
        return
    from rich import console, progress

    with progress.Progress(
        progress.SpinnerColumn(),
        progress.BarColumn(bar_width=24),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.description}", markup=False),
        console=console.Console(stderr=True),
        transient=True,
    ) as display:
        yield Bar(display)
