"""Runs over files, from the names that a user gives to the stored report."""

from __future__ import annotations

import dataclasses
import functools
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from spbatch import report
from spbatch.api.advice import advice
from spbatch.api.jobs import compare_job, process_job
from spbatch.api.one_file import job_aside, names_one_file, run_into_file
from spbatch.api.progress import Callback, observing
from spbatch.api.reruns import as_first_timed
from spbatch.api.units import warn_of_units
from spbatch.core.errors import UsageError
from spbatch.core.options import Option
from spbatch.core.tiles import Range
from spbatch.engine.inputs import Inventory
from spbatch.engine.job import Job
from spbatch.engine.plan.discovery import discover
from spbatch.engine.plan.linked_files import follow_links
from spbatch.engine.plan.naming import assign_stems, pair_references
from spbatch.engine.plan.sampling import keep_sample
from spbatch.engine.progress import Observer
from spbatch.engine.results import Results
from spbatch.engine.run.dry_run import Plan, make_plan
from spbatch.engine.run.job_run import open_run, seeing_inputs
from spbatch.engine.run.runner import Execution, Runner
from spbatch.engine.run.schedulers import open_runner
from spbatch.engine.state.storage import Location
from spbatch.formats import Part
from spbatch.formats.remote.access import Access, granted
from spbatch.schemes import DEFAULT_SCHEME

if TYPE_CHECKING:
    from distributed import Client


