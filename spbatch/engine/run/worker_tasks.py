"""What workers run. Tasks carry paths and regions, and return small records."""

from __future__ import annotations

import contextlib
import functools
import posixpath
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from spbatch.core.errors import ImageError, RunError
from spbatch.engine.inputs import Input
from spbatch.engine.job import Job
from spbatch.engine.layout import Layout
from spbatch.engine.plan.blocks import Budget
from spbatch.engine.results import Row
from spbatch.engine.run.block_steps import Step
from spbatch.engine.run.neighbours import RecentFrames
from spbatch.engine.run.pipeline import Procedure
from spbatch.engine.run.workspaces import (
    CHANGED,
    Files,
    MemoryWorkspace,
    MouldedWorkspace,
    StagedWorkspace,
    Workspace,
)
from spbatch.engine.state.checksums import sightings_of
from spbatch.engine.state.delivery import (
    Parcel,
    deliver,
    failed_row,
    mask_name,
    writing,
    writing_one,
)
from spbatch.engine.state.receipts import Sighting, State, receipt_key
from spbatch.engine.state.staging import Staging
from spbatch.engine.state.storage import cause, storage_of
from spbatch.formats import write_plain
from spbatch.formats.files import blaming_input
from spbatch.formats.provenance import stamp

_DELIVERY_SECONDS = 2.0


@dataclass(frozen=True)
class Assignment:
    """What every task of a run knows."""

    job: Job
    job_key: str
    state: State
    budget: Budget

    def key(self, item: Input) -> str:
        return receipt_key(self.job_key, item)

    def staging(self, item: Input, layout: Layout) -> Staging:
        return Staging.of(self.state, self.job, item.path, self.key(item), layout)

    def as_begun(self, item: Input, layout: Layout) -> Layout:
        """The layout, with square blocks if an earlier run has left such."""
        square = replace(layout, blocks=layout.square_blocks)
        return square if square.blocks and self.staging(item, square).exists() else layout


def run_batch(assignment: Assignment, items: Sequence[Input]) -> list[Row | Layout]:
    """Do small inputs whole. For a large one, return the layout by which to share it out."""
    _reuse_freed_memory()
    state = assignment.state
    outcomes: dict[str, Row | Layout] = {}
    parcels: list[Parcel] = []
    seen: list[Sighting] = []
    recent = RecentFrames()

    def deliver_parcels() -> None:
        ready, parcels[:], sightings, seen[:] = parcels.copy(), [], seen.copy(), []
        outcomes.update((row.path, row) for row in deliver(state, ready, sightings))

    with writing(state), state.storage.scratch(state.partial) as scratch:
        due = time.monotonic() + _DELIVERY_SECONDS
        try:
            for number, item in enumerate(items):
                recent.move_to(item)
                try:
                    outcome = _do_whole(assignment, item, f"{scratch}/{number}", recent)
                except ImageError as error:
                    outcomes[item.path] = failed_row(item, str(error))
                    continue
                seen += sightings_of(item)
                if isinstance(outcome, Layout):
                    outcomes[item.path] = outcome
                else:
                    parcels.append(outcome)
                if time.monotonic() > due:
                    deliver_parcels()
                    due = time.monotonic() + _DELIVERY_SECONDS
        except OSError:
            state.storage.remove(f"{scratch}/{number}")  # On a full disk, room for the receipts.
            raise
        finally:
            deliver_parcels()
    return [outcomes[item.path] for item in items]


def inspect_batch(job: Job, budget: Budget, items: Sequence[Input]) -> list[Row | Layout]:
    """Each input's layout from its header, or the row with which it would fail."""
    outcomes: list[Row | Layout] = []
    for item in items:
        try:
            with failing_alone(job), Files(job, item) as files:
                outcomes.append(files.layout(budget))
        except ImageError as error:
            outcomes.append(failed_row(item, str(error)))
    return outcomes


def run_steps(
    assignment: Assignment, item: Input, layout: Layout, steps: Sequence[Step]
) -> list[Any] | ImageError:
    """Do some blocks of a large input, each with its own receipt."""
    _reuse_freed_memory()
    staging, results = assignment.staging(item, layout), []
    try:
        with _staged(assignment, item, layout) as space:
            for step in steps:
                results.append(step.run(space))
                staging.record(step.name, results[-1])
    except ImageError as error:
        return error
    return results


