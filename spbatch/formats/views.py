"""Look at an image with other axes, and cut it into blocks, without reading all of it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from spbatch.core.planes import Region, shape_of
from spbatch.core.tiles import Array
from spbatch.formats.source import Pixels, Shaped

BLOCK_BYTES = 32 << 20
"""How much of an image a streaming writer holds at once."""
_BLOCK_SIDE = 2048


def whole(shape: Sequence[int]) -> Region:
    return tuple([slice(0, length) for length in shape])


def loaded(pixels: Pixels) -> Array:
    return np.asarray(pixels[whole(pixels.shape)])


def cells(region: Region, cell: Sequence[int]) -> Iterator[Region]:
    """The parts into which a grid from the origin cuts `region`."""
    return itertools.product(
        *[
            [
                slice(max(start, span.start), min(start + step, span.stop))
                for start in range(span.start // step * step, span.stop, step)
            ]
            for span, step in zip(region, cell, strict=True)
        ]
    )


def blocks(
    pixels: Shaped, unit: Sequence[int], plane_axes: Sequence[int], budget: int | None = None
) -> Iterator[Region]:
    """Large regions, made of whole `unit`s, that cover an image.

    They grow to a square first and by doubling, so that they line up with the chunks of a zarr
    array. They depend on nothing but the shape and type, so neither does the output.
    """
    shape = pixels.shape
    room = (budget or BLOCK_BYTES) // pixels.dtype.itemsize
    if math.prod(shape) <= room:
        return iter([whole(shape)])
    block = [min(step, length) for step, length in zip(unit, shape, strict=True)]
    across_first = list(reversed(plane_axes))
    limits = [(axis, min(_BLOCK_SIDE, shape[axis])) for axis in across_first]
    limits += [(axis, shape[axis]) for axis in (*across_first, *reversed(range(len(shape))))]
    for axis, limit in limits:
        while block[axis] < limit:
            longer = min(2 * block[axis], shape[axis])
            if math.prod(block) // block[axis] * longer > room:
                break
            block[axis] = longer
    return cells(whole(shape), block)


def raw_blocks(pixels: Pixels, unit: Sequence[int], plane_axes: Sequence[int]) -> Iterator[Region]:
    """`blocks` for an uncompressed output: whole rows, which write twice as fast, if they can."""
    return blocks(pixels, unit, () if _reads_rows(pixels) else plane_axes)


def _reads_rows(pixels: Pixels) -> bool:
    """Whether a few rows can be read without the whole chunks that they cross."""
    return isinstance(pixels, np.ndarray) or getattr(pixels, "reads_rows", False)


def slab_shape(shape: Sequence[int], axes: Sequence[int], room: int) -> list[int]:
    """`shape` cut along `axes`, first to last, until it has at most `room` values if it can."""
    slab = list(shape)
    for axis in axes:
        slab[axis] = max(1, min(shape[axis], room * shape[axis] // math.prod(slab)))
    return slab


def axis_groups(axes: str, letters: str) -> list[tuple[int, ...]]:
    """For `Rearranged`: where each of `letters` is among `axes`, or () if it is not."""
    return [(axes.rindex(letter),) if letter in axes else () for letter in letters]


class Rearranged:
    """An image with its axes reordered, merged, added or fixed.

    Each new axis is a group of old ones, in C order; an empty group is an axis of length 1.
    Old axes in no group are held at their position in `fixed`, or at 0.
    """

    def __init__(
        self,
        pixels: Pixels,
        groups: Sequence[tuple[int, ...]],
        fixed: Mapping[int, int] | None = None,
    ) -> None:
        self._pixels, self._groups, self._fixed = pixels, groups, fixed or {}
        self._lengths = [[pixels.shape[axis] for axis in group] for group in groups]
        self.shape = tuple([math.prod(lengths) for lengths in self._lengths])
        self.dtype: np.dtype[Any] = pixels.dtype
        self.reads_rows = _reads_rows(pixels)

    def __getitem__(self, region: Region) -> Array:
        starts = [self._fixed.get(axis, 0) for axis in range(len(self._pixels.shape))]
        key = [slice(start, start + 1) for start in starts]
        for axis, (group, span) in enumerate(zip(self._groups, region, strict=True)):
            if len(group) == 1:
                key[group[0]] = span
            elif span.stop - span.start > 1:
                layers = cells(region, (*self.shape[:axis], 1, *self.shape[axis + 1 :]))
                return np.concatenate([self[layer] for layer in layers], axis)
            elif group:
                index = np.unravel_index(span.start, self._lengths[axis])
                for old, position in zip(group, map(int, index), strict=True):
                    key[old] = slice(position, position + 1)
        order = [axis for group in self._groups for axis in group]
        order += [axis for axis in range(len(key)) if axis not in order]
        return np.asarray(self._pixels[tuple(key)]).transpose(order).reshape(shape_of(region))


def pages_of(
    pixels: Pixels, stack_axes: Sequence[int], groups: Sequence[tuple[int, ...]]
) -> Iterator[Pixels]:
    """Each page of a stack in turn, with the axes `groups`. Small pages are read many at once."""
    room = BLOCK_BYTES // pixels.dtype.itemsize
    slab = slab_shape(pixels.shape, stack_axes, room)
    for region in cells(whole(pixels.shape), slab):
        if math.prod(slab) > room:
            yield Rearranged(pixels, groups, {axis: region[axis].start for axis in stack_axes})
            continue
        held = np.asarray(pixels[region])
        for index in itertools.product(*[range(held.shape[axis]) for axis in stack_axes]):
            yield Rearranged(held, groups, dict(zip(stack_axes, index, strict=True)))
