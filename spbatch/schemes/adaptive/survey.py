"""Count the pixels near each end of the range, by how many such pixels surround them."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from spbatch.tiles import Array, Counts, Range, Tile

DEPTHS = (0, 0.02, 0.04, 0.102, 0.2, 0.3)
"""How far from an end each grade reaches. The band of interval noise has room for rounding."""
END, NARROW_ZONE, BAND, WIDE_ZONE = 0, 2, 3, 5
TOP = 2 * len(DEPTHS)
"""The grade of the bright end. Grade `TOP - g` mirrors grade `g`."""
INVALID, INFINITE = TOP + 1, TOP + 2

RADIUS = 4
NEIGHBOURS = 80
CROWDS = np.array([0, *range(1, NEIGHBOURS, 4)])
"""The least number of neighbours within the zone, for each row of a table."""

_BAND_PIXELS = 2**18
_PAIR_ROWS = 16


class Kind(IntEnum):
    """What a pixel is, seen from one end of the range."""

    END = 0
    NEAR_END = 1
    REST_OF_BAND = 2
    NEAR_BAND = 3
    MIDTONE = 4
    OTHER_BAND = 5


_FIRST_GRADES = (END, END + 1, END + 2, BAND + 1, BAND + 2, TOP - BAND)
_TABLES = (2, 2, len(CROWDS), 2, len(Kind))


class Survey(NamedTuple):
    tables: Counts
    """Pixels by end (dark, bright), zone (narrow, wide), crowd, touching the zone, and kind."""
    infinite: int
    pairs: int
    """A sample of the pairs of neighbours with neither at an end."""
    small_steps: int
    """Those that differ, but by no more than a pixel near an end does from the end."""
    large_steps: int

    @classmethod
    def unpacked(cls, counts: Counts) -> Survey:
        size = math.prod(_TABLES)
        return cls(counts[:size].reshape(_TABLES), *counts[size:].tolist())

    def packed(self) -> Counts:
        return np.append(self.tables, self[1:])


def take_survey(tile: Tile) -> Survey:
    """Count the core, band by band."""
    from spbatch.kernels.grades import tally

    rows, columns = tile.core
    counts = np.zeros((2, 2, len(CROWDS), 2, 16), np.int64)
    pairs = np.zeros(3, np.int64)
    step = max(_BAND_PIXELS // tile.pixels.shape[1], 4 * RADIUS)
    for top in range(rows.start, rows.stop, step):
        band = slice(top, min(top + step, rows.stop))
        grades = _framed_grades(tile, band, columns)
        for index, depth in enumerate((NARROW_ZONE, WIDE_ZONE)):
            for end, first in enumerate((0, TOP - depth)):
                zone = grades - np.uint8(first) <= depth
                tally(grades, zone.view(np.uint8), counts[end, index].ravel())
        pairs += _count_pairs(tile, band, grades[RADIUS:-RADIUS, RADIUS:])
    from_each_end = np.stack([counts[0, ..., : TOP + 1], counts[1, ..., TOP::-1]])
    tables = np.add.reduceat(from_each_end, _FIRST_GRADES, axis=-1)
    return Survey(tables, int(counts[0, 0, ..., INFINITE].sum()), *pairs.tolist())


def graded(tile: Tile, window: tuple[slice, slice]) -> Array:
    """The grade of each pixel of `window`."""
    from spbatch.kernels.grades import count_steps

    pixels = np.require(tile.pixels[window], requirements="CW")
    grades = np.empty(pixels.shape, np.uint8)
    count_steps(pixels, _steps(tile.data_range, pixels.dtype), grades)
    if tile.data_range[0] == tile.data_range[1]:
        grades[...] = TOP // 2
    if pixels.dtype.kind == "f":
        grades[np.isinf(pixels)] = INFINITE
    if tile.valid is not None:
        grades[~tile.valid[window]] = INVALID
    return grades


def _steps(data_range: Range, dtype: np.dtype[Any]) -> Array:
    """The largest value of each grade but the top one."""
    low, high = data_range
    if dtype.kind == "f":
        widths = np.multiply(DEPTHS, high) - np.multiply(DEPTHS, low)
        with np.errstate(over="ignore"):
            dark, bright = (low + widths).astype(dtype), (high - widths[::-1]).astype(dtype)
            return np.append(dark, np.nextafter(bright, -np.inf))
    low, high = math.ceil(low), math.floor(high)
    depths = [int(depth * (high - low)) for depth in DEPTHS]
    steps = [low + depth for depth in depths] + [high - depth - 1 for depth in reversed(depths)]
    limits = np.iinfo(dtype)
    return np.array([min(max(step, limits.min), limits.max) for step in steps], dtype)


def _framed_grades(tile: Tile, rows: slice, columns: slice) -> Array:
    """The grades of a rectangle and of `RADIUS` pixels around it, invalid beyond the plane."""
    (rows, above), (columns, left) = (
        (slice(max(span.start - RADIUS, 0), span.stop + RADIUS), max(RADIUS - span.start, 0))
        for span in (rows, columns)
    )
    grades = graded(tile, (rows, columns))
    shape = above + rows.stop - rows.start, left + columns.stop - columns.start
    framed = np.full(shape, INVALID, np.uint8)
    framed[above : above + grades.shape[0], left : left + grades.shape[1]] = grades
    return framed


def _count_pairs(tile: Tile, rows: slice, grades: Array) -> Counts:
    """`Survey.pairs` and its two parts, on every so many rows of the plane."""
    sample = slice(-(tile.origin[0] + rows.start) % _PAIR_ROWS, None, _PAIR_ROWS)
    columns = tile.core[1]
    pixels = tile.pixels[rows, columns.start : columns.stop + 1][sample]
    inner = grades[sample, : pixels.shape[1]] - np.uint8(1) < TOP - 1
    halves = np.where(inner, pixels, 0) / np.float64(2)  # whose differences cannot overflow
    steps = np.abs(np.diff(halves))[inner[:, 1:] & inner[:, :-1]]
    low, high = tile.data_range
    large = np.count_nonzero(steps > DEPTHS[1] * (high / 2 - low / 2))
    return np.array([steps.size, np.count_nonzero(steps) - large, large])
