"""Grade pixels by their place in the range, and count them by what surrounds them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spbatch.kernels.compiler import kernel

Bytes = NDArray[np.uint8]

_RADIUS = 4
_SIDE = 2 * _RADIUS + 1
_GRADE_BITS = 4
_EVERY_QUARTER = np.uint64(0x0001000100010001)


@kernel
def count_steps(pixels: NDArray[Any], steps: NDArray[Any], grades: Bytes) -> None:
    """Count the `steps` that each pixel is above."""
    for y in range(len(pixels)):
        values, counts = pixels[y], grades[y]
        for x in range(values.size):
            counts[x] = 0
        for step in steps:
            for x in range(values.size):
                counts[x] += np.uint8(values[x] > step)


@kernel
def quantise(pixels: NDArray[Any], gain: float, offset: float, levels: Bytes) -> None:
    """Map pixels linearly to bytes, clipping. NaN gives 0."""
    for y in range(len(pixels)):
        values, row = pixels[y], levels[y]
        for x in range(values.size):
            level = values[x] * gain + offset
            row[x] = np.int32(min(level, 255.0) if level > 0 else 0.0)


@kernel
def neighbour_extremes(levels: Bytes, lowest: Bytes, highest: Bytes) -> None:
    """The least and the greatest of the 8 neighbours of each pixel that is not on an edge."""
    for y in range(len(lowest)):
        a, b, c = levels[y], levels[y + 1], levels[y + 2]
        low, high = lowest[y], highest[y]
        for x in range(low.size):
            ring = a[x], a[x + 1], a[x + 2], b[x], b[x + 2], c[x], c[x + 1], c[x + 2]
            low[x], high[x] = min(ring), max(ring)


@kernel
def tally(grades: Bytes, zone: Bytes, counts: NDArray[np.int64]) -> None:
    """Add each pixel, but those within 4 of an edge, to a flat (crowd, touching, grade) table.

    `zone` is 1 or 0. `crowd` is a quarter, rounded up, of the zone's pixels among the 80 others in
    the 9 x 9 window. `touching` is 1 if the next pixel right or down is in the zone.
    """
    width = grades.shape[1] - 2 * _RADIUS
    columns = np.zeros(grades.shape[1], np.uint8)
    words = np.zeros(width // 4 + 1, np.uint64)
    cells = words.view(np.uint16)
    for y in range(len(grades)):
        entering = zone[y]
        for x in range(columns.size):
            columns[x] += entering[x]
        if y < _SIDE - 1:
            continue
        centre, below = zone[y - _RADIUS, _RADIUS:], zone[y - _RADIUS + 1, _RADIUS:]
        graded = grades[y - _RADIUS, _RADIUS:]
        for x in range(width):
            crowd = 3 - centre[x]
            for offset in range(_SIDE):
                crowd += columns[x + offset]
            touching = centre[x + 1] | below[x]
            cells[x] = (np.uint8(crowd) >> 2 << 1 | touching) << _GRADE_BITS | graded[x]
        # Most of a clean image is runs of one cell, whose increments would wait for each other.
        for word in range(width // 4):
            if words[word] == cells[4 * word] * _EVERY_QUARTER:
                counts[cells[4 * word]] += 4
            else:
                for x in range(4 * word, 4 * word + 4):
                    counts[cells[x]] += 1
        for x in range(width // 4 * 4, width):
            counts[cells[x]] += 1
        leaving = zone[y - _SIDE + 1]
        for x in range(columns.size):
            columns[x] -= leaving[x]


@kernel
def count_values(row: NDArray[Any], gain: float, offset: float, counts: NDArray[np.int64]) -> None:
    """Add each value to the bin `value * gain + offset`, or to the nearest. NaN goes to none."""
    top = len(counts) - 1.0
    for value in row:
        place = value * gain + offset
        if place == place:
            counts[np.uint64(min(max(place, 0.0), top))] += 1


@kernel
def compare_channels(
    first: NDArray[np.uint8], second: NDArray[np.uint8], band: int, counts: NDArray[np.int64]
) -> None:
    """Add to `counts` the small steps between nearby pixels that rise alike in both channels, and
    those that do not; the clear steps in either channel, and those of which the other has half or
    more; then the pixels within `band` of an end in both, and in just one.

    The planes have a margin of 3 at the right and the bottom. A step counts only between pixels
    that are outside the bands, and a pixel only if the next is, which leaves out deep colours.
    """
    height, width = first.shape[0] - 3, first.shape[1] - 3
    low, high = np.uint8(band), np.uint8(255 - band)
    for y in range(height):
        a, b = first[y], second[y]
        both = one = alike = unlike = clear = shared = np.int32(0)
        for x in range(width):
            in_a, in_b = (a[x] <= low) | (a[x] >= high), (b[x] <= low) | (b[x] >= high)
            lone = (min(a[x + 1], b[x + 1]) > low) & (max(a[x + 1], b[x + 1]) < high)
            both = np.int32(both + (lone & in_a & in_b))
            one = np.int32(one + (lone & (in_a ^ in_b)))
        for down, across in ((0, 1), (1, 0), (1, 1), (0, 2), (2, 0), (0, 3), (3, 0)):
            c, d = first[y + down, across:], second[y + down, across:]
            for x in range(width):
                least = min(min(a[x], b[x]), min(c[x], d[x]))
                most = max(max(a[x], b[x]), max(c[x], d[x]))
                size_a = np.uint8(max(a[x], c[x]) - min(a[x], c[x]))
                size_b = np.uint8(max(b[x], d[x]) - min(b[x], d[x]))
                smaller, larger = min(size_a, size_b), max(size_a, size_b)
                is_small = (least > low) & (most < high) & (larger < 26)
                in_both, is_clear = is_small & (smaller > 1), is_small & (larger > 3)
                agree = (a[x] < c[x]) == (b[x] < d[x])
                alike = np.int32(alike + (in_both & agree))
                unlike = np.int32(unlike + (in_both & ~agree))
                clear = np.int32(clear + is_clear)
                shared = np.int32(shared + (is_clear & agree & (larger <= np.uint8(2 * smaller))))
        counts[0] += alike
        counts[1] += unlike
        counts[2] += clear
        counts[3] += shared
        counts[4] += both
        counts[5] += one