def finish_staged(
    assignment: Assignment, item: Input, layout: Layout, row: Row, threads: int
) -> Row | ImageError:
    """Make a large input's output from its finished blocks, with the threads that are idle."""
    from dask.system import CPU_COUNT

    state = assignment.state
    try:
        with (
            _staged(assignment, item, layout) as space,
            state.storage.scratch(state.partial) as scratch,
        ):
            space.files.source.threads = min(threads, CPU_COUNT)
            return deliver(state, [_pack(space, assignment.key(item), row, f"{scratch}/0")])[0]
    except ImageError as error:
        return error


@functools.cache
def _reuse_freed_memory() -> None:
    """Once glibc has freed a block this large, it keeps smaller ones for the next image.

    Faulting fresh pages in for every image takes a quarter of the time of a `2mf` run.
    """
    np.empty(30 << 20, np.uint8)


def _do_whole(
    assignment: Assignment, item: Input, aside: str, recent: RecentFrames
) -> Parcel | Layout:
    with failing_alone(assignment.job), Files(assignment.job, item, recent) as files:
        version = current_version(item)
        layout = files.layout(assignment.budget)
        if layout.blocks is not None:
            return assignment.as_begun(item, layout)
        space = MemoryWorkspace(files, layout)
        parcel = _pack(space, assignment.key(item), _drive(space, item), aside)
        check_unchanged(item, version)
        return parcel


def _pack(space: Workspace, key: str, row: Row, aside: str) -> Parcel:
    """Write the input's outputs under local names that start with `aside`."""
    job, files, item = space.job, space.files, space.files.item
    parcel = Parcel(item, key, bool(space.layout.related), row, {}, {})
    if not job.writes_images:
        return parcel

    notes, suffix = space.write_output(aside), files.target.suffix
    if job.provenance:
        notes += stamp(aside, job.description())
    row.output = item.path if suffix is None else item.stem + suffix
    row.notes = "; ".join(notes)
    parcel.files[row.output] = aside

    if job.save_mask and space.layout.images:
        write_plain(f"{aside}-mask", files.made_infos("mask"), space.finished("mask"), "tiff")
        parcel.files[mask_name(item)] = f"{aside}-mask"
    for number, url in enumerate(files.source.sidecars if suffix is None else ()):
        with blaming_input(f"{posixpath.basename(url)}, which belongs to it, cannot be read"):
            content = storage_of(url).read(url)
        Path(f"{aside}-{number}").write_bytes(content)
        name = posixpath.join(posixpath.dirname(item.path), posixpath.basename(url))
        parcel.sidecars[name] = f"{aside}-{number}"
    return parcel


def current_version(item: Input) -> str | None:
    try:
        return storage_of(item.url).version(item.url)
    except OSError as error:
        raise ImageError(f"cannot be read: {cause(error)}") from error


def check_unchanged(item: Input, version: str | None) -> None:
    """A file that is still being written would give an output spliced from two states."""
    if current_version(item) != version:
        raise ImageError(CHANGED)


def _drive(space: Workspace, item: Input) -> Row:
    phases = Procedure(space.job, item, space.layout).phases()
    try:
        steps = next(phases)
        while True:
            try:
                results = [step.run(space) for step in steps]
            except ImageError as error:
                steps = phases.throw(error)
            else:
                steps = phases.send(results)
    except StopIteration as end:
        return end.value


@contextlib.contextmanager
def _staged(assignment: Assignment, item: Input, layout: Layout) -> Iterator[Workspace]:
    job, kind = assignment.job, MouldedWorkspace if layout.is_moulded else StagedWorkspace
    with writing_one(assignment.state), failing_alone(job), Files(job, item) as files:
        yield kind(files, layout, assignment.staging(item, layout))


@contextlib.contextmanager
def failing_alone(job: Job) -> Iterator[None]:
    """Turn whatever goes wrong with one input into an `ImageError`, so that the rest go on."""
    try:
        yield
    except (ImageError, RunError, OSError):
        raise
    except MemoryError as error:
        raise ImageError("ran out of memory; set --memory-limit to what is really free") from error
    except Exception as error:
        if job.debug:
            raise
        problem = f"unexpected {type(error).__name__}: {error} (--debug shows where)"
        raise ImageError(problem) from error
