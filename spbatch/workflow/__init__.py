"""Workflows: a YAML file that names images, noise, schemes and the values to sweep."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from spbatch.engine.progress import Observer
from spbatch.engine.state.storage import Location, absolute
from spbatch.formats.remote.access import Access, granted
from spbatch.report.sweeps.records import Study
from spbatch.workflow.loading import load
from spbatch.workflow.model import Workflow
from spbatch.workflow.running import execute

if TYPE_CHECKING:
    from distributed import Client

__all__ = ["configured", "run_workflow"]


def run_workflow(
    path: Location,
    output: Location | None = None,
    *,
    inputs: Location | Iterable[Location] = (),
    tile: int | None = None,
    workers: int | None = None,
    memory_limit: int | str | None = None,
    scheduler: Location | Client | None = None,
    client: Client | None = None,
    overwrite: bool = False,
    redo: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> Study:
    """Run a workflow file and write its report, as the `spbatch run` command does.

    Calling it again does only what is missing.

    Parameters
    ----------
    path : path
        The YAML file.
    output : path or URL, optional
        The output folder, in place of the file's.
    inputs : path, URL or pattern, or several, optional
        The images, in place of the file's `datasets`.
    tile, workers, memory_limit, scheduler, client, overwrite, redo, storage_options
        As for `process`. Those given replace the file's `execution`.

    Returns
    -------
    Study
        `failed` lists the inputs that failed, and `sweeps` has an entry for each experiment.
        A sweep's `trials` are its runs, each with its `results`; `best` is a run of the best
        setting, with its swept `options` and the `command` that applies them.

    Raises
    ------
    UsageError
        The workflow was refused before any work.
    RunError
        It stopped part way, and can be resumed.
    """
    with granted(Access(storage_options)):
        workflow = configured(
            path,
            output,
            [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs),
            tile=tile,
            workers=workers,
            memory_limit=memory_limit,
            scheduler=client or scheduler,
        )
        return execute(workflow, overwrite, Observer(), redo=redo)


def configured(
    path: Location, output: Location | None, inputs: list[Location], **execution: Any
) -> Workflow:
    """The file's workflow, with whatever the caller gives in place of its own settings."""
    workflow = load(path, inputs)
    given = {name: value for name, value in execution.items() if value is not None}
    return dataclasses.replace(
        workflow,
        output=workflow.output if output is None else absolute(output),
        execution=dataclasses.replace(workflow.execution, **given),
    )
