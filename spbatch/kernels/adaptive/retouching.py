"""Find the few suspects of a lightly damaged picture, and describe each to a network.

Arrays are (channel, row, column), in a frame of `RADIUS` whose role is `MISSING`. A suspect is a
row of channel, row and column. Missing values are NaN.
"""

import numpy as np
from numpy.typing import NDArray

from spbatch.kernels.adaptive.inpainting import AT_END, Roles
from spbatch.kernels.compiler import inline, kernel

Floats = NDArray[np.float32]
Places = NDArray[np.int64]

RADIUS = 4
STATES = 36
_MOST_ALIKE = 4
"""With more of its 8 neighbours at its end of the range, a pixel is part of a clipped area."""
_ZERO, _TINY, _HALF, _ONE, _TWO, _TEN = np.array([0, 1e-15, 0.5, 1, 2, 10], np.float32)
_NEAR_END, _FAINT, _TYPICAL_CONTRAST = np.array([0.05, 0.003, 0.02], np.float32)
_LARGEST_DETAIL = np.float32(8)


def lone_suspects(roles: Roles) -> Places:
    """The pixels at a noisy end that too few neighbours vouch for."""
    is_lone = np.zeros(roles.shape, bool)
    for plane, marks in zip(roles, is_lone, strict=True):
        _mark_lone(plane, marks)
    return np.stack(np.unravel_index(np.flatnonzero(is_lone), roles.shape), axis=1)


@kernel
def _mark_lone(roles: Roles, is_lone: NDArray[np.bool_]) -> None:
    for y in range(1, len(roles) - 1):
        a, b, c, marks = roles[y - 1], roles[y], roles[y + 1], is_lone[y, 1:]
        for x in range(b.size - 2):
            own = b[x + 1]
            alike = np.uint8(b[x] == own) + np.uint8(b[x + 2] == own)
            for step in range(3):
                alike += np.uint8(a[x + step] == own) + np.uint8(c[x + step] == own)
            marks[x] = ((own == AT_END) | (own == -AT_END)) & (np.uint8(alike) <= _MOST_ALIKE)


@kernel
def medians_around(values: Floats, suspects: Places) -> Floats:
    """For each suspect, the median of the neighbours that it has; without any, its own value."""
    medians, ranked = np.empty(len(suspects), np.float32), np.empty(9, np.float32)
    for index, (channel, y, x) in enumerate(suspects):
        count, ranked[0] = 0, values[channel, y, x]
        for step in range(9):
            value = values[channel, y + step // 3 - 1, x + step % 3 - 1]
            if step != 4 and value == value:
                place = count
                while place and ranked[place - 1] > value:
                    ranked[place], place = ranked[place - 1], place - 1
                ranked[place], count = value, count + 1
        medians[index] = (ranked[max(count - 1, 0) // 2] + ranked[count // 2]) * _HALF
    return medians


@inline
def _cross_mean(plane: Floats, y: int, x: int) -> np.float32:
    total, count = _ZERO, _ZERO
    for value in (plane[y - 1, x], plane[y + 1, x], plane[y, x - 1], plane[y, x + 1]):
        if value == value:
            total, count = total + value, count + _ONE
    return total / count if count else plane[y, x]


@kernel
def retoucher_inputs(
    draft: Floats, roles: Roles, suspects: Places, values: Floats, radius: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """For each suspect: its state, the details around it, their zero, and their unit.

    The details are a square of the `draft` in each channel, from the suspect's own on. Their unit
    is the local contrast, with the sign that makes the suspect a bright one.
    """
    channels, side = len(draft), 2 * radius + 1
    states = np.zeros((len(suspects), STATES), np.float32)
    details = np.zeros((len(suspects), channels * side * side - 1), np.float32)
    zeros, units = np.empty(len(suspects), np.float32), np.empty(len(suspects), np.float32)
    for index, (channel, y, x) in enumerate(suspects):
        state, detail, role = states[index], details[index], roles[channel, y, x]
        filled, contrast = 0, _ZERO
        for turn in range(channels):
            plane = draft[(channel + turn) % channels]
            zero = _cross_mean(plane, y, x)
            if turn == 0:
                zeros[index] = zero
            else:
                state[turn - 1] = roles[(channel + turn) % channels, y, x] != 0
            for down in range(-radius, radius + 1):
                for across in range(-radius, radius + 1):
                    step = plane[y + down, x + across] - zero
                    if turn or down or across:
                        detail[filled] = step if step == step else _ZERO
                        if max(abs(down), abs(across)) <= 2:
                            contrast += abs(detail[filled])
                        filled += 1
        contrast = contrast / np.float32(24 * channels) + _TINY
        units[index] = contrast if role > 0 else -contrast
        gain = _HALF / units[index]
        for place in range(filled):
            detail[place] = min(max(detail[place] * gain, -_LARGEST_DETAIL), _LARGEST_DETAIL)

        height = abs(values[index] - zeros[index])
        state[2], state[3] = (channel - 1) * (channels > 1), channel == 1
        state[4] = _TWO * height - _ONE
        state[5] = _TWO * height / (height + _NEAR_END) - _ONE
        state[6] = _TWO * height / (height + _TWO * contrast) - _ONE
        state[7] = _TWO * height / (height + _TEN * contrast) - _ONE
        state[8] = _TWO * contrast / (contrast + _TYPICAL_CONTRAST) - _ONE
        state[9] = _TWO * contrast / (contrast + _FAINT) - _ONE
        filled, far = 11, _ZERO
        for down in range(-RADIUS, RADIUS + 1):
            for across in range(-RADIUS, RADIUS + 1):
                is_alike = np.float32(roles[channel, y + down, x + across] == role)
                if max(abs(down), abs(across)) <= 2:
                    state[filled], filled = is_alike, filled + 1
                else:
                    far += is_alike
        state[10] = _TWO * far / (far + _TWO)
    return states, details, zeros, units
