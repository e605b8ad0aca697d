"""The SSIM of every window of two images, in units of `1 / one`.

Images are flat, with rows `stride` apart, and `out[y, x]` is for the window that starts at row y,
column x. Columns of `out` beyond the last window are filled with numbers of no meaning, so that a
row can be a whole number of vectors.

The kernels work on the sum s and the difference d of the two images. That takes four window sums
where the usual form takes five, and gives exactly 1 where the images are equal:

    SSIM = (mean(s)^2 - mean(d)^2 + 2 C1) / (mean(s)^2 + mean(d)^2 + 2 C1)
         * (var(s) - var(d) + 2 C2) / (var(s) + var(d) + 2 C2)
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spbatch.kernels.arithmetic import at
from spbatch.kernels.compiler import inline, kernel

SIDE = 7
# In units of the range. The fourth power of this is still a float64.
_FARTHEST = 1e60


@inline
def _similarity(s: Any, d: Any, s_spread: Any, d_spread: Any, stabilisers: Any, one: int) -> Any:
    level, spread = s * s + stabilisers[0], s_spread + stabilisers[1]
    above = (level - d * d) * (spread - d_spread)
    return np.int32(above / ((level + d * d) * (spread + d_spread)) * np.float32(one))


@inline
def _across(sums: Any, k: int, x: int) -> Any:
    left = sums[k, at(x)] + sums[k, at(x + 1)] + (sums[k, at(x + 2)] + sums[k, at(x + 3)])
    return sums.dtype.type(left + (sums[k, at(x + 4)] + sums[k, at(x + 5)] + sums[k, at(x + 6)]))


@kernel
def integer_ssim(
    first: NDArray[Any],
    second: NDArray[Any],
    stride: int,
    width: int,
    stabilisers: tuple[np.float32, np.float32],
    one: int,
    sums: NDArray[Any],
    squares: NDArray[Any],
    out: NDArray[np.int32],
) -> None:
    """Uniform 7 x 7 windows over `width` columns of pixels, from running sums down the columns.

    `sums` and `squares` are two rows of zeros each, in types that hold a window's sums exactly.
    `stabilisers` are in units of a window's sum, squared.
    """
    narrow, wide, area = sums.dtype.type, squares.dtype.type, SIDE * SIDE
    for y in range(out.shape[0] + SIDE - 1):
        entering, leaving, full = y * stride, max(y - SIDE, 0) * stride, y >= SIDE
        for x in range(width):
            a, b = np.int32(first[at(entering + x)]), np.int32(second[at(entering + x)])
            old_a = np.int32(first[at(leaving + x)] * full)
            old_b = np.int32(second[at(leaving + x)] * full)
            s, d, old_s, old_d = a + b, a - b, old_a + old_b, old_a - old_b
            sums[0, x] += s - old_s
            sums[1, x] += d - old_d
            squares[0, x] += wide(np.int32(s - old_s)) * wide(np.int32(s + old_s))
            squares[1, x] += wide(np.int32(d - old_d)) * wide(np.int32(d + old_d))
        if y < SIDE - 1:
            continue
        for x in range(out.shape[1]):
            s_sum, d_sum = narrow(_across(sums, 0, x)), narrow(_across(sums, 1, x))
            s_spread = wide(area * _across(squares, 0, x) - wide(s_sum) * wide(s_sum))
            d_spread = wide(area * _across(squares, 1, x) - wide(d_sum) * wide(d_sum))
            out[at(y - SIDE + 1), x] = _similarity(
                np.float32(s_sum),
                np.float32(d_sum),
                np.float32(s_spread),
                np.float32(d_spread),
                stabilisers,
                one,
            )


@inline
def _bounded(value: float) -> float:
    """Also turns NaN into a number."""
    value = value if value < _FARTHEST else _FARTHEST
    return value if value > -_FARTHEST else -_FARTHEST


@kernel
def weighted_ssim(
    first: NDArray[np.float64],
    second: NDArray[np.float64],
    stride: int,
    width: int,
    stabilisers: tuple[float, float],
    one: int,
    weights: tuple[float, ...],
    low: float,
    scale: float,
    recent: NDArray[np.float64],
    means: NDArray[np.float64],
    out: NDArray[np.int32],
) -> None:
    """Windows with separable `weights`, on pixels taken as `(pixel - low) * scale`.

    Every window is added up afresh, in one order: running sums of floats would depend on where
    they began. `recent` has room for a window's rows of s and of d, and `means` for four rows.
    """
    side = len(weights)
    for y in range(out.shape[0] + side - 1):
        slot = at(y % side)
        for x in range(width):
            a = _bounded((first[at(y * stride + x)] - low) * scale)
            b = _bounded((second[at(y * stride + x)] - low) * scale)
            recent[0, slot, x], recent[1, slot, x] = a + b, a - b
        top = y - side + 1
        if top < 0:
            continue
        for k in range(2):
            for x in range(means.shape[1]):
                mean = square = -0.0
                for i in range(len(weights)):
                    value = recent[k, at((top + i) % side), x]
                    mean += weights[i] * value
                    square += weights[i] * value * value
                means[k, x], means[k + 2, x] = mean, square
        for x in range(out.shape[1]):
            s = d = s_square = d_square = -0.0
            for i in range(len(weights)):
                s += weights[i] * means[0, at(x + i)]
                d += weights[i] * means[1, at(x + i)]
                s_square += weights[i] * means[2, at(x + i)]
                d_square += weights[i] * means[3, at(x + i)]
            out[at(top), x] = _similarity(
                s + low * scale * 2,
                d,
                abs(s_square - s * s),
                abs(d_square - d * d),
                stabilisers,
                one,
            )
