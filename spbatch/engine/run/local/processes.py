"""Processes that run the tasks of this one's threads, and end when it does.

`multiprocessing` would either fork a process that has threads, or run the caller's script again in
each child, which breaks any script without a `__main__` guard.
"""

from __future__ import annotations

import contextlib
import gc
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from typing import IO, Any, cast

from spbatch.engine.run.agenda import Task, WorkerDied


class Helpers:
    """Call it with a task, from any thread. Processes are started as they are needed."""

    def __init__(self) -> None:
        self._idle: queue.SimpleQueue[_Helper] = queue.SimpleQueue()
        self._all: list[_Helper] = []

    def __call__(self, task: Task) -> Any:
        try:
            helper = self._idle.get_nowait()
        except queue.Empty:
            self._all.append(helper := _Helper())
        try:
            result, error = helper.ask(task)
        except (EOFError, OSError, pickle.UnpicklingError):
            return WorkerDied()
        self._idle.put(helper)
        if error is not None:
            raise error
        return result

    def close(self) -> None:
        for helper in self._all:
            helper.stop()


class _Helper:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as helper; helper.serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={
                "OPENBLAS_NUM_THREADS": "1",
                **os.environ,
                "PYTHONPATH": os.pathsep.join(sys.path),
            },
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )
        self._tasks = cast(IO[bytes], self._process.stdin)
        self._results = cast(IO[bytes], self._process.stdout)

    def ask(self, task: Task) -> tuple[Any, Exception | None]:
        pickle.dump(pickle.dumps(task), self._tasks)
        self._tasks.flush()
        return pickle.load(self._results)

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._tasks, self._results):
            with contextlib.suppress(OSError):
                pipe.close()


def serve() -> None:
    """What a helper does for all its life."""
    gc.set_threshold(20_000)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # A batch system sends it to every process.
    results = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                tasks.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # The parent is gone, perhaps in the middle of a task.

    threading.Thread(target=listen, daemon=True).start()
    outcome: tuple[Any, Exception | None]
    while True:
        try:
            outcome = pickle.loads(tasks.get())(), None
        except Exception as error:
            outcome = None, error
        pickle.dump(outcome, results)
        results.flush()
