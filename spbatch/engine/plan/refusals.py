"""Refuse, before any work, a run that would do harm in its output folder, or could do no good."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Mapping, Sequence
from typing import Any

from spbatch.core.errors import OptionError, UsageError
from spbatch.engine.inputs import Input, Inventory
from spbatch.engine.job import Job
from spbatch.engine.plan.blocks import SMALL_TILE, tile_problem
from spbatch.engine.plan.folders import is_clutter
from spbatch.engine.plan.locations import lineage, outermost_store
from spbatch.engine.state.names import MASK_FOLDER, REPORT_FOLDER, STATE_FOLDER
from spbatch.engine.state.receipts import Receipt
from spbatch.engine.state.storage import Entry, storage_of
from spbatch.formats import IMAGE_SUFFIXES, OUTPUT_SUFFIXES, open_source
from spbatch.formats.remote.access import is_remote, is_web

_CHOOSE = "choose another output folder"
_CHOOSE_OR_ALLOW = f"{_CHOOSE}, or allow it with --overwrite"


def refuse_hopeless_run(job: Job, inventory: Inventory, tile: int | None) -> None:
    """For what can be told without looking into the output folder."""
    _refuse_unfitting_map(job, inventory)
    _refuse_tiny_tiles(inventory, tile)
    refuse_bad_folder(job.output, inventory)


def refuse_bad_folder(output: str, inventory: Inventory) -> None:
    if is_web(output):
        raise UsageError(f"cannot write to {output}, which is on a web server; {_CHOOSE}")
    storage = storage_of(output)
    folders = [output] if is_remote(output) else lineage(output)
    nearest = next(((url, entry) for url in folders if (entry := storage.entry(url))), None)
    if nearest and nearest[1].kind != "folder":
        raise UsageError(f"cannot write to {output}: {nearest[0]} is a file; name a folder")
    exists = nearest is not None and nearest[0] == output
    if not exists and os.path.splitext(output)[1].lower() in IMAGE_SUFFIXES:
        raise UsageError(f"the output {output} is named like an image; name a folder")
    if nearest and not is_remote(output) and not os.access(nearest[0], os.W_OK | os.X_OK):
        which = "it" if exists else nearest[0]
        raise UsageError(f"cannot write to {output}: {which} is read-only; {_CHOOSE} with -o")

    real = _real(output)
    searched = inventory.folders + (inventory.reference.folders if inventory.reference else [])
    if real in map(_real, searched):
        raise UsageError(f"the output {output} would overwrite the input; {_CHOOSE}")
    if store := outermost_store(real):
        raise UsageError(f"the output {output} would lie inside the zarr store {store}; {_CHOOSE}")


def refuse_to_replace_inputs(job: Job, inventory: Inventory, present: Mapping[str, Entry]) -> None:
    references = inventory.reference.inputs if inventory.reference else []
    nodes = {item.node for item in (*inventory.inputs, *references)} - {None}
    at_risk = {name.casefold(): name for name, entry in present.items() if entry.node in nodes}
    # What lies behind these has not been looked at.
    unseen = [name for name, entry in present.items() if entry.kind == "loop"]
    barred = tuple(f"{name}/" for name in (STATE_FOLDER, REPORT_FOLDER, MASK_FOLDER, *unseen))
    for item in inventory.inputs:
        if item.path.startswith(barred):
            where = f"{job.output}/{item.path}"
            raise UsageError(f"the output of {item.url} cannot go to {where}; {_CHOOSE}")
        for name in _possible_outputs(job, item) if at_risk else ():
            if name.casefold() in at_risk:
                raise UsageError(
                    f"the output of {item.url} could overwrite the input "
                    f"{job.output}/{at_risk[name.casefold()]}; {_CHOOSE}"
                )


def _refuse_unfitting_map(job: Job, inventory: Inventory) -> None:
    """Where the map fits some inputs, the others fail alone."""
    if not (pixel_map := job.transform and job.transform.pixel_map):
        return
    misfits = []
    for item in inventory.inputs:
        # An input that cannot be opened will fail alone.
        with contextlib.suppress(Exception), open_source(item.url, item.frames) as source:
            misfit = max(pixel_map.misfit(info.plane_shape) for info in source.images)
            if not misfit:
                return
            misfits.append(f"{item.path}: {misfit}")
    if misfits:
        raise UsageError(misfits[0])


def _refuse_tiny_tiles(inventory: Inventory, tile: int | None) -> None:
    """The largest file is looked at. Any other that is cut too finely fails alone."""
    if tile is None or tile >= SMALL_TILE or not inventory.inputs:
        return
    item, problem = max(inventory.inputs, key=lambda item: item.size), ""
    with contextlib.suppress(Exception), open_source(item.url, item.frames) as source:
        problem = tile_problem(source.images, tile)
    if problem:
        raise OptionError("tile", f"{problem} (for {item.path})")


def refuse_other_settings(job: Job, recorded: dict[str, Any] | None) -> None:
    wanted = job.pixel_settings()
    if recorded is None or recorded == wanted:
        return
    names = [name for name in wanted | recorded if recorded.get(name) != wanted.get(name)]
    if names[0] in ("command", "scheme"):
        names = names[:1]
    changes = "; ".join(
        f"{name} was {_shown(recorded.get(name))}, now {_shown(wanted.get(name))}" for name in names
    )
    raise UsageError(
        f"{job.output} holds results made with other options ({changes}); {_CHOOSE_OR_ALLOW}"
    )


def _shown(setting: object) -> object:
    return "the default" if setting is None else setting


def refuse_foreign_files(
    job: Job, inventory: Inventory, present: Mapping[str, Entry], receipts: Sequence[Receipt]
) -> None:
    ours = {name for receipt in receipts for name in receipt.outputs}
    # A store whose upload was cut short is not yet seen as one file.
    others = {name for name in present.keys() - ours if ours.isdisjoint(lineage(name))}
    clutter = {name for name in others if any(map(is_clutter, name.split("/")))}
    for item in inventory.inputs if clutter else ():
        clutter.difference_update(_possible_outputs(job, item))
    if foreign := sorted(others - clutter):
        more = f" and {len(foreign) - 1} more" if len(foreign) > 1 else ""
        raise UsageError(
            f"{job.output} holds files that spbatch did not write ({foreign[0]}{more}); "
            + _CHOOSE_OR_ALLOW
        )


def refuse_namesakes(
    job: Job, inventory: Inventory, pending: Sequence[Input], standing: Sequence[Receipt]
) -> None:
    """Another file of the same name is not a changed input: its output must survive."""
    urls = {item.url for item in inventory.inputs}
    strangers = {
        name: receipt for receipt in standing if receipt.url not in urls for name in receipt.outputs
    }
    for item in pending if strangers else ():
        for receipt in filter(None, map(strangers.get, _possible_outputs(job, item))):
            if receipt.version != item.version:  # If equal, it is this file, moved.
                raise UsageError(
                    f"{job.output} holds the result for {receipt.url}, "
                    f"which that for {item.url} could replace; {_CHOOSE_OR_ALLOW}"
                )


def _possible_outputs(job: Job, item: Input) -> list[str]:
    """Which it will be depends on the file's content."""
    converted = [item.stem + suffix for suffix in OUTPUT_SUFFIXES]
    masks = [f"{MASK_FOLDER}/{name}" for name in converted] if job.save_mask else []
    return [item.path, *converted, *masks]


def _real(url: str) -> str:
    return url if is_remote(url) else os.path.realpath(url)
