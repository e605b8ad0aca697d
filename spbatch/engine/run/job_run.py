"""One job on one output folder, from the first check to its last row."""

from __future__ import annotations

import contextlib
import datetime
import functools
import time
from collections.abc import Iterator, Mapping, Sequence

from spbatch.core.errors import UsageError
from spbatch.engine.inputs import Input, Inventory
from spbatch.engine.job import Job
from spbatch.engine.plan.backlog import Backlog, take_stock
from spbatch.engine.plan.batches import estimated_seconds
from spbatch.engine.plan.refusals import refuse_hopeless_run
from spbatch.engine.plan.series import numbered_runs
from spbatch.engine.progress import Observer, Progress
from spbatch.engine.results import Preview, Results, Row, SeriesView
from spbatch.engine.run.dispatcher import Dispatcher
from spbatch.engine.run.neighbours import link_series
from spbatch.engine.run.recognition import recognise
from spbatch.engine.run.runner import Runner
from spbatch.engine.run.views.previews import make_preview
from spbatch.engine.run.views.series import series_views
from spbatch.engine.run.worker_tasks import Assignment
from spbatch.engine.state.delivery import mask_name, store_report, unwritable, writing
from spbatch.engine.state.locks import locked
from spbatch.engine.state.receipts import History, State, job_key
from spbatch.engine.state.staging import discard_staged
from spbatch.engine.state.storage import cause, storage_of


class Run:
    """A job that holds its output folder. `open_run` makes one."""

    def __init__(
        self,
        job: Job,
        inventory: Inventory,
        runner: Runner,
        state: State,
        backlog: Backlog,
        overwrite: bool,
    ) -> None:
        self._overwrite = overwrite
        self._job = job
        self._inventory = inventory
        self._runner = runner
        self._backlog = backlog
        self._state = state
        self._budget = runner.budget(job, backlog.pending)

    def execute(self, observer: Observer | None = None) -> Results:
        """Do what is not done yet, and return a row for every input."""
        job, inventory, backlog = self._job, self._inventory, self._backlog
        started, clock = datetime.datetime.now(datetime.UTC), time.perf_counter()
        progress = Progress(
            files=len(inventory.inputs),
            files_done=len(backlog.finished),
            work=sum(estimated_seconds(job, item) for item in backlog.pending),
        )
        if job.redo:
            discard_staged(self._state, (item.path for item in inventory.inputs))
        observer = observer or Observer()
        with self._runner.suited_to(job, backlog.pending) as runner:
            budget = runner.budget(job, backlog.pending)
            assignment = Assignment(job, job_key(job), self._state, budget)
            made = Dispatcher(assignment, runner, observer, progress).run(backlog.pending)
        rows = sorted(backlog.finished + made, key=lambda row: row.path)
        self._state.check_live()
        self._tidy(rows)
        _fail_with_linked_files(rows, inventory.inputs, observer)
        sources = {
            "inputs": inventory.sources,
            "reference": inventory.reference and inventory.reference.sources[0],
        }
        return Results(
            command=job.command,
            output=job.output,
            options=sources | job.options() | self._runner.settings(),
            rows=rows,
            started=started.isoformat(timespec="seconds"),
            seconds=time.perf_counter() - clock,
            workers=self._runner.threads,
            resumed=len(backlog.finished),
            pixels_processed=progress.pixels_done,
            passed_over=dict(inventory.passed_over),
            advice=self._runner.remarks(),
            unread=dict(inventory.unread),
        )

    def store_report(self, files: Mapping[str, bytes]) -> None:
        self._state.check_live()
        store_report(self._job.output, files)

    def previews(self, rows: Sequence[Row]) -> dict[str, Preview]:
        """Crops of a few rows' images, by path. One that cannot be made is left out."""
        paths = {row.path for row in rows}
        items = {item.path: item for item in self._inventory.inputs if item.path in paths}
        runs = numbered_runs(self._inventory.inputs) if self._job.command == "process" else []
        beside = {
            item.path: run[abs(place - 1)].url
            for run in runs
            for place, item in enumerate(run)
            if len(run) > 2 and item.path in paths
        }
        preview = functools.partial(make_preview, self._job, self._budget)
        made = self._runner.gather(
            [functools.partial(preview, items[r.path], r, beside.get(r.path)) for r in rows]
        )
        pairs = zip(rows, made, strict=True)
        return {row.path: preview for row, preview in pairs if isinstance(preview, Preview)}

    def series(self, rows: Sequence[Row]) -> list[SeriesView]:
        """Where and when the run's series were changed. One that cannot be read is left out."""
        return series_views(self._job, self._budget, self._inventory.inputs, rows, self._runner)

    def _tidy(self, rows: list[Row]) -> None:
        """Clear away what this run's results replace, but never a failed input's last output."""
        job, state, outdated = self._job, self._state, self._backlog.outdated
        discard_staged(state, (row.path for row in rows if row.status == "ok"))
        if not any(outdated.values()):
            return
        masks = map(mask_name, self._inventory.inputs) if job.save_mask else ()
        current = {name.casefold() for name in (*masks, *(row.output for row in rows))}
        for row in rows:
            left = [name for name in outdated.get(row.path, ()) if name.casefold() not in current]
            if left and row.status == "failed":
                row.notes = f"{left[0]} is left from an earlier run"
            elif self._overwrite and job.writes_images:
                for name in left:
                    state.storage.remove(f"{job.output}/{name}")


