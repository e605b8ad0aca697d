"""Look at the output folder: refuse to harm what is there, and find what is already done."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import Any

from spbatch.engine.discovery import Input, Inventory
from spbatch.engine.job import Job
from spbatch.engine.results import Row
from spbatch.engine.state import Receipt, State, job_key, receipt_key
from spbatch.engine.storage import Entry, storage_of
from spbatch.engine.walking import MASK_FOLDER, Walk
from spbatch.errors import UsageError
from spbatch.formats import IMAGE_SUFFIXES, OUTPUT_SUFFIXES
from spbatch.formats.files import is_remote

_REMEDY = "choose another output folder, or allow it with --overwrite"


@dataclass
class Backlog:
    finished: list[Row] = field(default_factory=list)
    pending: list[Input] = field(default_factory=list)


def take_stock(job: Job, inventory: Inventory, state: State, overwrite: bool) -> Backlog:
    """Split the inputs into finished and pending, or raise `UsageError`. Nothing is written."""
    _refuse_bad_folder(job.output, inventory)
    present = dict(Walk(job.output))
    if job.writes_images:
        _refuse_to_replace_inputs(job, inventory, present)
    recorded = state.settings()
    receipts = list(state.receipts())
    if not overwrite:
        if _holds_work(state, receipts, present):
            _refuse_other_settings(job, recorded)
        _refuse_foreign_files(job, present, receipts)

    standing = {receipt.key: receipt for receipt in receipts if _stands(receipt, present)}
    backlog, settings_key = Backlog(), job_key(job)
    for item in inventory.inputs:
        receipt = standing.get(receipt_key(settings_key, item)) if standing else None
        if receipt is None or receipt.row is None:
            backlog.pending.append(item)
        else:
            receipt.row.dataset = item.dataset
            backlog.finished.append(receipt.row)
    if not overwrite and backlog.pending:
        _refuse_namesakes(job, backlog.pending, list(standing.values()))
    return backlog


def _stands(receipt: Receipt, present: dict[str, Entry]) -> bool:
    """Whether the receipt is final, and its outputs are as they were written."""
    return receipt.row is not None and all(
        name in present and stamp in (None, present[name].stamp)
        for name, stamp in receipt.outputs.items()
    )


def _holds_work(state: State, receipts: list[Receipt], present: dict[str, Entry]) -> bool:
    """Whether there is anything to lose: outputs, scores, or the chunks of a large image."""
    return bool(state.storage.entries(state.staging)) or any(
        not receipt.outputs or not present.keys().isdisjoint(receipt.outputs)
        for receipt in receipts
    )


def _refuse_bad_folder(output: str, inventory: Inventory) -> None:
    entry = storage_of(output).entry(output)
    if entry is not None and entry.kind != "folder":
        raise UsageError(f"the output {output} is a file; name a folder")
    if entry is None and os.path.splitext(output)[1].lower() in IMAGE_SUFFIXES:
        raise UsageError(f"the output {output} is named like an image; name a folder")
    real = _real(output)
    for found in filter(None, (inventory, inventory.reference)):
        stores = {item.url for item in found.inputs if item.url.lower().endswith(".zarr")}
        stores |= {item.url for item in found.inputs[:1]} & set(found.folders)
        if real in map(_real, found.folders) or any(
            f"{real}/".startswith(f"{_real(store)}/") for store in stores
        ):
            raise UsageError(
                f"the output {output} would overwrite the input; choose another output folder"
            )


def _real(url: str) -> str:
    return url if is_remote(url) else os.path.realpath(url)


def _refuse_to_replace_inputs(job: Job, inventory: Inventory, present: dict[str, Entry]) -> None:
    references = inventory.reference.inputs if inventory.reference else []
    nodes = {item.node for item in (*inventory.inputs, *references)} - {None}
    at_risk = {name.casefold(): name for name, entry in present.items() if entry.node in nodes}
    for item in inventory.inputs if at_risk else ():
        converted = [item.stem + suffix for suffix in OUTPUT_SUFFIXES]
        for name in (item.path, *converted, *(f"{MASK_FOLDER}/{name}" for name in converted)):
            if name.casefold() in at_risk:
                raise UsageError(
                    f"the output of {item.url} could overwrite the input "
                    f"{job.output}/{at_risk[name.casefold()]}; choose another output folder"
                )


def _refuse_other_settings(job: Job, recorded: dict[str, Any] | None) -> None:
    wanted = job.pixel_settings()
    if recorded is None or recorded == wanted:
        return
    names = [name for name in wanted | recorded if recorded.get(name) != wanted.get(name)]
    if names[0] in ("command", "scheme"):
        names = names[:1]
    changes = "; ".join(
        f"{name} was {recorded.get(name)}, now {wanted.get(name)}" for name in names
    )
    raise UsageError(f"{job.output} holds results made with other options ({changes}); {_REMEDY}")


def _refuse_foreign_files(job: Job, present: dict[str, Entry], receipts: list[Receipt]) -> None:
    ours = {name for receipt in receipts for name in receipt.outputs}
    # A store whose upload was cut short is not yet seen as one file.
    foreign = sorted(
        name
        for name in present.keys() - ours
        if not any(name[:at] in ours for at, letter in enumerate(name) if letter == "/")
    )
    if foreign:
        others = f" and {len(foreign) - 1} more" if len(foreign) > 1 else ""
        raise UsageError(
            f"{job.output} holds files that spbatch did not write ({foreign[0]}{others}); {_REMEDY}"
        )


def _refuse_namesakes(job: Job, pending: list[Input], standing: list[Receipt]) -> None:
    """Another folder's file of the same name is not a changed input: its output must survive."""
    by_path = {receipt.row.path: receipt for receipt in standing if receipt.row and receipt.outputs}
    for item in pending:
        receipt = by_path.get(item.path)
        if receipt and receipt.url != item.url and receipt.stamp != item.stamp:
            raise UsageError(
                f"{job.output} holds the result for {receipt.url}, "
                f"which that for {item.url} would replace; {_REMEDY}"
            )
