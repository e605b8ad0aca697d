"""Where a task finds and leaves pixels: in memory for a small input, on disk for a large one."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from spbatch.core.caching import unlocked_cached_property
from spbatch.core.errors import ImageError
from spbatch.core.planes import ImageInfo, Region
from spbatch.core.tiles import Array
from spbatch.engine.inputs import Frame, Input
from spbatch.engine.job import Job
from spbatch.engine.layout import Layout, Role, made_info
from spbatch.engine.plan.blocks import Budget, cut
from spbatch.engine.run.neighbours import Read, RecentFrames, read_frame
from spbatch.engine.run.references import Counterpart, CounterpartError
from spbatch.engine.state.drafts import Draft
from spbatch.engine.state.packed_blocks import PackedBlocks
from spbatch.engine.state.staging import Staging
from spbatch.formats import (
    Mould,
    Part,
    Pixels,
    Source,
    Target,
    open_source,
    plain_target,
    write_plain,
)
from spbatch.formats.remote.access import is_remote

CHANGED = "it changed while it was being read; run the same command again"


class Files(contextlib.ExitStack):
    """An input and its reference, each opened when it is first needed."""

    def __init__(self, job: Job, item: Input, recent: RecentFrames | None = None) -> None:
        super().__init__()
        self.job = job
        self.item = item
        self._recent = recent if item.neighbours else None

    @unlocked_cached_property
    def source(self) -> Source:
        return self.enter_context(open_source(self.item.url, self.item.frames))

    @property
    def part(self) -> Part | None:
        """What there is to do in an HDF5 file whose output is such a file again."""
        return self.item.frames if isinstance(self.item.frames, Part) else None

    @unlocked_cached_property
    def images(self) -> list[ImageInfo]:
        return list(map(self.job.described, self.source.images))

    @unlocked_cached_property
    def reference(self) -> Counterpart:
        if self.item.reference is None:
            raise CounterpartError(self.item.score_note)
        return self.counterpart(self.item.reference.url, "reference", self.item.reference.frames)

    def counterpart(self, url: str, role: str, frames: str | Part | None) -> Counterpart:
        counterpart = Counterpart(url, role, self.source.images, frames)
        self.callback(counterpart.close)
        return counterpart

    def read(self, role: Role, image: int, region: Region) -> Array:
        if role != "input":
            return self.reference.read(image, region)
        return self._once(self.item.url, image, region, self.source.read)

    def read_neighbours(self, image: int, region: Region) -> list[tuple[Frame, Array]]:
        """A region of each neighbour. One that cannot be read is left out, and fails by itself."""
        found = []
        for frame in self.item.neighbours:
            read = functools.partial(
                read_frame, frame.url, dtype=self.images[image].dtype, frames=frame.frames
            )
            with contextlib.suppress(ImageError):
                found.append((frame, self._once(frame.url, image, region, read)))
        return found

    def _once(self, url: str, image: int, region: Region, read: Read) -> Array:
        return self._recent.get(url, image, region, read) if self._recent else read(image, region)

    def made_infos(self, role: Role) -> list[ImageInfo]:
        return [made_info(self.job, role, info) for info in self.source.images]

    @unlocked_cached_property
    def target(self) -> Target:
        if self.job.makes_new_images:
            return plain_target(self.made_infos("output"), self.job.output_format)
        return self.source.target(self.job.output_format)

    def layout(self, budget: Budget) -> Layout:
        """Plan the work from the headers, or raise `ImageError`."""
        images = self.images
        if not images and self.part:
            return Layout([], None, "", ())
        if not images or not all(info.size for info in images):
            raise ImageError("holds no image, or one without pixels")
        if pixel_map := self.job.transform and self.job.transform.pixel_map:
            for info in images:
                if misfit := pixel_map.misfit(info.plane_shape):
                    raise ImageError(misfit)
        references, note = None, ""
        if self.job.scoring is not None and self.job.noise is None:
            try:
                references = list(map(self.job.described, self.reference.images))
            except CounterpartError as error:
                if self.job.transform is None:
                    raise
                note = str(error)
        whole = Layout(images, references, note, self.source.related)
        layout = cut(self.job, whole, budget, not self.job.writes_images or self.target.streams)
        if not layout.blocks:
            return layout
        if budget.shares_files and self.mould is not None:
            return dataclasses.replace(layout, is_moulded=True)
        return dataclasses.replace(layout, packed=self._packed(layout))

    @unlocked_cached_property
    def mould(self) -> Mould | None:
        job = self.job
        if not job.writes_images or job.makes_new_images or is_remote(job.output):
            return None
        return self.source.mould(job.output_format)

    def draft(self, staging: Staging) -> Draft:
        if self.mould is None:
            raise ImageError(CHANGED)
        return Draft(staging, self.mould)

    def _packed(self, layout: Layout) -> dict[int, int]:
        """Only blocks that are made of whole chunks can be compressed by themselves."""
        packed = {}
        for image, (info, block) in enumerate(zip(layout.images, layout.blocks or (), strict=True)):
            if self.job.keeps_hdf5 and (codec := self.source.codec(image)):
                sides = zip(block, codec.chunk, info.shape, strict=True)
                if all(step % chunk == 0 or step == length for step, chunk, length in sides):
                    packed[image] = min(2 * codec.stored_bytes, info.nbytes)
        return packed


class Workspace(ABC):
    def __init__(self, files: Files, layout: Layout) -> None:
        self.files = files
        self.job = files.job
        self.layout = layout

    @abstractmethod
    def read(self, role: Role, image: int, region: Region) -> Array: ...

    @abstractmethod
    def store(self, role: Role, image: int, region: Region, pixels: Array) -> None: ...

    @abstractmethod
    def finished(self, role: Role) -> Sequence[Pixels]:
        """The outputs or masks of all the input's images."""

    def write_output(self, path: str) -> list[str]:
        """Make the output at a new local path; return what it could not keep."""
        files, images = self.files, self.finished("output")
        if self.job.makes_new_images:
            return write_plain(path, files.made_infos("output"), images, self.job.output_format)
        return files.source.write(path, images, self.job.output_format)


