"""Show many runs to an observer as one."""

from __future__ import annotations

import threading

from spbatch.engine.progress import Observer, Progress
from spbatch.engine.results import Row


class Tally:
    """Adds up the progress of runs, which may report from different threads."""

    def __init__(self, observer: Observer, files: int) -> None:
        self.observer = observer
        self.lock = threading.Lock()
        self.total = Progress(files=files, files_done=0, work=files)
        self.failures: set[tuple[str, str]] = set()


class Share(Observer):
    """One run's part of a tally."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._files, self._work, self._pixels = 0, 0.0, 0

    def advanced(self, progress: Progress) -> None:
        is_over = progress.files_done == progress.files
        work = progress.files * (1 if is_over else progress.fraction)
        with self._tally.lock:
            total = self._tally.total
            total.files_done += progress.files_done - self._files
            total.work_done += work - self._work
            total.pixels_done += progress.pixels_done - self._pixels
            self._files, self._work, self._pixels = progress.files_done, work, progress.pixels_done
            self._tally.observer.advanced(total)

    def failed(self, row: Row) -> None:
        """A broken file fails in every run, and is told once."""
        with self._tally.lock:
            if (row.path, row.error) not in self._tally.failures:
                self._tally.failures.add((row.path, row.error))
                self._tally.observer.failed(row)

    def notify(self, message: str) -> None:
        with self._tally.lock:
            self._tally.observer.notify(message)
