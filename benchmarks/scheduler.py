"""How busy one client and one real scheduler keep 2,000 threads: `python -m benchmarks.scheduler`.

The engine plans and submits as in any run, but a task sleeps for as long as its files would take.
"""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from unittest import mock

import psutil
from distributed import Client

from benchmarks.harness import print_table
from spbatch.engine.inputs import Input
from spbatch.engine.job import Job
from spbatch.engine.plan import batches
from spbatch.engine.progress import Observer, Progress
from spbatch.engine.results import Row
from spbatch.engine.run import dispatcher
from spbatch.engine.run.runner import Execution
from spbatch.engine.run.schedulers import open_runner
from spbatch.engine.run.worker_tasks import Assignment
from spbatch.engine.state.receipts import State
from spbatch.schemes.adaptive import Adaptive
from tests.cluster import Cluster

WORKERS, THREADS = 8, 250
FILES, FILE_BYTES = 400_000, 10**6
UNWATCHED = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__GIL__ENABLED": "False",
}
"""Profiling so many threads would take all of this machine. Real workers have cores for that."""


def sleep_through(assignment: Assignment, items: Sequence[Input]) -> list[Row]:
    time.sleep(sum(batches.estimated_seconds(assignment.job, item) for item in items))
    return [Row(item.path, item.dataset, status="ok", pixels=item.size) for item in items]


def measured(client: Client, scheduler: psutil.Process, files: int) -> list[str]:
    from benchmarks.scheduler import sleep_through  # under the name by which workers know it

    job = Job(command="process", output="/nowhere", transform=Adaptive())
    names = (f"{number}.tif" for number in range(files))
    items = [Input(f"/in/{name}", name, "in", name, FILE_BYTES, "", "", None) for name in names]
    work = sum(batches.estimated_seconds(job, item) for item in items)
    sides = psutil.Process(), scheduler
    with (
        open_runner(Execution(scheduler=client)) as runner,
        mock.patch.object(dispatcher, "run_batch", sleep_through),
    ):
        assignment = Assignment(job, "", State(job.output), runner.budget(job, items))
        progress = Progress(files=files, files_done=0, work=work)
        before, start = [sum(side.cpu_times()[:2]) for side in sides], time.perf_counter()
        rows = dispatcher.Dispatcher(assignment, runner, Observer(), progress).run(items)
        seconds = time.perf_counter() - start
    assert len(rows) == files
    loads = (sum(side.cpu_times()[:2]) - then for side, then in zip(sides, before, strict=True))
    shares = (f"{load / seconds:.0%}" for load in loads)
    return [f"{files:,}", f"{seconds:.1f}", f"{work / seconds:,.0f}", *shares]


def rows() -> Iterator[list[str]]:
    with Cluster(env=UNWATCHED) as started, started.client() as client:
        for _ in range(WORKERS):
            started.add_worker("--nthreads", THREADS, "--preload", "benchmarks.scheduler")
        client.wait_for_workers(WORKERS)
        scheduler = psutil.Process(started.scheduler.pid)
        yield ["sized to the cluster", *measured(client, scheduler, FILES)]
        with mock.patch.object(batches, "_SCHEDULER_SECONDS", 0):
            yield ["half a second at most", *measured(client, scheduler, FILES // 50)]


if __name__ == "__main__":
    busy = f"threads busy, of {WORKERS * THREADS:,}"
    print_table(("tasks", "files", "s", busy, "client's CPU", "scheduler's CPU"), rows())
