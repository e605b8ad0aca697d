"""Give outputs that were written aside their names and their receipts."""

from __future__ import annotations

import contextlib
import errno
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from spbatch.core.errors import ImageError, RunError
from spbatch.engine.inputs import Input
from spbatch.engine.results import Row
from spbatch.engine.state.names import MASK_FOLDER, REPORT_FOLDER
from spbatch.engine.state.receipts import Receipt, Sighting, State
from spbatch.engine.state.storage import cause, storage_of
from spbatch.formats.remote.access import is_remote

_SECONDS_BETWEEN_CHECKS = 1.0
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
# These are about one output's name. Any other fault of a disk would hit every output.
_FAULTS_OF_A_NAME = {
    errno.EACCES,
    errno.EPERM,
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
    remedy = "free some space" if error.errno in _NO_ROOM else "make it writable"
    return RunError(f"cannot write to {output}: {cause(error)}; {remedy}")


def fails_alone(state: State, error: OSError) -> bool:
    """Whether a fault in writing is one name's own, so that the rest of the run can go on."""
    if not (is_remote(state.output) or error.errno in _FAULTS_OF_A_NAME):
        return False
    try:
        state.check_live()
        state.storage.write(f"{state.partial}/probe", b"")
    except OSError:
        return False
    return error.errno not in _NO_ROOM


@contextlib.contextmanager
def writing(state: State) -> Iterator[None]:
    """The formats layer reports unreadable inputs itself, so an `OSError` is the output's."""
    try:
        state.check_live()
        yield
    except OSError as error:
        with contextlib.suppress(OSError):
            state.check_live()  # A run that takes over removes this one's files.
        raise unwritable(state.output, error) from error


@contextlib.contextmanager
def writing_one(state: State) -> Iterator[None]:
    """As `writing`, for work on one input, which fails with `ImageError` if it can fail alone."""
    with writing(state):
        try:
            yield
        except OSError as error:
            if not fails_alone(state, error):
                raise
            raise ImageError(_cannot_write(error)) from error


def _cannot_write(error: OSError) -> str:
    return f"cannot write its output: {cause(error)}"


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


def deliver(state: State, parcels: list[Parcel], seen: Sequence[Sighting] = ()) -> list[Row]:
    """Publish the parcels, and return their rows.

    The names are claimed first, so that after a crash an output without a final receipt is known
    to be ours, and is redone rather than taken for somebody else's file.
    """
    if not parcels and not seen:
        return []
    storage, name = state.storage, uuid.uuid4().hex
    state.check_live()
    state.record(name, [parcel.receipt() for parcel in parcels], seen)
    receipts, rows, checked = [], [], time.time()
    for parcel in parcels:
        if time.time() > checked + _SECONDS_BETWEEN_CHECKS:  # It may have slept for hours.
            state.check_live()
            checked = time.time()
        try:
            for path, local in (parcel.sidecars | parcel.files).items():
                storage.publish(local, f"{state.output}/{path}")
            stamps = {path: storage.stamp(f"{state.output}/{path}") for path in parcel.files}
        except OSError as error:
            if not fails_alone(state, error):
                raise
            receipts.append(parcel.receipt())
            rows.append(failed_row(parcel.item, _cannot_write(error)))
        else:
            receipts.append(parcel.receipt(stamps))
            rows.append(parcel.row)
    if parcels:
        state.record(name, receipts, seen)
    return rows
