"""Impulse noise from a counter-based generator: a pixel's fate depends on its position alone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spbatch.kernels.compiler import inline, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inline
def _mix(state: Any) -> Any:
    """The output function of SplitMix64."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@inline
def _uniform(bits: Any) -> Any:
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@kernel
def corrupt(
    pixels: NDArray[Any],
    first: int,
    plane_width: int,
    keys: NDArray[np.uint64],
    density: float,
    ends: NDArray[Any],
    width: float,
) -> None:
    """Move pixels, in place, to less than `width` from one of the two `ends`.

    `first` is the position of `pixels[0, 0]` in its plane, counted row by row.
    """
    stream = _mix(_mix(keys[0] + _GOLDEN) ^ keys[1])
    for y in range(pixels.shape[0]):
        for x in range(pixels.shape[1]):
            fate = _mix(stream + np.uint64(first + y * plane_width + x) * _GOLDEN)
            offset = pixels.dtype.type(_uniform(_mix(fate + _GOLDEN)) * width)
            impulse = ends[1] - offset if fate & np.uint64(1) else ends[0] + offset
            pixels[y, x] = impulse if _uniform(fate) < density else pixels[y, x]
