"""How a run tells its caller how far it is."""

from __future__ import annotations

from dataclasses import dataclass

from spbatch.engine.results import Row


@dataclass
class Progress:
    files: int
    files_done: int
    """Finished, failed or resumed."""
    work: float
    """What this run has to do, in arbitrary units."""
    work_done: float = 0.0
    pixels_done: int = 0

    @property
    def fraction(self) -> float:
        return min(self.work_done / self.work, 1.0) if self.work else 1.0


class Observer:
    """Hears of a run as it goes, in the thread that started it. This one stays silent."""

    def advanced(self, progress: Progress) -> None:
        """Called at the start, and after each task."""

    def failed(self, row: Row) -> None:
        """Called once for each input that fails."""

    def notify(self, message: str) -> None:
        """Called with something that the user should know now."""
