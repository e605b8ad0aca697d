"""Where tasks run: the interface, and dask's local threads."""

from __future__ import annotations

import contextlib
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spbatch.errors import OptionError
from spbatch.options import Option

if TYPE_CHECKING:
    from distributed import Client

Task = Callable[[], Any]
OnResult = Callable[[int, Any], None]

PROCESS_BYTES = 300 * 10**6
"""What the interpreter, the libraries and the compiler take before any image."""
_MINIMUM_BYTES = PROCESS_BYTES + 50 * 10**6
_BYTES_A_THREAD = 50 * 10**6
_TASKS_A_GRAPH = 2048


class WorkerDied:
    """The result of a task whose worker died, again and again."""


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
        if self.memory_bytes is not None and self.memory_bytes < _MINIMUM_BYTES:
            problem = f"must be at least {in_bytes(_MINIMUM_BYTES)}, not {self.memory_limit}"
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
    def run(self, tasks: Sequence[Task], on_result: OnResult, *, alone: bool = False) -> None:
        """Report each task's index and result, in the calling thread, as it ends.

        With `alone`, one task runs at a time. An exception in a task stops the rest.
        """

    @abstractmethod
    def check_workers(self, probe: Callable[[], str | None]) -> None:
        """Raise `UsageError` if `probe` finds a fault on any other process that runs tasks."""

    def settings(self) -> dict[str, Any]:
        """How the work was done, for the summary."""
        return {
            "tile": self.execution.tile,
            "workers": self.threads,
            "memory_limit": self.memory_limit,
            "scheduler": self.address,
        }

    def gather(self, tasks: Sequence[Task]) -> list[Any]:
        """The results of `tasks`, in order."""
        results: list[Any] = [None] * len(tasks)
        self.run(tasks, results.__setitem__)
        return results


class LocalRunner(Runner):
    def __init__(self, execution: Execution) -> None:
        from dask.system import CPU_COUNT

        self.execution = execution
        self.memory_limit = execution.memory_bytes or max(machine_memory() // 2, _MINIMUM_BYTES)
        affordable = (self.memory_limit - PROCESS_BYTES) // _BYTES_A_THREAD
        self.threads = self.threads_a_process = min(execution.workers or CPU_COUNT, affordable)

    def run(self, tasks: Sequence[Task], on_result: OnResult, *, alone: bool = False) -> None:
        import dask.threaded

        def report(key: tuple[str, int], result: Any, *_: Any) -> None:
            on_result(key[1], result)

        pool = ThreadPoolExecutor(1 if alone else self.threads, thread_name_prefix="spbatch")
        try:
            for first in range(0, len(tasks), _TASKS_A_GRAPH):
                part = enumerate(tasks[first : first + _TASKS_A_GRAPH], first)
                graph = {("spbatch", index): (task,) for index, task in part}
                callbacks = [(None, None, None, report, None)]
                dask.threaded.get(graph, list(graph), pool=pool, callbacks=callbacks)
        except KeyboardInterrupt:
            # Tasks under way stop by themselves once the run's state is closed.
            pool.shutdown(wait=False, cancel_futures=True)
            raise
        except BaseException:
            pool.shutdown(cancel_futures=True)
            raise
        pool.shutdown()

    def check_workers(self, probe: Callable[[], str | None]) -> None:
        """Threads see what their process sees."""


@contextlib.contextmanager
def open_runner(
    execution: Execution, notify: Callable[[str], None] = lambda message: None
) -> Iterator[Runner]:
    """The cluster that `execution` or dask's configuration names; else this machine's threads."""
    import dask.config

    scheduler = (
        execution.scheduler
        or dask.config.get("scheduler-address", None)
        or dask.config.get("scheduler-file", None)
    )
    if scheduler is None:
        yield LocalRunner(execution)
        return
    from spbatch.engine.cluster import ClusterRunner, connected

    with connected(scheduler, execution.wait) as client:
        yield ClusterRunner(client, execution, notify)


def machine_memory() -> int:
    """The machine's memory, or the container's share of it."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def in_bytes(count: float) -> str:
    """A size in the decimal units that `--memory-limit 4GB` uses."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.0f} PB"
