"""Run a workflow's jobs on one runner, and store its report."""

from __future__ import annotations

import contextvars
import dataclasses
import datetime
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from spbatch.api.files import run_job
from spbatch.api.reruns import recorded_timing
from spbatch.core.errors import UsageError
from spbatch.engine.job import Job
from spbatch.engine.plan.folders import is_clutter
from spbatch.engine.plan.refusals import refuse_bad_folder
from spbatch.engine.progress import Observer
from spbatch.engine.results import Results
from spbatch.engine.run.job_run import look_back, open_run, seeing_inputs
from spbatch.engine.run.local.threads import LocalRunner
from spbatch.engine.run.runner import Execution, Runner
from spbatch.engine.run.schedulers import open_runner
from spbatch.engine.state.delivery import store_report, unwritable
from spbatch.engine.state.locks import Lease, locked
from spbatch.engine.state.names import REPORT_FOLDER
from spbatch.engine.state.receipts import State
from spbatch.engine.state.storage import storage_of
from spbatch.report.pages.sweep_page import study_page
from spbatch.report.sweeps.paper_figures import paper_figures
from spbatch.report.sweeps.records import Study, rows_csv, runs_csv, study_json
from spbatch.report.sweeps.trials import Sweep
from spbatch.workflow.jobs import Series, spell_out
from spbatch.workflow.model import MOST_ROWS, Workflow
from spbatch.workflow.progress import Share, Tally
from spbatch.workflow.saving import as_data, as_yaml

SAVED_NAME = "workflow.yaml"
_SMALL_PIXELS = 4_000_000


def prepare(workflow: Workflow, overwrite: bool, **settings: Any) -> list[Series]:
    """Find the inputs, and refuse all that can be refused before any work. Nothing is written."""
    planned = [spell_out(workflow, experiment, **settings) for experiment in workflow.experiments]
    if workflow.size > 1:
        if (rows := count_rows(planned)) > MOST_ROWS:
            raise UsageError(
                f"the workflow would make {rows:,} results (runs times images), and the limit is "
                f"{MOST_ROWS:,}; add `sample: 100`, or sweep fewer values"
            )
        try:
            _guard_folder(workflow.output, planned, overwrite)
        except OSError as error:
            raise unwritable(workflow.output, error) from error
    return planned


def count_rows(planned: list[Series]) -> int:
    return sum(len(series.points) * len(series.inventory.inputs) for series in planned)


def count_finished(series: Series, overwrite: bool) -> int:
    """How many of a series' results an earlier run has left."""
    finished, runner = 0, LocalRunner(Execution())
    for job in (point.job for point in series.points):
        refuse_bad_folder(job.output, series.inventory)
        _, backlog, _ = look_back(job, series.inventory, State(job.output), runner, overwrite)
        finished += len(backlog.finished)
    return finished


def execute(workflow: Workflow, overwrite: bool, observer: Observer, **settings: Any) -> Study:
    """Do what is missing of every run, and write the report. `settings` go to every `Job`."""
    started = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    clock = time.perf_counter()
    planned = prepare(workflow, overwrite, **settings)

    def study(sweeps: list[Sweep]) -> Study:
        seconds = time.perf_counter() - clock
        return Study(workflow.output, as_data(workflow), sweeps, started, seconds)

    saved = {SAVED_NAME: as_yaml(workflow)}
    with open_runner(workflow.execution, observer.notify) as runner:
        try:
            if workflow.size == 1:
                ((point,),) = (series.points for series in planned)
                results = run_job(point.job, planned[0].inventory, runner, overwrite, observer)
                store_report(workflow.output, saved)
                return study([_sweep(planned[0], {point.job: results})])

            for series in planned:
                with seeing_inputs(series.inventory, runner):
                    pass  # Refuse now, rather than after the experiments before this one.
            with locked(State(workflow.output)) as lease:
                store_report(workflow.output, saved)  # first, as it also marks the folder as ours
                tally = Tally(observer, count_rows(planned))
                outcome = study([_run_series(s, runner, overwrite, tally, lease) for s in planned])
                lease.check()
                store_report(workflow.output, _report(_as_first_timed(outcome)))
                return outcome
        except OSError as error:
            raise unwritable(workflow.output, error) from error


def _guard_folder(output: str, planned: list[Series], overwrite: bool) -> None:
    """The engine guards each run's folder, and this the folder around them."""
    for series in planned:
        refuse_bad_folder(output, series.inventory)
    storage = storage_of(output)
    is_a_sweep = storage.entry(f"{output}/{REPORT_FOLDER}/{SAVED_NAME}") is not None
    is_a_sweep = is_a_sweep and State(output).settings() is None
    present = sorted(entry.name for entry in storage.entries(output) if not is_clutter(entry.name))
    if present and not is_a_sweep and not overwrite:
        raise UsageError(
            f"{output} holds files that are not a sweep's ({present[0]}); "
            "choose another output folder, or allow it with --overwrite"
        )


def _run_series(
    series: Series, runner: Runner, overwrite: bool, tally: Tally, lease: Lease
) -> Sweep:
    inventory = series.inventory

    def run(job: Job) -> Results:
        lease.check()
        if job.keep_images:
            return run_job(job, inventory, runner, overwrite, Share(tally))
        with open_run(job, inventory, runner, overwrite) as opened:
            return opened.execute(Share(tally))

    # Two entries may meet in one job, whose folder only one run can hold.
    first, *rest = dict.fromkeys(point.job for point in series.points)
    results = {first: run(first)}
    at_once = _runs_at_once(results[first], runner)
    if at_once == 1:
        results |= {job: run(job) for job in rest}
    else:
        pool = ThreadPoolExecutor(at_once, thread_name_prefix="spbatch-sweep")
        try:
            runs = {job: pool.submit(contextvars.copy_context().run, run, job) for job in rest}
            results |= {job: future.result() for job, future in runs.items()}
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    sweep = _sweep(series, results)
    if series.experiment.keep_images:
        jobs = dict(zip(sweep.trials, (point.job for point in series.points), strict=True))
        for trial, row in sweep.to_picture():
            with open_run(jobs[trial], inventory, runner, overwrite) as opened:
                if crop := opened.previews([row]).get(row.path):
                    sweep.previews[trial] = crop
    return sweep


def _runs_at_once(first: Results, runner: Runner) -> int:
    """A few small images cannot keep the workers busy, so their runs go side by side."""
    if runner.execution.tile or any((row.pixels or 0) > _SMALL_PIXELS for row in first.rows):
        return 1
    return max(1, runner.threads // len(first.rows))


def _sweep(series: Series, results: Mapping[Job, Results]) -> Sweep:
    experiment = series.experiment
    trials = [point.trial(results[point.job]) for point in series.points]
    return Sweep(experiment.name, experiment.description, experiment.rank_by, trials)


def _as_first_timed(study: Study) -> Study:
    if any(trial.results.pixels_processed for trial in study.trials):
        return study
    timing = recorded_timing(study.output, {"started": str, "seconds": float})
    return dataclasses.replace(study, **timing)


def _report(study: Study) -> dict[str, bytes]:
    figures = paper_figures(study.sweeps)
    return figures | {
        "metrics.csv": rows_csv(study),
        "sweep.csv": runs_csv(study),
        "summary.json": study_json(study),
        "report.html": study_page(study, list(figures)),
    }
