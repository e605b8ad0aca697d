"""What the engine asks of the threads or the cluster that run its tasks."""

from __future__ import annotations

import contextlib
import functools
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from spbatch.core.errors import OptionError
from spbatch.core.memory import PROCESS_BYTES, in_bytes
from spbatch.core.options import Option
from spbatch.engine.inputs import Input
from spbatch.engine.job import Job
from spbatch.engine.plan.batches import whole_seconds
from spbatch.engine.plan.blocks import Budget
from spbatch.engine.run.agenda import Agenda, Errand, Task

if TYPE_CHECKING:
    from distributed import Client

Probe = Callable[[], str | None]
"""Says what keeps a worker from doing a job, if anything does."""

MINIMUM_BYTES = PROCESS_BYTES + 50 * 10**6


@dataclass(frozen=True, kw_only=True)
class Execution:
    """Where and in what pieces to work. None of it changes a result."""

    tile: int | None = None
    workers: int | None = None
    memory_limit: int | str | None = None
    scheduler: str | os.PathLike[str] | Client | None = None
    wait: float = 15
    """Seconds to wait for a scheduler, and for its first worker."""

    def __post_init__(self) -> None:
        for name in ("tile", "workers"):
            count = Option(None, "", int, minimum=1).check(name, getattr(self, name))
            object.__setattr__(self, name, count)
        Option(0, "", float, above=0).check("wait", self.wait)
        if self.memory_bytes is not None and self.memory_bytes < MINIMUM_BYTES:
            problem = f"must be at least {in_bytes(MINIMUM_BYTES)}, not {self.memory_limit}"
            raise OptionError("memory_limit", problem)

    @property
    def memory_bytes(self) -> int | None:
        if self.memory_limit is None:
            return None
        from dask.utils import parse_bytes

        with contextlib.suppress(ValueError, OverflowError):
            if re.match(r"\s*\.?\d", str(self.memory_limit)):
                return parse_bytes(str(self.memory_limit))
        raise OptionError("memory_limit", f"must be a size such as 4GB, not {self.memory_limit!r}")


class Runner(ABC):
    """Runs independent tasks, a bounded number at a time."""

    execution: Execution
    threads: int
    """How many tasks run at once."""
    memory_limit: int
    """The limit of one worker process."""
    threads_a_process: int
    address: str | None = None
    """The scheduler's, on a cluster."""

    @abstractmethod
    def work(self, agenda: Agenda) -> None:
        """Run errands until there are none. An exception in a task stops the rest."""

    def requiring(self, probe: Probe) -> contextlib.AbstractContextManager[None]:
        """Meanwhile, use no worker that fails `probe`. Raise `UsageError` if all fail it now."""
        return contextlib.nullcontext()

    def suited_to(
        self, job: Job, items: Sequence[Input]
    ) -> contextlib.AbstractContextManager[Runner]:
        """This runner, or for the time being one that is better at these inputs."""
        return contextlib.nullcontext(self)

    def remarks(self) -> list[str]:
        """Sentences for the summary."""
        return []

    def settings(self) -> dict[str, Any]:
        """How the work was done, for the summary."""
        return {
            "tile": self.execution.tile,
            "workers": self.threads,
            "memory_limit": self.memory_limit,
            "scheduler": self.address,
        }

    def budget(self, job: Job, items: Sequence[Input]) -> Budget:
        """What each task may take, when these inputs are to be done."""
        seconds = whole_seconds(job, items, self.threads)
        tile, is_one_machine = self.execution.tile, self.address is None
        return Budget(self.memory_limit, self.threads_a_process, seconds, tile, is_one_machine)

    def run(self, tasks: Sequence[Task], on_result: Callable[[int, Any], None]) -> None:
        """Report each task's index and result, in the calling thread, as it ends."""
        agenda = Agenda()
        for index, task in enumerate(tasks):
            agenda.add(Errand(task, functools.partial(on_result, index)))
        self.work(agenda)

    def gather(self, tasks: Sequence[Task]) -> list[Any]:
        """The results of `tasks`, in order."""
        results: list[Any] = [None] * len(tasks)
        self.run(tasks, results.__setitem__)
        return results