def process(
    inputs: Location | Iterable[Location],
    output: Location | None = None,
    scheme: str = DEFAULT_SCHEME,
    *,
    reference: Location | None = None,
    data_range: Range | float | None = None,
    nodata: float | None = None,
    bayer: bool | None = None,
    dataset: str | None = None,
    format: str = "same",
    save_mask: bool = False,
    provenance: bool = False,
    sample: int | None = None,
    progress: bool | Callback = False,
    tile: int | None = None,
    workers: int | None = None,
    memory_limit: int | str | None = None,
    scheduler: Location | Client | None = None,
    client: Client | None = None,
    wait: float = Execution.wait,
    overwrite: bool = False,
    redo: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> Results:
    """Denoise files and write their report, as the `spbatch process` command does.

    Calling it again does only what is missing. An input that fails does not raise: look at
    `Results.failed`.

    Parameters
    ----------
    inputs : path, URL or pattern, or several
        Folders are searched recursively, and each is a dataset of the report.
    output : path or URL, optional
        The output folder; `images-denoised` for `images` by default. For one input file it may
        instead be the name of an image, and then no report is kept.
    scheme, data_range, **options
        As for `denoise`.
    reference : path or URL, optional
        Clean images to score against, paired by relative path.
    nodata, bayer : optional
        As for `denoise`. By default, what each file says of itself.
    dataset : str, optional
        The path of the frames in each HDF5 file. By default, what its convention names.
    format : {"same", "tiff", "png", "zarr", "hdf5"}
        The outputs' format. With "same", lossy inputs are still written losslessly.
    save_mask : bool
        Also write which pixels were replaced, under `spbatch-masks`.
    provenance : bool
        Let each output say how it was made, where its format has a place for that.
    sample : int, optional
        Do only this many images of each dataset. A later call without it does the rest.
    progress : bool or callable
        True shows a bar. A function is called now and then with the number of files that are
        done and the number of all.
    tile, workers, memory_limit
        The side of a block, how many tasks run at once, and the memory of one process, in bytes
        or as "4GB". None of them changes a result.
    scheduler : str or path, optional
        The address of a dask scheduler, or a scheduler file.
    client : distributed.Client, optional
        A cluster that is already connected. It is left open.
    wait : float
        Seconds to wait for the scheduler, and for its first worker.
    overwrite : bool
        Allow an output folder that holds other results or other files.
    redo : bool
        Also make again the outputs that are finished, such as those of an older revision.
    storage_options : dict, optional
        What fsspec is given for the URLs, such as `{"anon": True}` for a public bucket. A key that
        is the start of a URL holds a dict of options for those URLs alone. They are never stored.

    Raises
    ------
    UsageError
        The call was refused before any work.
    RunError
        The run stopped part way, as on a full disk, and can be resumed.
    """
    sources = _several(inputs)
    with granted(Access(storage_options)):
        job = process_job(
            sources,
            output,
            scheme,
            options,
            reference,
            data_range=data_range,
            nodata=nodata,
            bayer=bayer,
            dataset=dataset,
            output_format=format,
            save_mask=save_mask,
            provenance=provenance,
            redo=redo,
        )
        execution = Execution(
            tile=tile,
            workers=workers,
            memory_limit=memory_limit,
            scheduler=client or scheduler,
            wait=wait,
        )
        warn_of_units(job.transform)
        with observing(progress) as observer:
            inventory = find_inputs(sources, job, reference, sample)
            with open_runner(execution) as runner:
                return run_job(job, inventory, runner, overwrite, observer)


def compare(
    reference: Location,
    candidates: Location | Iterable[Location],
    output: Location | None = None,
    *,
    data_range: Range | float | None = None,
    dataset: str | None = None,
    gaussian_weights: bool = False,
    sample: int | None = None,
    progress: bool | Callback = False,
    overwrite: bool = False,
    redo: bool = False,
    client: Client | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **running: Any,
) -> Results:
    """Score sets of images from any tool side by side, as the `spbatch compare` command does.

    Parameters
    ----------
    reference : path or URL
        The clean images.
    candidates : path, URL or pattern, or several
        Each folder is a set, whose images are paired with the clean ones by relative path.
    output : path or URL, optional
        The folder for the report; `clean-comparison` for `clean` by default.
    gaussian_weights : bool
        As for `ssim`.
    data_range, dataset, sample, progress, overwrite, redo, client, storage_options
        As for `process`.
    **running
        `tile`, `workers`, `memory_limit`, `scheduler` and `wait`, as for `process`.
    """
    if not isinstance(reference, str | os.PathLike):
        raise UsageError("compare takes folders or files; for arrays, use psnr, ssim or ssim_map")
    with granted(Access(storage_options)):
        job = compare_job(
            reference, output, gaussian_weights, data_range=data_range, dataset=dataset, redo=redo
        )
        if client:
            running["scheduler"] = client
        execution = Execution(**running)
        with observing(progress) as observer:
            inventory = find_inputs(_several(candidates), job, reference, sample)
            with open_runner(execution) as runner:
                return run_job(job, inventory, runner, overwrite, observer)


def _several(locations: Location | Iterable[Location]) -> list[Location]:
    return [locations] if isinstance(locations, str | os.PathLike) else list(locations)


def find_inputs(
    sources: Sequence[Location],
    job: Job,
    reference: Location | None = None,
    sample: int | None = None,
) -> Inventory:
    """The inputs, each with the name of its output and its reference."""
    references = None if reference is None else discover([reference], [job.output])
    inventory = discover(sources, [job.output, *(references.folders if references else ())])
    follow_links(inventory, job.dataset, job.keeps_hdf5)
    if references is not None:
        follow_links(references, job.dataset, job.keeps_hdf5)
        for item in references.inputs:
            if isinstance(item.frames, Part) and not item.frames.frames:
                item.frames = job.dataset  # A master may be the reference of a single file.
    assign_stems(inventory.inputs)
    if references is not None:
        pair_references(inventory, references)
    if sample is not None:
        keep_sample(inventory, Option(None, "", int, minimum=1).check("sample", sample))
    return inventory


def run_job(
    job: Job,
    inventory: Inventory,
    runner: Runner,
    overwrite: bool = False,
    observer: Observer | None = None,
    invocation: str = "",
) -> Results:
    """Do what is missing of the job, and write its report."""
    if names_one_file(job, inventory):
        run_aside = functools.partial(
            run_job, inventory=inventory, runner=runner, observer=observer, invocation=invocation
        )
        return run_into_file(job, inventory, overwrite, run_aside)
    with open_run(job, inventory, runner, overwrite) as run:
        results = run.execute(observer)
        results.invocation = invocation
        previews = run.previews(report.rows_to_preview(results))
        results.advice += advice(job, results, previews) + _unmatched_references(job, inventory)
        series = run.series(results.rows) if report.shows_series(results) else []
        run.store_report(report.render(as_first_timed(results), previews, series))
    return results


def plan_job(job: Job, inventory: Inventory, runner: Runner, overwrite: bool = False) -> Plan:
    """What `run_job` would do."""
    with seeing_inputs(inventory, runner):
        if not names_one_file(job, inventory):
            return make_plan(job, inventory, runner, overwrite)
        plan = make_plan(job_aside(job, inventory), inventory, runner, overwrite)
    return dataclasses.replace(plan, output=job.output)


def _unmatched_references(job: Job, inventory: Inventory) -> list[str]:
    """A set that lacks its hardest images would look better than it is."""
    if job.command != "compare" or inventory.reference is None:
        return []
    total = len(inventory.reference.inputs)
    pairs = {(item.dataset, item.reference.path) for item in inventory.inputs if item.reference}
    matched = Counter(dataset for dataset, _ in pairs)
    return [
        f"{dataset} has no image for {total - count} of the {total} references."
        for dataset, count in sorted(matched.items())
        if count < total
    ]
