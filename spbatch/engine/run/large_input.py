"""Drive the procedure of one large input from the client, skipping the steps that have receipts."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable, Sequence
from typing import Any

from spbatch.core.errors import ImageError
from spbatch.core.memory import in_bytes
from spbatch.engine.inputs import Input
from spbatch.engine.layout import Layout, staging_bytes
from spbatch.engine.results import Row
from spbatch.engine.run.agenda import Task
from spbatch.engine.run.block_steps import Apply, Step, main_step
from spbatch.engine.run.pipeline import Procedure
from spbatch.engine.run.worker_tasks import Assignment, check_unchanged, finish_staged, run_steps
from spbatch.engine.run.workspaces import Files
from spbatch.engine.state.delivery import failed_row, writing_one


class LargeInput:
    def __init__(
        self,
        assignment: Assignment,
        item: Input,
        layout: Layout,
        advance: Callable[[float, int], None],
    ) -> None:
        """`advance` is told each share of the input that is done, and the pixels that it took."""
        self.layout = layout
        self._assignment, self._item, self._advance = assignment, item, advance
        self._job = job = assignment.job
        self.staging_bytes = staging_bytes(job, layout)
        self._staging = assignment.staging(item, layout)
        self._phases = Procedure(job, item, layout).phases()
        self._phase: list[Step] | None = None
        self._outstanding = 0
        self._results: dict[str, Any] = {}
        self._error: ImageError | None = None
        self._main_steps = layout.block_count() * (bool(job.transform) + bool(job.scoring))
        self._share_done = 0.0

    def next_steps(self) -> list[Step]:
        """What is missing of the next phase that lacks anything; none once it is `finishing`."""
        try:
            while True:
                self._phase = self._next_phase()
                missing = [step for step in self._phase if step.name not in self._results]
                for step in self._phase:
                    if step.name in self._results:
                        self._count(step, pixels=0)
                if missing:
                    self._outstanding = len(missing)
                    return missing
        except StopIteration as end:
            self._row: Row = end.value
            return []

    def doing(self, steps: Sequence[Step]) -> Task:
        return functools.partial(run_steps, self._assignment, self._item, self.layout, steps)

    def note(self, steps: Sequence[Step], results: list[Any] | ImageError) -> bool:
        """Take in what `doing` gave, and tell whether that ends the phase."""
        if isinstance(results, ImageError):
            self._error = self._error or results
        else:
            for step, result in zip(steps, results, strict=True):
                self._results[step.name] = result
                self._count(step, result[0] if isinstance(step, main_step(self._job)) else 0)
        self._outstanding -= len(steps)
        return not self._outstanding

    def finishing(self, threads: int) -> Task:
        arguments = self._assignment, self._item, self.layout, self._row, threads
        return functools.partial(finish_staged, *arguments)

    def ended(self, outcome: Row | ImageError) -> Row:
        """After a failure, which may pass, the blocks are kept."""
        self._advance(1 - self._share_done, 0)
        if isinstance(outcome, ImageError):
            return failed_row(self._item, str(outcome))
        if outcome.status == "ok":
            with contextlib.suppress(ImageError), writing_one(self._assignment.state):
                self._staging.discard()
        return outcome

    def _next_phase(self) -> list[Step]:
        if self._phase is None:
            with writing_one(self._assignment.state):
                if not self._resume():
                    self._begin()
            return next(self._phases)
        check_unchanged(self._item, self._item.stamp)
        if self._error is not None:
            error, self._error = self._error, None
            return self._phases.throw(error)
        return self._phases.send([self._results[step.name] for step in self._phase])

    def _begin(self) -> None:
        state = self._assignment.state
        free = state.storage.free_bytes(state.root)
        if free is not None and self.staging_bytes > free:
            raise ImageError(
                f"needs {in_bytes(self.staging_bytes)} of disk space while it is worked on, "
                f"and {state.output} has {in_bytes(free)} free"
            )
        self._staging.create(self._job, self.layout)
        if self.layout.is_moulded:  # Reading a block back may take in the rest of its rows.
            os.truncate(self._staging.draft, self._item.size)

    def _resume(self) -> bool:
        """Take up the blocks of an earlier run, which need not have kept them as this one would."""
        in_zarr, moulded = (dataclasses.replace(self.layout, is_moulded=x) for x in (False, True))
        if self._staging.is_sound(self._job, moulded):
            self._take_up_draft()
        elif self._staging.is_sound(self._job, in_zarr):
            self.layout = in_zarr
        else:
            return False
        self._results = self._staging.recorded()
        return True

    def _take_up_draft(self) -> None:
        """Forget the blocks that are lost. For a cluster, move the others to zarr."""
        staging, layout, sound = self._staging, self.layout, set()
        staging.add_arrays(self._job, layout, only="output")
        with Files(self._job, self._item) as files:
            for image, region, pixels in files.draft(staging).sound_blocks(layout):
                sound.add(Apply("input", image, region).name)
                if not layout.is_moulded:
                    staging.array("output", image)[region] = pixels
        for name in staging.recorded().keys() - sound:
            if name.startswith(Apply.__name__):
                staging.forget(name)
        if not layout.is_moulded:
            self._assignment.state.storage.remove(staging.draft)

    def _count(self, step: Step, pixels: int) -> None:
        if step.is_progress:
            self._share_done += 1 / self._main_steps
            self._advance(1 / self._main_steps, pixels)
