"""What the engine may ask of an input, whatever its format."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from spbatch.core.planes import ImageInfo, Region
from spbatch.core.tiles import Array
from spbatch.formats.files import InputFile, OutputFile


class Shaped(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...


class Pixels(Shaped, Protocol):
    """An image to write: a NumPy array, or one larger than memory that is read by slices."""

    def __getitem__(self, key: Any, /) -> Any: ...


class ChunkCodec(Protocol):
    """How a source's own format compresses an image, a chunk at a time."""

    @property
    def chunk(self) -> tuple[int, ...]: ...

    @property
    def stored_bytes(self) -> int:
        """What all the chunks of the input take."""

    def encoded(self, part: Array) -> Any:
        """A chunk's bytes. `part` is less than a chunk at the edge of the image."""

    def decoded(self, data: Any) -> Array: ...


@runtime_checkable
class PackedPixels(Pixels, Protocol):
    """An image to write that a source's `codec` has already compressed."""

    def packed_chunk(self, cell: Region) -> Any:
        """The bytes of the chunk that holds a region."""


class Mould(Protocol):
    """An output in which each pixel has its place, so that tasks can write their own regions."""

    def write(self, output: OutputFile, image: int, region: Region, pixels: Array) -> None: ...

    def read(self, written: InputFile, image: int, region: Region) -> Array: ...

    def complete(self, output: OutputFile) -> None:
        """Once all pixels are in, make it what `Source.write` would have. This may be repeated."""


@dataclass(frozen=True)
class Target:
    """How a source will be written."""

    suffix: str | None
    """The output's extension, dot included; None where it keeps the input's name."""
    streams: bool
    """Whether the writer works in bounded memory. If not, it holds each image whole."""


class Source(ABC):
    """An open input: one file, or one zarr store. Opening reads headers and no pixels.

    Whatever is wrong with the input raises `ImageError`, with the cause in plain words; the
    caller adds the input's name. A fault of the destination (a full disk) raises `OSError`.
    """

    images: Sequence[ImageInfo]
    """The images to clean. Pyramid levels, labels, masks and thumbnails are `write`'s affair."""
    related: Sequence[str] = ()
    """The other files of a multi-file image, whose pixels share its intensity range."""
    sidecars: Sequence[str] = ()
    """Files beside the input, without which its output cannot be read. They are copied."""

    warnings: Sequence[str] = ()
    """Notes on how the input was read, whatever format it is written in."""

    threads = 1
    """How many threads `write` may use to compress."""

    @abstractmethod
    def read(self, image: int, region: Region) -> Array:
        """Decode a region, given as one slice with explicit bounds for each axis."""

    @abstractmethod
    def target(self, output_format: str) -> Target:
        """Say how `write` would store this source, or raise `ImageError` if it cannot."""

    @abstractmethod
    def write(self, path: str, images: Sequence[Pixels], output_format: str) -> list[str]:
        """Write a copy with other pixels to a new local `path`; return what could not be kept."""

    def codec(self, image: int) -> ChunkCodec | None:
        """If there is one, `write` takes `PackedPixels` for the image, in the same format."""
        return None

    def mould(self, output_format: str) -> Mould | None:
        """If there is one, the output can be made without `write`."""
        return None

    def close(self) -> None:  # noqa: B027 (a source need not hold anything open)
        """Release the input."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
