"""The run state in `OUT/.spbatch`: the folder's settings, and receipts for what is finished."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from spbatch.core.errors import RunError, UsageError
from spbatch.engine.inputs import Input
from spbatch.engine.job import Job
from spbatch.engine.results import COLUMNS, Row, cells_of
from spbatch.engine.state.names import STATE_FOLDER
from spbatch.engine.state.storage import Storage, digest, storage_of
from spbatch.formats.remote.access import is_remote

FORMAT_VERSION = 1
RECEIPTS_A_RECORD = 10_000


class Receipt(NamedTuple):
    """Says that spbatch wrote these outputs and, once it has a row, that the input is done."""

    key: str
    url: str
    version: str
    folder_version: str | None
    """Set for a part of a multi-file image, whose range depends on the other parts."""
    outputs: dict[str, str | None]
    """The stamp of each file written, by its path in the output folder. None matches any."""
    row: Row | None


class Sighting(NamedTuple):
    """Says what a file held, so that it is known again after a copy, a move or a `chmod`."""

    name: str
    version: str
    checksum: int | None
    """None for a file that release 0.1.0 met."""
    stamp: str
    """The file's latest. It starts as the `version`."""


@dataclass
class History:
    """All that the records of a folder say, of outdated results too."""

    receipts: list[Receipt] = dataclasses.field(default_factory=list)
    sightings: list[Sighting] = dataclasses.field(default_factory=list)
    records: list[str] = dataclasses.field(default_factory=list)
    """The files that it was read from."""
    is_revised: bool = False
    """Whether it now says something that those do not."""


def job_key(job: Job) -> str:
    return digest(json.dumps(job.settings(), sort_keys=True))


def receipt_key(settings_key: str, item: Input) -> str:
    """Changes with anything that could change the input's outputs or row."""
    reference = item.reference and (item.reference.path, item.reference.version)
    own = settings_key, item.path, item.version, item.stem, reference, item.score_note
    neighbours = [(frame.offset, frame.path, frame.version) for frame in item.neighbours]
    linked = filter(
        None, (item.frames, item.linked_version, item.reference and item.reference.linked_version)
    )
    return digest((*own, *neighbours, *linked))


@dataclass(frozen=True)
class State:
    """Where a run keeps its records. Workers get a copy, and write their own receipts."""

    output: str
    run_id: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex)

    @property
    def storage(self) -> Storage:
        return storage_of(self.output)

    @property
    def root(self) -> str:
        return f"{self.output}/{STATE_FOLDER}"

    @property
    def partial(self) -> str:
        """Where this run's outputs are written before they get their names."""
        return f"{self.root}/partial/{self.run_id}"

    @property
    def staging(self) -> str:
        """Where the chunks of large images wait, from one run to the next."""
        return f"{self.root}/staging"

    def exists(self) -> bool:
        return self.storage.entry(self.root) is not None

    def settings(self) -> dict[str, Any] | None:
        """The pixel settings of the folder's outputs; None if it has none on record."""
        return self._last_run().get("settings")

    def home(self) -> str | None:
        """Where the folder was at its last run."""
        return self._last_run().get("output")

    def _last_run(self) -> dict[str, Any]:
        try:
            record = json.loads(self.storage.read(f"{self.root}/run.json"))
            version = record["format_version"]
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            return {}
        if version != FORMAT_VERSION:
            raise UsageError(
                f"{self.output} was written by a newer spbatch (state format {version}); "
                "upgrade spbatch, or choose another output folder"
            )
        return record

    def begin(self, job: Job) -> None:
        """Record the settings, and shut out the tasks of earlier runs that may still be going."""
        self.storage.remove(f"{self.root}/partial")
        settings = job.pixel_settings()
        record = {"format_version": FORMAT_VERSION, "settings": settings, "output": self.output}
        self.storage.write(f"{self.root}/run.json", json.dumps(record, indent=2).encode())
        self.storage.write(f"{self.partial}/live", b"")

    def end(self) -> None:
        """Shut out this run's own tasks. Another run may have the folder by now."""
        self.storage.remove(f"{self.partial}/live")
        self.storage.remove(self.partial)
        if not is_remote(self.output):
            with contextlib.suppress(OSError):
                os.rmdir(f"{self.root}/partial")

    def is_live(self) -> bool:
        return self.storage.entry(f"{self.partial}/live") is not None

    def check_live(self) -> None:
        """Stop a run that has ended or been replaced, and its tasks."""
        if not self.is_live():
            raise self.taken_over()

    def taken_over(self) -> RunError:
        if not self.exists():
            return RunError(f"the output folder {self.output} is gone")
        return RunError(f"another run has taken over {self.output}, so this one has stopped")

    def record(self, name: str, receipts: Iterable[Receipt], seen: Sequence[Sighting] = ()) -> None:
        """Store what one task has done and seen, replacing what it stored before."""
        record = {
            "columns": COLUMNS,
            "receipts": [(*each[:-1], each.row and cells_of(each.row)) for each in receipts],
            "seen": [each[:3] if each.stamp == each.version else each for each in seen],
        }
        content = json.dumps(record, separators=(",", ":"))
        self.storage.write(f"{self.root}/receipts/{name}.json", content.encode())

    def history(self) -> History:
        """A damaged record only means that its work is redone."""
        history = History()
        for entry in self.storage.entries(f"{self.root}/receipts"):
            history.records.append(url := f"{self.root}/receipts/{entry.name}")
            with contextlib.suppress(FileNotFoundError, ValueError, KeyError, TypeError):
                record = json.loads(self.storage.read(url))
                history.receipts += (receipts := list(_parsed(record)))
                history.sightings += _sightings(record, receipts)
        return history

    def rewrite(self, history: History) -> None:
        """Put a few large records in place of the old ones. A crash only leaves duplicates."""
        for start in range(
            0, max(len(history.receipts), len(history.sightings)), RECEIPTS_A_RECORD
        ):
            part = slice(start, start + RECEIPTS_A_RECORD)
            self.record(uuid.uuid4().hex, history.receipts[part], history.sightings[part])
        for url in history.records:
            self.storage.remove(url)


def _sightings(record: dict[str, Any], receipts: list[Receipt]) -> list[Sighting]:
    if "seen" not in record:
        return [Sighting(r.row.path, r.version, None, r.version) for r in receipts if r.row]
    return [Sighting._make((*fields, fields[1])[:4]) for fields in record["seen"]]


def _parsed(record: dict[str, Any]) -> Iterator[Receipt]:
    columns = record["columns"]
    # By position is much the quicker; by name serves a release that had other columns.
    in_order = columns == COLUMNS[: len(columns)]
    for *fields, cells in record["receipts"]:
        row = cells and (Row(*cells) if in_order else Row(**dict(zip(columns, cells, strict=True))))
        yield Receipt._make((*fields, row))
