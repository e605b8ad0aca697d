"""Run tasks on dask's local threads."""

from __future__ import annotations

import contextlib
import contextvars
import copy
import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from spbatch.core.memory import PROCESS_BYTES, machine_memory
from spbatch.engine.inputs import Input
from spbatch.engine.job import Job
from spbatch.engine.plan.batches import SECONDS_A_FILE, estimated_seconds
from spbatch.engine.run.agenda import Agenda, Errand, Task
from spbatch.engine.run.local.processes import Helpers
from spbatch.engine.run.runner import MINIMUM_BYTES, Execution, Runner
from spbatch.formats.remote.access import is_remote

_BYTES_A_THREAD = 50 * 10**6
_TASKS_A_GRAPH = 2048
_STARTING_SECONDS = 2.0
"""What it takes a new process to import spbatch and load its kernels."""


class LocalRunner(Runner):
    def __init__(self, execution: Execution) -> None:
        from dask.system import CPU_COUNT

        self.execution = execution
        self.memory_limit = execution.memory_bytes or max(machine_memory() // 2, MINIMUM_BYTES)
        affordable = (self.memory_limit - PROCESS_BYTES) // _BYTES_A_THREAD
        self.threads = self.threads_a_process = min(execution.workers or CPU_COUNT, affordable)
        self._call: Callable[[Task], Any] = lambda task: task()

    def work(self, agenda: Agenda) -> None:
        while agenda:
            self._run_graph(agenda.take(_TASKS_A_GRAPH, self.threads), self.threads)
            self._run_graph([agenda.solitary.popleft() for _ in range(len(agenda.solitary))], 1)

    @contextlib.contextmanager
    def suited_to(self, job: Job, items: Sequence[Input]) -> Iterator[Runner]:
        """Threads cannot share the Python work on each file, so for many small ones each thread
        hands its tasks to a process."""
        count = min(self.threads, (self.memory_limit - PROCESS_BYTES) // MINIMUM_BYTES)
        if not (_can_use_processes(job, items) and self._gains_by_processes(job, items, count)):
            yield self
            return
        with contextlib.closing(Helpers()) as helpers:
            runner = copy.copy(self)
            runner.threads = runner.threads_a_process = count
            runner.memory_limit, runner._call = self.memory_limit - count * PROCESS_BYTES, helpers
            yield runner

    def _gains_by_processes(self, job: Job, items: Sequence[Input], count: int) -> bool:
        python, total = len(items) * SECONDS_A_FILE, sum(estimated_seconds(job, i) for i in items)
        # One thread's Python also holds up the others' returns from their kernels.
        on_threads = python + (total - python) / self.threads
        return count > 1 and _STARTING_SECONDS + total / count < 0.9 * on_threads

    def _run_graph(self, errands: list[Errand], threads: int) -> None:
        import dask.threaded

        def report(key: tuple[str, int], result: Any, *_: Any) -> None:
            errands[key[1]].on_result(result)

        def in_this_context(task: Task) -> tuple[Task]:
            return (functools.partial(contextvars.copy_context().run, self._call, task),)

        if not errands:
            return
        graph = {("spbatch", n): in_this_context(errand.task) for n, errand in enumerate(errands)}
        pool = ThreadPoolExecutor(threads, thread_name_prefix="spbatch")
        try:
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


def _can_use_processes(job: Job, items: Sequence[Input]) -> bool:
    """A file system behind a URL may exist in this process alone."""
    has_python = bool(sys.executable) and not getattr(sys, "frozen", False)
    urls = job.output, *(file.url for item in items for file in (item, item.reference) if file)
    return has_python and not job.debug and not any(map(is_remote, urls))
