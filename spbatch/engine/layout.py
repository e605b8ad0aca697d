"""The images of one input, and the pieces in which they are worked on."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from spbatch.core.planes import ImageInfo
from spbatch.engine.job import Job

Role = Literal["input", "reference", "output", "mask"]
Shape = tuple[int, ...]


@dataclass(frozen=True)
class Copy:
    """How an image without cheap random access is copied to zarr, once."""

    block: Shape
    chunks: Shape
    memory: int


@dataclass(frozen=True)
class Layout:
    """What the headers say of an input and its reference, and the pieces to work in."""

    images: Sequence[ImageInfo]
    references: Sequence[ImageInfo] | None
    score_note: str
    related: Sequence[str]
    blocks: Sequence[Shape] | None = None
    """The block shape of each image; None if one task does the whole input in memory."""
    copies: dict[tuple[Role, int], Copy] = field(default_factory=dict)
    memory: int = 0
    """For the whole input, or for one block."""
    write_memory: int = 0
    packed: dict[int, int] = field(default_factory=dict)
    """The images whose output is compressed block by block, and about the bytes that it takes."""
    is_moulded: bool = False
    """Whether each block is written straight to its place in the output file."""
    square_blocks: Sequence[Shape] | None = None
    """If the `blocks` are wide: those of a run with less memory, or of release 0.1.0."""

    def info(self, role: Role, image: int) -> ImageInfo:
        return (self.references if role == "reference" and self.references else self.images)[image]

    def block_count(self) -> int:
        pairs = zip(self.images, self.blocks or (), strict=False)
        return sum(grid_size(info.shape, block) for info, block in pairs)

    def staged(self, job: Job) -> Iterator[tuple[Role, int, ImageInfo, Shape]]:
        """The zarr arrays that the work in blocks needs, with their chunks."""
        for (role, image), copy in self.copies.items():
            yield role, image, self.info(role, image), copy.chunks
        for image, block in enumerate(self.blocks or ()):
            for role in made_roles(job):
                if role != "output" or not (self.is_moulded or image in self.packed):
                    yield role, image, made_info(job, role, self.images[image]), block


def made_roles(job: Job) -> list[Role]:
    if job.transform is None:
        return []
    return ["output", "mask"] if job.save_mask else ["output"]


def made_info(job: Job, role: Role, info: ImageInfo) -> ImageInfo:
    """What the job's output or mask looks like, for an input image."""
    output_dtype = job.transform.output_dtype if job.transform else None
    dtype = "uint8" if role == "mask" else output_dtype
    return info if dtype is None else ImageInfo(info.shape, np.dtype(dtype), info.axes)


def grid_size(shape: Shape, block: Shape) -> int:
    return math.prod(-(-length // step) for length, step in zip(shape, block, strict=True))


def staging_bytes(job: Job, layout: Layout) -> int:
    moulded = layout.is_moulded * sum(info.nbytes for info in layout.images)
    return (
        moulded
        + sum(layout.packed.values())
        + sum(
            grid_size(info.shape, chunks) * math.prod(chunks) * info.dtype.itemsize
            for _, _, info, chunks in layout.staged(job)
        )
    )
