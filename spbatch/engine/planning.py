"""Group inputs into tasks, and say beforehand what a run would do."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from spbatch.engine.discovery import Input, Inventory
from spbatch.engine.job import Job
from spbatch.engine.layouts import Budget, Layout, grid_size
from spbatch.engine.results import Row
from spbatch.engine.resuming import take_stock
from spbatch.engine.runners import PROCESS_BYTES, Runner, WorkerDied
from spbatch.engine.staging import Staging
from spbatch.engine.state import State, job_key, receipt_key
from spbatch.engine.steps import Step, main_step
from spbatch.engine.tasks import inspect_batch
from spbatch.planes import shape_of

Work = TypeVar("Work")

_SECONDS_A_FILE = 0.001
_BATCH_SECONDS = 0.5
_BATCHES_A_THREAD = 16


def estimated_seconds(job: Job, item: Input) -> float:
    """From the file's size, a byte a pixel: its header is not read until a worker has it."""
    return _SECONDS_A_FILE + item.size / 1e6 * job.seconds_per_megapixel


def budget_for(job: Job, items: Sequence[Input], runner: Runner) -> Budget:
    """An image goes whole unless the other workers would stand idle for long meanwhile."""
    total = sum(estimated_seconds(job, item) for item in items)
    share = total / (2 * runner.threads) if runner.threads > 1 else float("inf")
    return Budget.of(runner, whole_seconds=min(max(share, 1.0), 30.0))


def batches(job: Job, items: Sequence[Input], threads: int) -> list[list[Input]]:
    return _grouped(items, [estimated_seconds(job, item) for item in items], threads)


def step_batches(job: Job, steps: Sequence[Step], threads: int) -> list[list[Step]]:
    sizes = (math.prod(shape_of(step.region)) for step in steps)
    return _grouped(steps, [size / 1e6 * job.seconds_per_megapixel for size in sizes], threads)


def _grouped(items: Sequence[Work], seconds: Sequence[float], threads: int) -> list[list[Work]]:
    """Batches long enough to hide the scheduler, and many enough to end together."""
    target = min(_BATCH_SECONDS, sum(seconds) / (max(threads, 1) * _BATCHES_A_THREAD))
    groups: list[list[Work]] = []
    filled = float("inf")
    for item, cost in zip(items, seconds, strict=True):
        if filled + cost > target:
            groups.append([])
            filled = 0.0
        groups[-1].append(item)
        filled += cost
    return groups


@dataclass
class Plan:
    """What a run would do. Figures but the first three are for the inputs that are not done."""

    output: str
    files: int
    done: int
    workers: int
    memory_limit: int
    passed_over: dict[str, int]
    pixels: int = 0
    batches: int = 0
    large_files: int = 0
    blocks: int = 0
    blocks_done: int = 0
    memory: int = 0
    """The projected peak of one worker process, in bytes."""
    staging_bytes: int = 0
    """The disk space that the largest input needs while it is worked on."""
    failed: list[Row] = field(default_factory=list)
    """Inputs that their headers already rule out."""


def make_plan(job: Job, inventory: Inventory, runner: Runner, overwrite: bool) -> Plan:
    """Read the headers and receipts. Nothing is written."""
    state = State(job.output)
    backlog = take_stock(job, inventory, state, overwrite)
    budget = budget_for(job, backlog.pending, runner)
    groups = batches(job, backlog.pending, runner.threads)
    plan = Plan(
        job.output,
        files=len(inventory.inputs),
        done=len(backlog.finished),
        workers=runner.threads,
        memory_limit=runner.memory_limit,
        passed_over=dict(inventory.passed_over),
        batches=len(groups),
    )

    def count(index: int, outcomes: list[Row | Layout] | WorkerDied) -> None:
        if isinstance(outcomes, WorkerDied):
            return
        for item, outcome in zip(groups[index], outcomes, strict=True):
            if isinstance(outcome, Row):
                plan.failed.append(outcome)
                continue
            plan.pixels += sum(info.size for info in outcome.images)
            plan.memory = max(plan.memory, _peak_memory(outcome, budget))
            if outcome.blocks is not None:
                staging = Staging.of(state, item.path, receipt_key(job_key(job), item), outcome)
                main = main_step(job).__name__
                plan.large_files += 1
                plan.blocks += outcome.block_count()
                plan.blocks_done += sum(name.startswith(main) for name in staging.recorded())
                plan.staging_bytes = max(plan.staging_bytes, staging_bytes(job, outcome))

    runner.run([functools.partial(inspect_batch, job, budget, group) for group in groups], count)
    plan.failed.sort(key=lambda row: row.path)
    return plan


def staging_bytes(job: Job, layout: Layout) -> int:
    return sum(
        grid_size(info.shape, chunks) * math.prod(chunks) * info.dtype.itemsize
        for _, _, info, chunks in layout.staged(job)
    )


def _peak_memory(layout: Layout, budget: Budget) -> int:
    needs = [layout.memory, layout.write_memory, *(copy.memory for copy in layout.copies.values())]
    at_once = [need if need > budget.shared else need * budget.tasks_at_once for need in needs]
    return PROCESS_BYTES + max(at_once)
