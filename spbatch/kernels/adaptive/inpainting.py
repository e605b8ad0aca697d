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

_SIXTEENTH, _EIGHTH, _QUARTER, _HALF, _ONE, _FOUR = 1 / np.array([16, 8, 4, 2, 1, 0.25], np.float32)
_BANDS_PER_RANGE = np.float32(10)
_LARGEST_DETAIL = np.float32(6)
_TYPICAL_CONTRAST = np.float32(0.02)


@kernel
def blur(plane: Plane, down: int, across: int) -> Plane:
    """Filter by [1, 2, 1] / 4 along both axes, with taps this far apart; 0 leaves an axis be."""
    height, width = plane.shape
    result = np.empty_like(plane)
    padded = np.empty(width + 2 * across, np.float32)
    centre, right = padded[across:], padded[2 * across :]
    for y in range(height):
        above, row, below = plane[max(y - down, 0)], plane[y], plane[min(y + down, height - 1)]
        for x in range(width):
            centre[x] = (above[x] + below[x]) * _QUARTER + row[x] * _HALF
        for x in range(across):
            padded[x], centre[width + x] = centre[0], centre[width - 1]
        out = result[y]
        for x in range(width):
            out[x] = (padded[x] + right[x]) * _QUARTER + centre[x] * _HALF
    return result


def smoothed(plane: Plane, steps: tuple[int, ...], down: int = 1, across: int = 1) -> Plane:
    """One blur after another, which together reach the sum of their `steps`."""
    for step in steps:
        plane = blur(plane, step * down, step * across)
    return plane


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


@kernel
def relax_together(
    planes: Plane, trust: Plane, tension: np.float32, rates: Plane, freedom: np.float32
) -> None:
    """As `relax`, for channels that should bend as the trusted ones at the same pixel do.

    `freedom` is how much channels bend by themselves, as a share of the variance that they share.
    """
    channels, height, width = planes.shape
    slopes, forces = np.empty_like(planes), np.empty_like(planes)
    shared, weight = np.empty(width, np.float32), np.empty(width, np.float32)
    for rate in rates:
        for channel in range(channels):
            laplacian(planes[channel], slopes[channel])
            laplacian(slopes[channel], forces[channel])
        for y in range(height):
            shared[:], weight[:] = 0, freedom
            for channel in range(channels):
                force, slope, trusted = forces[channel, y], slopes[channel, y], trust[channel, y]
                for x in range(width):
                    force[x] += tension * slope[x]
                    shared[x] += trusted[x] * force[x]
                    weight[x] += trusted[x]
            for channel in range(channels):
                row, force, trusted = planes[channel, y], forces[channel, y], trust[channel, y]
                for x in range(width):
                    row[x] -= rate * (_ONE - trusted[x]) * (force[x] - shared[x] / weight[x])


@inline
def _is_suspect(role: Any) -> Any:
    return np.float32((role != TRUSTED) & (role != MISSING))


@inline
def _limited(detail: Any) -> Any:
    return min(max(detail, -_LARGEST_DETAIL), _LARGEST_DETAIL)


@kernel
def detector_inputs(
    values: Plane,
    roles: Roles,
    middle: np.float32,
    sides: Plane,
    near: Plane,
    far: Plane,
    along_row: Plane,
    along_column: Plane,
    trusted_share: Plane,
    trusted_level: Plane,
) -> tuple[Plane, Plane]:
    """Four channels that tell a pixel's own state, and eight that tell its surroundings."""
    pixels = np.empty((*values.shape, 4), np.float32)
    around = np.empty((*values.shape, 8), np.float32)
    for y in range(values.shape[0]):
        for x in range(values.shape[1]):
            role, side, level = roles[y, x], sides[y, x], values[y, x] - middle
            trusted, in_band = np.float32(role == TRUSTED), np.float32(abs(role) == IN_BAND)
            pixels[y, x, 0] = side
            pixels[y, x, 1] = trusted
            pixels[y, x, 2] = trusted * (level + level)
            pixels[y, x, 3] = in_band * (_HALF + (_HALF - abs(level)) * _BANDS_PER_RANGE)
            around[y, x, 0] = near[y, x] + near[y, x]
            around[y, x, 1] = far[y, x] / (abs(far[y, x]) * _HALF + _EIGHTH)
            around[y, x, 2] = (along_row[y, x] - far[y, x]) * _FOUR
            around[y, x, 3] = (along_column[y, x] - far[y, x]) * _FOUR
            around[y, x, 4] = _ONE - _EIGHTH / (trusted_share[y, x] + _SIXTEENTH)
            around[y, x, 5] = trusted_level[y, x] * _FOUR
            around[y, x, 6] = in_band
            around[y, x, 7] = _is_suspect(role) - in_band
    return pixels, around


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
            fit = _is_suspect(roles[y, x]) / (abs(misfit) + _ONE)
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