class MemoryWorkspace(Workspace):
    """Each image is one block."""

    def __init__(self, files: Files, layout: Layout) -> None:
        super().__init__(files, layout)
        self._arrays: dict[tuple[Role, int], Array] = {}

    def read(self, role: Role, image: int, region: Region) -> Array:
        if (role, image) not in self._arrays:
            self._arrays[role, image] = self.files.read(role, image, region)
        return self._arrays[role, image]

    def store(self, role: Role, image: int, region: Region, pixels: Array) -> None:
        self._arrays[role, image] = pixels

    def finished(self, role: Role) -> Sequence[Pixels]:
        return [self._arrays[role, image] for image in range(len(self.layout.images))]


class StagedWorkspace(Workspace):
    def __init__(self, files: Files, layout: Layout, staging: Staging) -> None:
        super().__init__(files, layout)
        self._staging = staging

    def read(self, role: Role, image: int, region: Region) -> Array:
        if role == "output" or (role, image) in self.layout.copies:
            return self._array(role, image)[region]
        return self.files.read(role, image, region)

    def store(self, role: Role, image: int, region: Region, pixels: Array) -> None:
        self._array(role, image)[region] = pixels

    def finished(self, role: Role) -> Sequence[Pixels]:
        images = range(len(self.layout.images))
        self._require([(role, image) for image in images])
        return [self._array(role, image) for image in images]

    def _require(self, arrays: list[tuple[Role, int]]) -> None:
        """zarr fills a missing chunk with zeros, in silence."""
        copies = [copied for copied in self.layout.copies if copied[0] == "input"]
        if not all(self._is_complete(*array) for array in arrays + copies):
            self._staging.discard()
            raise ImageError(self._staging.DELETED)

    def _array(self, role: Role, image: int) -> Any:
        if role != "output" or image not in self.layout.packed:
            return self._staging.array(role, image)
        codec, blocks = self.files.source.codec(image), self.layout.blocks
        if codec is None or blocks is None:
            raise ImageError(CHANGED)
        folder = self._staging.packed_folder(image)
        return PackedBlocks(folder, self.layout.images[image], blocks[image], codec)

    def _is_complete(self, role: Role, image: int) -> bool:
        array = self._array(role, image)
        is_packed = isinstance(array, PackedBlocks)
        return array.is_complete() if is_packed else self._staging.is_complete(role, image)


class MouldedWorkspace(StagedWorkspace):
    """The output's blocks go straight into its file."""

    def read(self, role: Role, image: int, region: Region) -> Array:
        if role == "output":
            return self.files.draft(self._staging).read(image, region)
        return super().read(role, image, region)

    def store(self, role: Role, image: int, region: Region, pixels: Array) -> None:
        if role == "output":
            self.files.draft(self._staging).write(image, region, pixels)
        else:
            super().store(role, image, region, pixels)

    def write_output(self, path: str) -> list[str]:
        self._require([])
        self.files.draft(self._staging).complete(path)
        return list(self.files.source.warnings)
