"""A run whose output is one named file. It is made in a hidden folder beside that, and moved."""

from __future__ import annotations

import contextlib
import dataclasses
import filecmp
import os
import posixpath
import uuid
from collections.abc import Callable

from spbatch.core.errors import UsageError
from spbatch.engine.inputs import Inventory
from spbatch.engine.job import Job
from spbatch.engine.plan.locations import stem_of
from spbatch.engine.results import Results
from spbatch.engine.state.delivery import mask_name, unwritable
from spbatch.engine.state.storage import storage_of
from spbatch.formats import IMAGE_SUFFIXES
from spbatch.formats.remote.access import is_remote

_FORMATS = {".tif": "tiff", ".tiff": "tiff", ".png": "png", ".h5": "hdf5", ".hdf5": "hdf5"}
_LOSSY = (".jpg", ".jpeg")


def names_one_file(job: Job, inventory: Inventory) -> bool:
    """Whether one input file is to become the local image that the job's output names."""
    is_one = len(inventory.inputs) == 1 and inventory.inputs[0].named_by_itself
    is_image = _ending(job.output).removesuffix(".gz") in IMAGE_SUFFIXES
    is_local = not is_remote(job.output) and not os.path.isdir(job.output)
    return is_one and is_image and is_local and job.writes_images


def job_aside(job: Job, inventory: Inventory) -> Job:
    """The job in a new hidden folder, and in the format that the output's name asks for."""
    (item,), ending = inventory.inputs, _ending(job.output)
    given = [item, *(inventory.reference.inputs if inventory.reference else ())]
    for name in _names(job):
        entry = storage_of(name).entry(name)
        if entry and any(entry.node == other.node for other in given):
            raise UsageError(f"the output {name} would overwrite an input; choose another name")
    is_same = _kind(job.output) == _kind(item.url)
    if ending in _LOSSY or not (is_same or ending in _FORMATS):
        raise UsageError(
            f"cannot write {job.output}: outputs are never lossy, and are converted only to "
            ".png, .tif or .h5; name it so"
        )
    wanted = "same" if is_same and not job.makes_new_images else _FORMATS.get(ending, "same")
    if job.output_format not in ("same", _FORMATS.get(ending)) and not job.makes_new_images:
        raise UsageError(f"the name {job.output} does not suit the format {job.output_format}")
    folder = f"{posixpath.dirname(job.output)}/.spbatch-{uuid.uuid4().hex}"
    return dataclasses.replace(job, output=folder, output_format=wanted)


def run_into_file(
    job: Job, inventory: Inventory, overwrite: bool, run: Callable[[Job], Results]
) -> Results:
    aside = job_aside(job, inventory)
    try:
        results = run(aside)
        (row,) = results.rows
        if row.status == "ok":
            if stem_of(row.output) != row.output and _kind(row.output) != _kind(job.output):
                raise UsageError(
                    f"the result does not fit in {job.output}; name it {_ending(row.output)}"
                )
            made = [
                f"{aside.output}/{name}" for name in (row.output, mask_name(inventory.inputs[0]))
            ]
            _move(dict(zip(made, _names(job), strict=False)), overwrite)
            row.output = posixpath.basename(job.output)
    except OSError as error:
        raise unwritable(job.output, error) from error
    finally:
        with contextlib.suppress(OSError):
            storage_of(aside.output).remove(aside.output)
    return dataclasses.replace(results, output=job.output)


def _move(targets: dict[str, str], overwrite: bool) -> None:
    """The same command may be run again, since it makes the same bytes."""
    for made, name in targets.items():
        if os.path.lexists(name) and not (overwrite or filecmp.cmp(made, name, shallow=False)):
            raise UsageError(f"{name} exists; choose another name, or allow it with --overwrite")
    for made, name in targets.items():
        os.replace(made, name)


def _names(job: Job) -> list[str]:
    return [job.output, *[f"{stem_of(job.output)}-mask.tif"] * job.save_mask]


def _ending(path: str) -> str:
    return path[len(stem_of(path)) :].lower().removeprefix(".ome")


def _kind(path: str) -> str:
    return _FORMATS.get(_ending(path), _ending(path))
