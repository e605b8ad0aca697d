"""The mean over a square window."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spbatch.kernels.compiler import kernel
from spbatch.kernels.simd import Memory, Value, Variable, cover, loop, staged

Array = NDArray[Any]


def box_mean(plane: Array, window: int, out: Array) -> Array:
    """Of a C-contiguous float plane whose edge pixels are repeated, into another.

    Each sum is made afresh and in one order, so its bits do not depend on where the plane starts.
    """
    columns = np.empty(plane.shape[1] + window - 1, plane.dtype)
    _box_mean(plane, window, plane.dtype.type(window**2), columns, out)
    return out


@kernel
def _box_mean(plane: Array, window: int, area: Any, columns: Array, out: Array) -> None:
    height, width = plane.shape
    radius = window // 2
    for y in range(height):
        _sum_down(plane, y, height, width, radius, columns)
        for x in range(radius):
            columns[x], columns[radius + width + x] = columns[radius], columns[radius + width - 1]
        _mean_across(columns, width, window, area, out[y])


@staged()
def _sum_down(
    plane: Memory, y: Value, height: Value, width: Value, radius: Value, columns: Memory
) -> None:
    def visit(x: Value, lanes: int) -> None:
        def term(down: Value) -> Value:
            return (plane + (y + down).excess(radius).min(height - 1) * width + x).load(lanes)

        (columns + radius + x).store(_sum(term, radius * 2 + 1))

    cover(plane.lanes, width, visit)


@staged()
def _mean_across(columns: Memory, width: Value, window: Value, area: Value, out: Memory) -> None:
    def visit(x: Value, lanes: int) -> None:
        (out + x).store(_sum(lambda across: (columns + x + across).load(lanes), window) / area)

    cover(out.lanes, width, visit)


def _sum(term: Callable[[Value], Value], count: Value) -> Value:
    total = Variable(term(count.like(0)))
    with loop(1, count) as index:
        total.value += term(index)
    return total.value
