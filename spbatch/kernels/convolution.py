"""One layer of a convolutional network, on rings of rows with the channels last.

Vectors run across filters, never across pixels, and every sum is taken in one order. A pixel's bits
therefore do not depend on where it lies.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.typing import NDArray

from spbatch.kernels.compiler import kernel
from spbatch.kernels.simd import VECTOR_BYTES, Memory, Value, Variable, loop, staged

Floats = NDArray[np.float32]

_LANES = VECTOR_BYTES // 4
FILTERS_AT_ONCE = 2 * _LANES
PIXELS_AT_ONCE = 8 if VECTOR_BYTES == 64 else 6  # as many sums as stay in registers
MARGIN = 2
"""The columns of zeros on each side of a ring, which pad its rows."""


class Geometry(NamedTuple):
    """How a layer reads its source."""

    source_height: int
    width: int
    """Of the result."""
    stride: int
    padding: int
    spread: int
    """1, or 2 where a source pixel makes 2 x 2, each with its own filters."""


class _Walk(NamedTuple):
    """Counts and distances, in floats, for one row of results."""

    taps: Any
    run: Any
    step: Any
    filters: Any
    pixels: Any


def _multiply_add(a: Value, b: Value, c: Value) -> Value:
    signature = ir.FunctionType(a.ir.type, [a.ir.type] * 3)
    name = f"llvm.fmuladd.v{a.lanes}f32"
    function = cgutils.get_or_insert_function(a.builder.module, signature, name)
    return a.wrap(a.builder.call(function, [a.ir, b.ir, c.ir]))


@staged()
def _convolve_row(
    source: Memory,
    starts: Memory,
    weights: Memory,
    biases: Memory,
    slope: Value,
    walk: _Walk,
    out: Memory,
) -> None:
    """Each of `walk.taps` rows, from its place in `starts`, gives a pixel a run of floats."""
    halves = (0, _LANES)
    with (
        loop(0, walk.filters, FILTERS_AT_ONCE) as first,
        loop(0, walk.pixels, PIXELS_AT_ONCE) as x,
    ):
        sums = [
            [Variable((biases + first + half).load()) for half in halves]
            for _ in range(PIXELS_AT_ONCE)
        ]
        with loop(0, walk.taps) as tap:
            runs = [source + starts[tap] + (x + pixel) * walk.step for pixel in range(len(sums))]
            with loop(0, walk.run) as k:
                place = weights + (tap * walk.run + k) * walk.filters + first
                pair = [(place + half).load() for half in halves]
                for run, totals in zip(runs, sums, strict=True):
                    value = source.full(run[k])
                    for weight, total in zip(pair, totals, strict=True):
                        total.value = _multiply_add(value, weight, total.value)
        for pixel, totals in enumerate(sums):
            for half, total in zip(halves, totals, strict=True):
                result = (total.value < 0).choose(total.value * slope, total.value)
                (out + (x + pixel) * walk.filters + first + half).store(result)


@kernel
def convolve(
    source: Floats,
    weights: Floats,
    biases: Floats,
    slope: float,
    geometry: Geometry,
    times: Floats,
    plus: Floats,
    target: Floats,
    start: int,
    stop: int,
) -> None:
    """Compute the rows of `target` from `start` to `stop`.

    A ring holds row y at `y % len(ring)`, with room on the right for a last, partial group of
    pixels. `weights` is (row, run, filter). Negative sums are multiplied by `slope`. The rings
    `times` and `plus` are empty if the layer has none.
    """
    source_height, width, stride, padding, spread = geometry
    size = len(weights) // spread
    pitch, channels = source.shape[1] * source.shape[2], source.shape[2]
    left, length = MARGIN * target.shape[2], width * target.shape[2]
    starts = np.empty(size, np.int64)
    for y in range(start, stop):
        top = y // spread * stride - padding
        first, last = max(-top, 0), min(source_height - top, size)
        for tap in range(first, last):
            starts[tap - first] = (top + tap) % len(source) * pitch + (MARGIN - padding) * channels
        walk = _Walk(
            last - first, weights.shape[1], stride * channels, len(biases), width // spread
        )
        row = target[y % len(target)].ravel()[left:]
        filters = weights[first + y % spread :]
        _convolve_row(source, starts, filters, biases, np.float32(slope), walk, row)
        for index in range(length, row.size):
            row[index] = 0
        if len(times):
            factors = times[y % len(times)].ravel()[left:]
            for index in range(length):
                row[index] *= factors[index]
        if len(plus):
            terms = plus[y % len(plus)].ravel()[left:]
            for index in range(length):
                row[index] += terms[index]