def _fail_with_linked_files(rows: list[Row], items: Sequence[Input], observer: Observer) -> None:
    """An output whose links lead nowhere is no success. Its receipt stands, for a later run."""
    links = {item.path: item.links for item in items if item.links}
    failed = {row.path for row in rows if row.status == "failed"} if links else set()
    while failed:
        causes, failed = failed, set()
        for row in rows:
            if row.status == "ok" and (lost := causes.intersection(links.get(row.path, ()))):
                row.status, row.notes = "failed", ""
                row.error = f"it links to {min(lost)}, which failed"
                failed.add(row.path)
                observer.failed(row)


@contextlib.contextmanager
def open_run(
    job: Job, inventory: Inventory, runner: Runner, overwrite: bool = False
) -> Iterator[Run]:
    """Check all that can be checked before any work, and lock the output folder."""
    state = State(job.output)
    try:
        with seeing_inputs(inventory, runner):
            refuse_hopeless_run(job, inventory, runner.execution.tile)
            if not state.exists():
                take_stock(job, inventory, state, History(), overwrite)  # before leaving any trace
            with locked(state) as lease:
                inventory, backlog, history = look_back(job, inventory, state, runner, overwrite)
                lease.check()
                try:
                    state.begin(job)
                    if history.is_revised:
                        state.rewrite(history)
                    del history
                    with runner.requiring(functools.partial(_probe_output, state)), writing(state):
                        yield Run(job, inventory, runner, state, backlog, overwrite)
                finally:
                    with contextlib.suppress(OSError):
                        state.end()
    except OSError as error:
        raise unwritable(job.output, error) from error


def look_back(
    job: Job, inventory: Inventory, state: State, runner: Runner, overwrite: bool
) -> tuple[Inventory, Backlog, History]:
    """The inputs as the output folder knows them, what is left to do, and what to remember."""
    history = state.history()
    inventory = link_series(job, recognise(inventory, history, runner), runner)
    return inventory, take_stock(job, inventory, state, history, overwrite), history


def seeing_inputs(inventory: Inventory, runner: Runner) -> contextlib.AbstractContextManager[None]:
    """Meanwhile, use only workers that see each dataset as the client does."""
    references = inventory.reference.inputs[:1] if inventory.reference else []
    samples = {item.dataset: item for item in inventory.inputs if item.size}
    files = [*samples.values(), *references]
    return runner.requiring(functools.partial(_probe_inputs, files))


def _probe_inputs(samples: list[Input]) -> str | None:
    for item in samples:
        try:
            entry = storage_of(item.url).entry(item.url)
        except (OSError, UsageError) as error:
            return f"cannot read {item.url}: {error}"
        if entry is None or (entry.kind == "file" and entry.size != item.size):
            return f"cannot see {item.url}; every worker needs the inputs under the same path"
    return None


def _probe_output(state: State) -> str | None:
    try:
        if not state.is_live():
            return f"cannot see {state.output}; every worker needs it under the same path"
        state.storage.write(f"{state.partial}/probe", b"")
    except OSError as error:
        return f"cannot write to {state.output}: {cause(error)}"
    return None
