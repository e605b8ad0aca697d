"""Read and write regions of an uncompressed array, touching only the rows that they cross."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spbatch.core.planes import Region, shape_of, within
from spbatch.core.tiles import Array
from spbatch.formats.files import Gunzipped, InputFile, LocalFile, OutputFile, byte_view
from spbatch.formats.source import Pixels
from spbatch.formats.views import raw_blocks


@dataclass(frozen=True, slots=True)
class RawArray:
    """An array that lies in a file in C order. `dtype` has the file's byte order."""

    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def read(self, file: InputFile, region: Region) -> Array:
        """The region, in the machine's byte order."""
        wide = self._widened(region, file.read_ahead)
        block = np.empty(shape_of(wide), self.dtype)
        starts, run = self._runs(wide)
        file.read_runs(starts, run, byte_view(block))
        if wide != region:
            block = block[within(region, wide)]
        return block.astype(self.dtype.newbyteorder("="), copy=False)

    def write(self, output: OutputFile, region: Region, block: Array) -> None:
        memory = byte_view(np.ascontiguousarray(block, self.dtype))
        output.write_runs(*self._runs(region), memory)

    def fill(
        self,
        output: OutputFile,
        pixels: Pixels,
        plane_axes: Sequence[int],
        observer: Callable[[Array], None] | None = None,
    ) -> None:
        """Write the whole array, a block at a time."""
        for region in raw_blocks(pixels, (1,) * len(self.shape), plane_axes):
            block = np.asarray(pixels[region])
            self.write(output, region, block)
            if observer:
                observer(block)

    def _widened(self, region: Region, cheap_bytes: int) -> Region:
        """`region` with its last axes whole, as far as that is cheaper than separate reads."""
        spans, size = list(region), self.dtype.itemsize
        for axis in range(len(spans) - 1, 0, -1):
            size *= self.shape[axis]
            if size > cheap_bytes:
                break
            spans[axis] = slice(0, self.shape[axis])
        return tuple(spans)

    def _runs(self, region: Region) -> tuple[Sequence[int], int]:
        """Where each contiguous piece of `region` starts, and the length that they share."""
        axis, stride = len(region) - 1, self.dtype.itemsize
        while axis and region[axis].stop - region[axis].start == self.shape[axis]:
            stride *= self.shape[axis]
            axis -= 1
        run = (region[axis].stop - region[axis].start) * stride
        starts = [self.offset + region[axis].start * stride]
        for outer in range(axis - 1, -1, -1):
            stride *= self.shape[outer + 1]
            steps = range(region[outer].start * stride, region[outer].stop * stride, stride)
            starts = [step + start for step in steps for start in starts]
        return starts, run


@dataclass(frozen=True)
class RawMould:
    """The mould of a file that is one raw array, with bytes around it that stay as they are."""

    original: InputFile
    array: RawArray

    def write(self, output: OutputFile, image: int, region: Region, pixels: Array) -> None:
        self.array.write(output, region, pixels)

    def read(self, written: InputFile, image: int, region: Region) -> Array:
        return self.array.read(written, region)

    def complete(self, output: OutputFile) -> None:
        output.fill_around(self.original, [(self.array.offset, self.array.end)])


def raw_chunks(file: InputFile, shape: tuple[int, ...], axes: str) -> tuple[int, ...] | None:
    """The least that a read of raw data fetches: a pixel from a disk, a row from elsewhere."""
    if isinstance(file, Gunzipped):
        return None
    first_whole = len(shape) if isinstance(file, LocalFile) else axes.index("X")
    return (1,) * first_whole + shape[first_whole:]
