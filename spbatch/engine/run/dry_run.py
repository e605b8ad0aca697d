"""Say beforehand what a run would do."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field

from spbatch.core.memory import PROCESS_BYTES
from spbatch.engine.inputs import Input, Inventory
from spbatch.engine.job import Job
from spbatch.engine.layout import Layout, staging_bytes
from spbatch.engine.plan.batches import SECONDS_A_FILE, input_batches
from spbatch.engine.plan.blocks import Budget
from spbatch.engine.plan.refusals import refuse_hopeless_run
from spbatch.engine.results import Row
from spbatch.engine.run.agenda import WorkerDied
from spbatch.engine.run.block_steps import main_step
from spbatch.engine.run.job_run import look_back
from spbatch.engine.run.runner import Runner
from spbatch.engine.run.worker_tasks import inspect_batch
from spbatch.engine.state.receipts import State, job_key, receipt_key
from spbatch.engine.state.staging import Staging

_RAW_BYTES_A_SECOND, _CODED_BYTES_A_SECOND = 300e6, 40e6


@dataclass
class Plan:
    """What a run would do. Figures but the first three are for the inputs that are not done."""

    output: str
    files: int
    done: int
    workers: int
    memory_limit: int
    passed_over: dict[str, int]
    unread: dict[str, int]
    pixels: int = 0
    seconds: float = 0
    """A rough estimate of the time, from what each scheme costs on a core of today's servers."""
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
    refuse_hopeless_run(job, inventory, runner.execution.tile)
    _, backlog, _ = look_back(job, inventory, state, runner, overwrite)
    budget = runner.budget(job, backlog.pending)
    kinds = input_batches(job, backlog.pending)
    groups = [group for batches in kinds for group in batches.all(runner.threads)]
    plan = Plan(
        job.output,
        files=len(inventory.inputs),
        done=len(backlog.finished),
        workers=runner.threads,
        memory_limit=runner.memory_limit,
        passed_over=dict(inventory.passed_over),
        unread=dict(inventory.unread),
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
            plan.seconds += _seconds(job, item, outcome) / max(runner.threads, 1)
            plan.memory = max(plan.memory, _peak_memory(outcome, budget))
            if outcome.blocks is not None:
                staging = Staging.of(
                    state, job, item.path, receipt_key(job_key(job), item), outcome
                )
                recorded = {} if job.redo else staging.recorded()
                main = main_step(job).__name__
                plan.large_files += 1
                plan.blocks += outcome.block_count()
                plan.blocks_done += sum(name.startswith(main) for name in recorded)
                plan.staging_bytes = max(plan.staging_bytes, staging_bytes(job, outcome))

    runner.run([functools.partial(inspect_batch, job, budget, group) for group in groups], count)
    plan.failed.sort(key=lambda row: row.path)
    return plan


def _seconds(job: Job, item: Input, layout: Layout) -> float:
    stored = sum(info.nbytes for info in layout.images)
    is_compressed = item.size < 0.9 * stored or job.output_format == "png"
    coding = stored / (_CODED_BYTES_A_SECOND if is_compressed else _RAW_BYTES_A_SECOND)
    megapixels = sum(info.size for info in layout.images) / 1e6
    return SECONDS_A_FILE + coding + megapixels * job.seconds_per_megapixel


def _peak_memory(layout: Layout, budget: Budget) -> int:
    needs = [layout.memory, layout.write_memory, *(copy.memory for copy in layout.copies.values())]
    at_once = [need if need > budget.shared else need * budget.tasks_at_once for need in needs]
    return PROCESS_BYTES + max(at_once)
