"""The loops around the adaptive scheme's networks: a first fill, and the networks' inputs.

Planes are float32, and their edges repeat. Nothing here may be reassociated or fused, since a pixel
must round alike wherever it lies in a row.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spbatch.kernels.compiler import inline, kernel

Plane = NDArray[np.float32]
Roles = NDArray[np.int8]

# A pixel's role. Suspects are signed by their end of the range: negative is dark.
TRUSTED = 0
IN_BAND = 1
AT_END = 2
MISSING = 3

_SIXTEENTH, _QUARTER, _HALF, _ONE, _FOUR = np.array([0.0625, 0.25, 0.5, 1, 4], np.float32)
_BANDS_PER_RANGE = np.float32(10)
_LARGEST_DETAIL = np.float32(6)
_TYPICAL_CONTRAST = np.float32(0.02)


@kernel
def blur(plane: Plane, step: int) -> Plane:
    """Filter by [1, 2, 1] / 4 along both axes, with `step` pixels between the taps."""
    height, width = plane.shape
    result = np.empty_like(plane)
    padded = np.empty(width + 2 * step, np.float32)
    centre, right = padded[step:], padded[2 * step :]
    for y in range(height):
        above, row, below = plane[max(y - step, 0)], plane[y], plane[min(y + step, height - 1)]
        for x in range(width):
            centre[x] = (above[x] + below[x]) * _QUARTER + row[x] * _HALF
        for x in range(step):
            padded[x], centre[width + x] = centre[0], centre[width - 1]
        out = result[y]
        for x in range(width):
            out[x] = (padded[x] + right[x]) * _QUARTER + centre[x] * _HALF
    return result


@kernel
def laplacian(plane: Plane, result: Plane) -> None:
    """Four times each pixel, less its four neighbours."""
    height, width = plane.shape
    padded = np.empty(width + 2, np.float32)
    centre, right = padded[1:], padded[2:]
    for y in range(height):
        above, row, below = plane[max(y - 1, 0)], plane[y], plane[min(y + 1, height - 1)]
        for x in range(width):
            centre[x] = row[x]
        padded[0], centre[width] = row[0], row[width - 1]
        out = result[y]
        for x in range(width):
            out[x] = _FOUR * centre[x] - ((above[x] + below[x]) + (padded[x] + right[x]))


@kernel
def relax(plane: Plane, trust: Plane, tension: np.float32, rates: Plane) -> None:
    """Step down the energy of a thin plate under tension, in place, as far as trust is lacking."""
    slope, bend = np.empty_like(plane), np.empty_like(plane)
    for rate in rates:
        laplacian(plane, slope)
        laplacian(slope, bend)
        for y in range(plane.shape[0]):
            for x in range(plane.shape[1]):
                plane[y, x] -= rate * (_ONE - trust[y, x]) * (bend[y, x] + tension * slope[y, x])


@inline
def _suspicion(role: Any) -> Any:
    """-1 for a dark suspect, 1 for a bright one, and 0 for other pixels."""
    return np.float32(0 if role == MISSING else min(max(role, -1), 1))


@kernel
def detector_inputs(values: Plane, roles: Roles, middle: np.float32) -> Plane:
    """Six channels a pixel, all zero where it is missing. `middle` is the middle of the range."""
    inputs = np.empty((*values.shape, 6), np.float32)
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            role, level = roles[y, x], values[y, x] - middle
            side, trusted = _suspicion(role), np.float32(role == TRUSTED)
            depth = (_HALF - abs(level)) * _BANDS_PER_RANGE
            inputs[y, x, 0] = side
            inputs[y, x, 1] = abs(side)
            inputs[y, x, 2] = trusted
            inputs[y, x, 3] = trusted * (level + level)
            inputs[y, x, 4] = np.float32(abs(role) == AT_END)
            inputs[y, x, 5] = np.float32(abs(role) == IN_BAND) * (depth + depth - _ONE)
    return inputs


@inline
def _limited(detail: Any) -> Any:
    return min(max(detail, -_LARGEST_DETAIL), _LARGEST_DETAIL)


@kernel
def restorer_inputs(
    values: Plane,
    roles: Roles,
    middle: np.float32,
    trust: Plane,
    fill: Plane,
    mean: Plane,
    contrast: Plane,
    slope: Plane,
    bend: Plane,
) -> tuple[Plane, Plane]:
    """Eight channels a pixel, and apart the two that are linear in the fill.

    Differences are in units of the local contrast, so that faint data is restored as well as any.
    """
    inputs = np.empty((*values.shape, 8), np.float32)
    detail = np.empty((*values.shape, 2), np.float32)
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            gain = _ONE / contrast[y, x]
            misfit = (values[y, x] - fill[y, x]) * gain
            fit = abs(_suspicion(roles[y, x])) / (abs(misfit) + _ONE)
            coarse = _limited((fill[y, x] - mean[y, x]) * gain * _HALF)
            fine = _limited(slope[y, x] * gain * _QUARTER)
            detail[y, x, 0], detail[y, x, 1] = coarse, fine
            inputs[y, x, 0], inputs[y, x, 1] = coarse, fine
            inputs[y, x, 2] = _limited(bend[y, x] * gain * _SIXTEENTH) * trust[y, x]
            inputs[y, x, 3] = trust[y, x] - _HALF
            inputs[y, x, 4] = fit
            inputs[y, x, 5] = misfit * fit * fit * _FOUR
            inputs[y, x, 6] = _ONE / (_ONE + _TYPICAL_CONTRAST * gain) - _HALF
            inputs[y, x, 7] = mean[y, x] - middle
    return inputs, detail
