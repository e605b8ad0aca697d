"""The finished blocks and step receipts of one large input, which outlive an interrupted run."""

from __future__ import annotations

import functools
import json
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

from spbatch.engine.job import Job
from spbatch.engine.layout import Layout, Role
from spbatch.engine.state.packed_blocks import has_short_blocks
from spbatch.engine.state.receipts import State
from spbatch.engine.state.storage import digest, storage_of
from spbatch.formats.chunk_files import directly
from spbatch.formats.remote.access import current
from spbatch.formats.remote.systems import zarr_store


def discard_staged(state: State, paths: Iterable[str]) -> None:
    """Remove all that is staged of the inputs with these paths."""
    if staged := {entry.name for entry in state.storage.entries(state.staging)}:
        for name in staged.intersection(map(digest, paths)):
            state.storage.remove(f"{state.staging}/{name}")


@dataclass(frozen=True)
class Staging:
    folder: str

    DELETED: ClassVar[str] = "some of its finished blocks have been deleted; run it again"

    @classmethod
    def of(cls, state: State, job: Job, path: str, key: str, layout: Layout) -> Staging:
        """Chunks serve again only for the same input, options, grid and revision of the scheme."""
        revision = job.transform.revision if job.transform else 1
        mosaics = [image for image, info in enumerate(layout.images) if info.bayer]
        grid = digest((key, layout.blocks, layout.copies, *[revision] * (revision > 1), *mosaics))
        return cls(f"{state.staging}/{digest(path)}/{grid}")

    def exists(self) -> bool:
        return storage_of(self.folder).entry(f"{self.folder}/ready") is not None

    def is_sound(self, job: Job, layout: Layout) -> bool:
        """Whether an earlier run made the arrays, and no power cut has left a file short."""
        storage = storage_of(self.folder)
        if not self.exists() or (layout.is_moulded and not storage.entry(self.draft)):
            return False
        for role, image, info, chunks in layout.staged(job):
            sizes = {entry.name: entry.size for entry in storage.entries(self._url(role, image))}
            stored = {size for name, size in sizes.items() if re.fullmatch(r"c[.\d]+", name)}
            if not sizes.get("zarr.json") or stored - {math.prod(chunks) * info.dtype.itemsize}:
                return False
        return not any(has_short_blocks(self.packed_folder(image)) for image in layout.packed)

    def create(self, job: Job, layout: Layout) -> None:
        self.discard()
        self.add_arrays(job, layout)
        if layout.is_moulded:
            storage_of(self.folder).write(self.draft, b"")
        storage_of(self.folder).write(f"{self.folder}/ready", b"")

    def add_arrays(self, job: Job, layout: Layout, only: Role | None = None) -> None:
        for role, image, info, chunks in layout.staged(job):
            if only not in (None, role):
                continue
            import zarr

            zarr.create_array(
                zarr_store(self._url(role, image)),
                shape=info.shape,
                chunks=chunks,
                dtype=info.dtype.newbyteorder("="),
                compressors=None,
                chunk_key_encoding={"name": "default", "separator": "."},
                overwrite=only is not None,
            )

    @property
    def draft(self) -> str:
        """The output file, where blocks are written straight into it."""
        return f"{self.folder}/draft"

    def array(self, role: Role, image: int) -> Any:
        """To be written in whole chunks only: two tasks on one chunk would corrupt it."""
        return directly(_opened(self._url(role, image), current().nonce))

    def packed_folder(self, image: int) -> str:
        return f"{self.folder}/output-{image}.packed"

    def is_complete(self, role: Role, image: int) -> bool:
        array = _opened(self._url(role, image), current().nonce)
        return array.nchunks_initialized == array.nchunks

    def record(self, step: str, result: Any) -> None:
        """The receipt for a step, written once its chunk is stored."""
        storage_of(self.folder).write(f"{self.folder}/done/{step}", json.dumps(result).encode())

    def recorded(self) -> dict[str, Any]:
        """The results of the finished steps, by name."""
        storage, results = storage_of(self.folder), {}
        for entry in storage.entries(f"{self.folder}/done"):
            try:
                results[entry.name] = json.loads(storage.read(f"{self.folder}/done/{entry.name}"))
            except (FileNotFoundError, ValueError):
                continue
        return results

    def forget(self, step: str) -> None:
        storage_of(self.folder).remove(f"{self.folder}/done/{step}")

    def discard(self) -> None:
        """Remove these chunks, and any of the input's that had other options or another grid."""
        storage = storage_of(self.folder)
        storage.remove(f"{self.folder}/ready")
        storage.remove(self.folder.rpartition("/")[0])

    def _url(self, role: Role, image: int) -> str:
        return f"{self.folder}/{role}-{image}.zarr"


@functools.lru_cache(maxsize=64)
def _opened(url: str, call: int) -> Any:
    """The URL holds digests of the input and the grid, so only the `call`'s keys can change."""
    import zarr

    array = zarr.open_array(zarr_store(url), mode="r+", zarr_format=3)
    return array.with_config({"write_empty_chunks": True})
