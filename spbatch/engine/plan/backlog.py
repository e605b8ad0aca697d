"""Look at the output folder, and find what is already done."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

from spbatch.engine.inputs import Input, Inventory
from spbatch.engine.job import Job
from spbatch.engine.plan import refusals
from spbatch.engine.plan.folders import Walk
from spbatch.engine.plan.locations import lineage
from spbatch.engine.plan.moves import follow_moves
from spbatch.engine.results import Row
from spbatch.engine.state.names import REPORT_FOLDER
from spbatch.engine.state.receipts import (
    RECEIPTS_A_RECORD,
    History,
    Receipt,
    State,
    job_key,
    receipt_key,
)
from spbatch.engine.state.storage import Entry, is_alike

_SPARE_RECORDS = 4


@dataclass
class Backlog:
    finished: list[Row] = field(default_factory=list)
    pending: list[Input] = field(default_factory=list)
    outdated: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    """By input path: outputs, still as spbatch wrote them, of other options or an older input."""


def take_stock(
    job: Job, inventory: Inventory, state: State, history: History, overwrite: bool
) -> Backlog:
    """Split the inputs into finished and pending, or raise `UsageError`. Nothing is written.

    `history` is left with only the receipts that still matter.
    """
    own_folders = state.root, f"{job.output}/{REPORT_FOLDER}"
    present = dict(Walk(job.output, lambda url, _: url not in own_folders))
    if job.writes_images:
        refusals.refuse_to_replace_inputs(job, inventory, present)
    recorded = state.settings()
    follow_moves(history, inventory, state)
    receipts = history.receipts
    if not overwrite:
        if _holds_work(state, receipts, present):
            refusals.refuse_other_settings(job, recorded)
        refusals.refuse_foreign_files(job, inventory, present, receipts)

    backlog, current = _sorted_out(job, inventory, receipts, present)
    if not overwrite and backlog.pending:
        standing = [receipt for receipt in receipts if _stands(receipt, present)]
        refusals.refuse_namesakes(job, inventory, backlog.pending, standing)
    _thin_out(history, job, inventory, current, present)
    return backlog


def _sorted_out(
    job: Job, inventory: Inventory, receipts: list[Receipt], present: Mapping[str, Entry]
) -> tuple[Backlog, list[Receipt]]:
    """The backlog, and the receipts of what it has as finished."""
    by_path = defaultdict(list)
    for receipt in receipts:
        if receipt.row:
            by_path[receipt.row.path].append(receipt)
    backlog, current, settings_key = Backlog(), [], job_key(job)
    for item in inventory.inputs:
        found = None
        for receipt in by_path.get(item.path, ()):
            is_current = not job.redo and receipt.key == receipt_key(settings_key, item)
            if is_current and receipt.folder_version in (None, item.folder_version):
                found = receipt if _stands(receipt, present) else found
            elif receipt.url == item.url:
                backlog.outdated[item.path] += (
                    name
                    for name, stamp in receipt.outputs.items()
                    if name in present and is_alike(stamp, present[name].stamp)
                )
        if found is None or (row := found.row) is None:
            backlog.pending.append(item)
            continue
        row.dataset = item.dataset
        if job.command == "process":
            row.revision = row.revision or 1  # the first release did not record it
        backlog.finished.append(row)
        current.append(found)
    return backlog, current


def _thin_out(
    history: History,
    job: Job,
    inventory: Inventory,
    current: list[Receipt],
    present: Mapping[str, Entry],
) -> None:
    """Of this run's inputs, keep the `current` receipts, and those that alone claim a file."""
    kept = current.copy()
    if len(current) < len(history.receipts):
        urls, paths = ({getattr(i, name) for i in inventory.inputs} for name in ("url", "path"))
        covered = {name for receipt in current for name in receipt.outputs}
        # A store whose upload was cut short is not yet seen as one file.
        unclaimed = {part for name in present.keys() - covered for part in lineage(name)}
        chosen = set(map(id, current))
        for receipt in history.receipts:
            is_ours = receipt.url in urls or (receipt.row and receipt.row.path in paths)
            if id(receipt) not in chosen and (not is_ours or unclaimed & receipt.outputs.keys()):
                # If a `redo` is interrupted, the next run goes on with it, and needs no `redo`.
                kept.append(receipt._replace(row=None) if is_ours and job.redo else receipt)
    is_cluttered = len(history.records) > 2 * (len(kept) // RECEIPTS_A_RECORD) + _SPARE_RECORDS
    history.is_revised |= job.redo or is_cluttered or len(kept) < 0.9 * len(history.receipts)
    history.receipts = kept


def _stands(receipt: Receipt, present: Mapping[str, Entry]) -> bool:
    """Whether the receipt is final, and its outputs are as they were written."""
    return receipt.row is not None and all(
        name in present and (stamp is None or is_alike(stamp, present[name].stamp))
        for name, stamp in receipt.outputs.items()
    )


def _holds_work(state: State, receipts: list[Receipt], present: Mapping[str, Entry]) -> bool:
    """Whether there is anything to lose: outputs, scores, or the chunks of a large image."""
    return bool(state.storage.entries(state.staging)) or any(
        not receipt.outputs or not present.keys().isdisjoint(receipt.outputs)
        for receipt in receipts
    )
