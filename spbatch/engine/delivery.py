"""Write outputs aside, then give them their names and their receipts."""

from __future__ import annotations

import errno
import posixpath
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from spbatch.engine.discovery import Input
from spbatch.engine.results import Row
from spbatch.engine.state import Receipt, State
from spbatch.engine.storage import cause, storage_of
from spbatch.engine.walking import MASK_FOLDER, REPORT_FOLDER
from spbatch.engine.workspaces import Workspace
from spbatch.errors import RunError
from spbatch.formats import write_plain

# These are about one output's name. Any other fault in writing would hit every output.
_FAULTS_OF_A_NAME = {
    errno.EEXIST,
    errno.EILSEQ,
    errno.EINVAL,
    errno.EISDIR,
    errno.ENAMETOOLONG,
    errno.ENOTDIR,
    errno.ENOTEMPTY,
    errno.EXDEV,
}


def unwritable(output: str, error: OSError) -> RunError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT)
    remedy = "free some space" if full else "make it writable"
    return RunError(f"cannot write to {output}: {cause(error)}; {remedy}")


def failed_row(item: Input, error: str) -> Row:
    return Row(item.path, item.dataset, status="failed", error=error)


def mask_name(item: Input) -> str:
    return f"{MASK_FOLDER}/{item.stem}.tif"


def store_report(output: str, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        storage_of(output).write(f"{output}/{REPORT_FOLDER}/{name}", content)


@dataclass
class Parcel:
    """An input's finished files, by their paths in the output folder, still under other names."""

    item: Input
    key: str
    has_related: bool
    row: Row
    files: dict[str, str]
    sidecars: dict[str, str]
    """Several inputs may bring the same one, so a receipt asks only that it be there."""

    def receipt(self, stamps: dict[str, str | None] | None = None) -> Receipt:
        outputs = dict.fromkeys([*self.files, *self.sidecars]) | (stamps or {})
        row = None if stamps is None else self.row
        folder_version = self.item.folder_version if self.has_related else None
        return Receipt(self.key, self.item.url, self.item.version, folder_version, outputs, row)


def pack(space: Workspace, key: str, row: Row, aside: str) -> Parcel:
    """Write the input's outputs under local names that start with `aside`."""
    job, files, item = space.job, space.files, space.files.item
    parcel = Parcel(item, key, bool(space.layout.related), row, {}, {})
    if not job.writes_images:
        return parcel

    images, suffix = space.finished("output"), files.target.suffix
    if job.makes_new_images:
        notes = write_plain(aside, files.made_infos("output"), images, job.output_format)
    else:
        notes = files.source.write(aside, images, job.output_format)
    row.output = item.path if suffix is None else item.stem + suffix
    row.notes = "; ".join(notes)
    parcel.files[row.output] = aside

    if job.save_mask:
        write_plain(f"{aside}-mask", files.made_infos("mask"), space.finished("mask"), "tiff")
        parcel.files[mask_name(item)] = f"{aside}-mask"
    for number, url in enumerate(files.source.sidecars if suffix is None else ()):
        Path(f"{aside}-{number}").write_bytes(storage_of(url).read(url))
        name = posixpath.join(posixpath.dirname(item.path), posixpath.basename(url))
        parcel.sidecars[name] = f"{aside}-{number}"
    return parcel


def deliver(state: State, parcels: list[Parcel]) -> list[Row]:
    """Publish the parcels, and return their rows.

    The names are claimed first, so that after a crash an output without a final receipt is known
    to be ours, and is redone rather than taken for somebody else's file.
    """
    if not parcels:
        return []
    storage, name = state.storage, uuid.uuid4().hex
    state.check_live()
    state.record(name, [parcel.receipt() for parcel in parcels])
    receipts, rows = [], []
    for parcel in parcels:
        try:
            for path, local in (parcel.sidecars | parcel.files).items():
                storage.publish(local, f"{state.output}/{path}")
        except OSError as error:
            if error.errno not in _FAULTS_OF_A_NAME:
                raise
            receipts.append(parcel.receipt())
            rows.append(failed_row(parcel.item, f"cannot write its output: {cause(error)}"))
        else:
            stamps = {path: storage.stamp(f"{state.output}/{path}") for path in parcel.files}
            receipts.append(parcel.receipt(stamps))
            rows.append(parcel.row)
    state.record(name, receipts)
    return rows
