"""The mean over a square window."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spbatch.kernels.compiler import kernel


def box_mean(plane: NDArray[Any], window: int) -> NDArray[Any]:
    """Of a C-contiguous float plane whose edge pixels are repeated.

    Each sum is made afresh and in one order, so its bits do not depend on where the plane starts.
    """
    out = np.empty_like(plane)
    _box_mean(plane, window, np.empty(plane.shape[1] + window - 1, plane.dtype), out)
    return out


@kernel
def _box_mean(plane: NDArray[Any], window: int, columns: NDArray[Any], out: NDArray[Any]) -> None:
    height, width = plane.shape
    radius, area = window // 2, plane.dtype.type(window * window)
    inner = columns[radius:]
    for y in range(height):
        sums = out[y]
        for x in range(width):
            inner[x] = sums[x] = 0
        for down in range(y - radius, y + radius + 1):
            row = plane[min(max(down, 0), height - 1)]
            for x in range(width):
                inner[x] += row[x]
        for x in range(radius):
            columns[x], inner[width + x] = inner[0], inner[width - 1]
        for across in range(window):
            shifted = columns[across:]
            for x in range(width):
                sums[x] += shifted[x]
        for x in range(width):
            sums[x] /= area
