"""Put a job's inputs on the runner's agenda: small ones in batches, and large ones by blocks."""

from __future__ import annotations

import functools
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from spbatch.core.errors import ImageError
from spbatch.engine.inputs import Input
from spbatch.engine.layout import Layout
from spbatch.engine.plan.batches import block_batches, estimated_seconds, input_batches
from spbatch.engine.progress import Observer, Progress
from spbatch.engine.results import Row
from spbatch.engine.run.agenda import Agenda, Errand, Task, WorkerDied
from spbatch.engine.run.block_steps import Step
from spbatch.engine.run.large_input import LargeInput
from spbatch.engine.run.runner import Runner
from spbatch.engine.run.worker_tasks import Assignment, run_batch
from spbatch.engine.state.delivery import failed_row

_KILLS_WORKERS = (
    "its worker died every time, also with nothing else to do; "
    "the file may be damaged, or need more memory than a worker has"
)


class Dispatcher:
    def __init__(
        self, assignment: Assignment, runner: Runner, observer: Observer, progress: Progress
    ) -> None:
        self._assignment, self._runner = assignment, runner
        self._observer, self._progress = observer, progress
        self._agenda = Agenda()
        self._rows: list[Row] = []
        self._waiting: deque[LargeInput] = deque()
        self._active: list[LargeInput] = []

    def run(self, items: Sequence[Input]) -> list[Row]:
        """Do the inputs, and return their rows in the order in which they ended."""
        self._observer.advanced(self._progress)
        for batches in input_batches(self._assignment.job, items):
            self._agenda.add_batches(batches, self._batch_errand)
        self._runner.work(self._agenda)
        return self._rows

    def _batch_errand(self, items: list[Input], is_solitary: bool = False) -> Errand:
        def settle(outcomes: list[Row | Layout] | WorkerDied) -> None:
            if not isinstance(outcomes, WorkerDied):
                for item, outcome in zip(items, outcomes, strict=True):
                    self._settle(item, outcome)
            elif is_solitary:
                self._settle(items[0], failed_row(items[0], _KILLS_WORKERS))
            else:  # The scheduler blames all that a dead worker held. Alone, only the culprit dies.
                for item in items:
                    self._agenda.add(self._batch_errand([item], is_solitary=True))

        task = functools.partial(run_batch, self._assignment, items)
        return Errand(task, functools.partial(self._then_go_on, settle), is_solitary)

    def _settle(self, item: Input, outcome: Row | Layout) -> None:
        if isinstance(outcome, Layout):
            advance = functools.partial(self._advance, item)
            self._waiting.append(LargeInput(self._assignment, item, outcome, advance))
        else:
            self._advance(item, 1, outcome.pixels or 0)
            self._conclude(outcome)

    def _then_go_on(self, settle: Callable[[Any], None], result: Any) -> None:
        settle(result)
        while self._waiting and (not self._active or self._has_room(self._waiting[0])):
            self._active.append(self._waiting.popleft())
            self._start_phase(self._active[-1])
        self._observer.advanced(self._progress)

    def _has_room(self, another: LargeInput) -> bool:
        """Whether the workers and the disk can take one more large input."""
        if len(self._active) >= self._runner.threads:
            return False
        state = self._assignment.state
        free = state.storage.free_bytes(state.root)
        needed = sum(large.staging_bytes for large in (*self._active, another))
        return free is None or 2 * needed < free

    def _start_phase(self, large: LargeInput) -> None:
        """The next phase that has steps left; at last, the task that makes the output."""
        try:
            steps = large.next_steps()
        except ImageError as error:
            self._end(large, error)
            return
        if not steps:
            task = large.finishing(threads=max(1, self._runner.threads // len(self._active)))
            end = functools.partial(self._end, large)
            self._agenda.add(self._errand(task, large.layout.write_memory, end))
            return

        def errand(group: list[Step]) -> Errand:
            def settle(results: list[Any] | ImageError) -> None:
                if large.note(group, results):
                    self._start_phase(large)

            return self._errand(large.doing(group), memory, settle)

        memory = max(step.memory(large.layout) for step in steps)
        batches = block_batches(self._assignment.job, steps, [step.region for step in steps])
        if memory <= self._assignment.budget.shared:
            self._agenda.add_batches(batches, errand)
        else:
            for group in batches.all(self._runner.threads):
                self._agenda.add(errand(group))

    def _errand(self, task: Task, memory: int, on_result: Callable[[Any], None]) -> Errand:
        """One whose worker dies is tried again alone."""

        def attempt(is_solitary: bool) -> Errand:
            def settle(result: Any) -> None:
                if not isinstance(result, WorkerDied):
                    on_result(result)
                elif is_solitary:
                    on_result(ImageError(_KILLS_WORKERS))
                else:
                    self._agenda.add(attempt(is_solitary=True))

            return Errand(task, functools.partial(self._then_go_on, settle), is_solitary)

        return attempt(is_solitary=memory > self._assignment.budget.shared)

    def _end(self, large: LargeInput, outcome: Row | ImageError) -> None:
        self._active.remove(large)
        self._conclude(large.ended(outcome))

    def _advance(self, item: Input, share: float, pixels: int) -> None:
        self._progress.work_done += share * estimated_seconds(self._assignment.job, item)
        self._progress.pixels_done += pixels

    def _conclude(self, row: Row) -> None:
        self._rows.append(row)
        self._progress.files_done += 1
        if row.status == "failed":
            self._observer.failed(row)
