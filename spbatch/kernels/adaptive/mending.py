"""The inputs of the networks that look for impulses of any value, and mend them.

Pictures are float32 from 0 to 1, as (channel, row, column), and their edges repeat. Nothing here
may be reassociated or fused, since a pixel must round alike wherever it lies in a row.
"""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from spbatch.kernels.compiler import kernel
from spbatch.kernels.simd import VECTOR_BYTES, Memory, Value, cover, staged

Floats = NDArray[np.float32]

SPOTTER_CHANNELS, STATE_CHANNELS, DETAIL_CHANNELS = 6, 8, 3
"""How many inputs each channel of the picture gives."""

_LANES = min(VECTOR_BYTES // 4, 8)
_SMALL_STEP, _AT_END, _LARGEST_DETAIL, _TYPICAL_CONTRAST = 0.06, 0.499, 6, 0.02
_SUREST, _STEP, _ONE, _HALF, _SIXTH = np.array([20, -1 / 64, 1, 1 / 2, 1 / 6], np.float32)


def _least(a: Value, b: Value) -> Value:
    return (a < b).choose(a, b)


def _most(a: Value, b: Value) -> Value:
    return (a > b).choose(a, b)


def _middle(a: Value, b: Value, c: Value) -> Value:
    return _most(_least(a, b), _least(_most(a, b), c))


def _size(step: Value) -> Value:
    return _most(step, step * -1)


def _squashed(step: Value) -> Value:
    return step * 2 / (_size(step) + _SMALL_STEP)


def _limited(detail: Value) -> Value:
    return _least(_most(detail, detail.like(-_LARGEST_DETAIL)), detail.like(_LARGEST_DETAIL))


def _store_interleaved(target: Memory, stride: Value, features: list[Value]) -> None:
    """Give each lane's features to one pixel. Pixels are `stride` apart."""
    builder, lanes, count = stride.builder, features[0].lanes, len(features)
    # Zip the first half of the features with the second until one vector holds them all.
    slots = 1 << (count - 1).bit_length()
    vectors = [feature.ir for feature in features] + [features[0].ir] * (slots - count)
    while (half := len(vectors) // 2) > 0:
        width = vectors[0].type.count
        zipped = _picks([side * width + lane for lane in range(width) for side in (0, 1)])
        pairs = zip(vectors[:half], vectors[half:], strict=True)
        vectors = [builder.shuffle_vector(a, b, zipped) for a, b in pairs]
    for lane in range(lanes):
        own = _picks(list(range(lane * slots, lane * slots + count)))
        (target + stride * lane).store(stride.wrap(builder.shuffle_vector(*vectors * 2, own)))


def _picks(lanes: list[int]) -> Any:
    return ir.VectorType(ir.IntType(32), len(lanes))(lanes)


@staged()
def _spotter_row(framed: Memory, width: Value, inputs: Memory, stride: Value) -> None:
    def visit(x: Value, lanes: int) -> None:
        rows = [
            [(framed + (width + 2) * y + x + i).load(lanes) for i in range(3)] for y in range(3)
        ]
        value = rows[1][1]
        median = _middle(
            reduce(_most, (reduce(_least, row) for row in rows)),
            _middle(*(_middle(*row) for row in rows)),
            reduce(_least, (reduce(_most, row) for row in rows)),
        )
        # The three smallest distances to the neighbours.
        first = second = third = value.like(1)
        for other in (*rows[0], rows[1][0], rows[1][2], *rows[2]):
            step = _size(other - value)
            first, second, third = (
                _least(first, step),
                _middle(first, second, step),
                _middle(second, third, step),
            )
        level = value - 0.5
        features = [
            level * 4,
            (value - median) * 4,
            _squashed(value - median),
            _squashed(first + second) - 1,
            _squashed(third) - 1,
            (_size(level) > _AT_END).choose(value.like(2), 0),
        ]
        _store_interleaved(inputs + x * stride, stride, features)

    cover(_LANES, width, visit)


@kernel
def spotter_inputs(framed: Floats, top: int, bottom: int) -> Floats:
    """How each pixel of these rows stands among its neighbours. `framed` has a margin of 1."""
    width, stride = framed.shape[2] - 2, len(framed) * SPOTTER_CHANNELS
    inputs = np.empty((bottom - top, width, stride), np.float32)
    for y in range(top, bottom):
        for channel in range(len(framed)):
            own = inputs[y - top, 0, channel * SPOTTER_CHANNELS :]
            _spotter_row(framed[channel, y], width, own, stride)
    return inputs


@staged()
def _mender_row(
    rows: list[Memory], width: Value, states: Memory, details: Memory, channels: Value
) -> None:
    def visit(x: Value, lanes: int) -> None:
        value, trust, fill, mean, contrast, slope, bend = ((row + x).load(lanes) for row in rows)
        one = value.like(1)
        gain = one / contrast
        misfit = (value - fill) * gain
        fit = one / (_size(misfit) + 1)
        coarse, fine = _limited((fill - mean) * gain * 0.5), _limited(slope * gain * 0.25)
        state = [
            coarse,
            fine,
            _limited(bend * gain * 0.0625) * trust,
            trust * 2 - 1,
            fit - 0.5,
            misfit * fit * fit * 4,
            one * 2 / (gain * _TYPICAL_CONTRAST + 1) - 1,
            mean * 2 - 1,
        ]
        for target, features in (
            (states, state),
            (details, [coarse, fine, _limited(misfit * 0.0625)]),
        ):
            stride = channels * len(features)
            _store_interleaved(target + x * stride, stride, features)

    cover(_LANES, width, visit)


@kernel
def mender_inputs(
    values: Floats,
    trust: Floats,
    fill: Floats,
    mean: Floats,
    contrast: Floats,
    slope: Floats,
    bend: Floats,
    top: int,
    bottom: int,
) -> tuple[Floats, Floats]:
    """The state of each pixel of these rows, and apart the details that are linear in the picture.

    Differences are in units of the local contrast, which is one plane for all channels.
    """
    channels, width = len(values), values.shape[2]
    states = np.empty((bottom - top, width, channels * STATE_CHANNELS), np.float32)
    details = np.empty((bottom - top, width, channels * DETAIL_CHANNELS), np.float32)
    for y in range(top, bottom):
        for c in range(channels):
            at = c, y
            rows = values[at], trust[at], fill[at], mean[at], contrast[y], slope[at], bend[at]
            state = states[y - top, 0, c * STATE_CHANNELS :]
            _mender_row(rows, width, state, details[y - top, 0, c * DETAIL_CHANNELS :], channels)
    return states, details


@staged()
def _refiner_row(
    rows: list[Memory], constants: Memory, width: Value, states: Memory, details: Memory
) -> None:
    def visit(x: Value, lanes: int) -> None:
        value, trust, picture, mean, contrast, slope, bend, predicted, miss, others = (
            (row + x).load(lanes) for row in rows
        )
        one = value.like(1)
        gain = one / contrast
        misfit, step = (value - picture) * gain, (predicted - picture) * gain
        fit, surprise = one / (_size(misfit) + 1), (value - predicted) / (miss + contrast * 0.05)
        coarse, fine = _limited((picture - mean) * gain * 0.5), _limited(slope * gain * 0.25)
        proposal, error = _limited(step * (one - trust) * 6), _limited(step * trust * 2)
        state = [
            fine,
            _limited(bend * gain * 0.0625) * trust,
            trust * 2 - 1,
            fit - 0.5,
            misfit * fit * fit * 4,
            one * 2 / (gain * _TYPICAL_CONTRAST + 1) - 1,
            mean * 2 - 1,
            proposal,
            surprise * 3 / (_size(surprise) + 3),
            miss * 4 / (miss + contrast) - 1.5,
            _limited(others * gain * 0.25),
            *(one * constants[index] for index in range(3)),
        ]
        for target, features in ((states, state), (details, [coarse, fine, proposal, error])):
            stride = x.like(len(features))
            _store_interleaved(target + x * stride, stride, features)

    cover(_LANES, width, visit)


@kernel
def refiner_inputs(
    planes: Floats, constants: Floats, top: int, bottom: int
) -> tuple[Floats, Floats]:
    """As `mender_inputs`, from the ten `planes` of one channel and three `constants`."""
    width = planes.shape[2]
    states = np.empty((bottom - top, width, 14), np.float32)
    details = np.empty((bottom - top, width, 4), np.float32)
    for y in range(top, bottom):
        p = planes[:, y]
        rows = p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7], p[8], p[9]
        _refiner_row(rows, constants, width, states[y - top], details[y - top])
    return states, details


@kernel
def blend(values: Floats, odds: Floats, guesses: Floats) -> None:
    """Turn log `odds` into chances, and move the `guesses` that far towards the `values`."""
    for index in range(len(values)):
        # exp(-odds) as a 64th power, because a library's exponential differs between processors.
        step = min(max(odds[index], -_SUREST), _SUREST) * _STEP
        power = _ONE + step * (_ONE + step * (_HALF + step * _SIXTH))
        for _ in range(6):
            power *= power
        odds[index] = _ONE / (_ONE + power)
        guesses[index] += odds[index] * (values[index] - guesses[index])
