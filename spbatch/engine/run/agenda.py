"""The tasks that wait for a runner. The result of one may add more."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from spbatch.engine.plan.batches import Batches

Task = Callable[[], Any]
Work = TypeVar("Work")


class WorkerDied:
    """The result of a task whose worker died, again and again."""


class Errand(NamedTuple):
    task: Task
    on_result: Callable[[Any], None]
    """Called in the thread that started the run."""
    is_solitary: bool = False
    """Whether it must have a worker process to itself."""
    setbacks: int = 0
    """How often the runner has had to take it back."""


class Agenda:
    def __init__(self) -> None:
        self.solitary: deque[Errand] = deque()
        self._sociable: deque[Errand] = deque()
        self._unmade: deque[tuple[Batches[Any], Callable[[list[Any]], Errand]]] = deque()

    def add(self, errand: Errand) -> None:
        (self.solitary if errand.is_solitary else self._sociable).append(errand)

    def add_batches(self, batches: Batches[Work], errand: Callable[[list[Work]], Errand]) -> None:
        """Each becomes a sociable errand when its turn comes, since a cluster may yet grow."""
        self._unmade.append((batches, errand))

    def take(self, most: int, threads: int) -> list[Errand]:
        """Errands that can share a worker."""
        taken = [self._sociable.popleft() for _ in range(min(most, len(self._sociable)))]
        while self._unmade and len(taken) < most:
            batches, errand = self._unmade[0]
            if batch := batches.take(threads):
                taken.append(errand(batch))
            else:
                self._unmade.popleft()
        return taken

    def sociable(self, threads: int) -> int:
        """About how many errands `take` has left."""
        return len(self._sociable) + sum(batches.count(threads) for batches, _ in self._unmade)

    def __bool__(self) -> bool:
        return bool(self.solitary or self.sociable(1))
