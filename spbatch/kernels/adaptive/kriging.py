"""Predict every patch of a picture from its known samples, as the patches most like it suggest.

A patch's matches are taken as draws from a Gaussian, and the prediction is that Gaussian's mean,
given the nearest known samples. Nothing here may be reassociated or fused, so that a pixel rounds
alike wherever it lies and on any processor.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spbatch.kernels.adaptive.matching import (
    HALF,
    MOST_MATCHES,
    PATCH,
    PLACES,
    SEARCH,
    SIDE,
    choose,
    compare,
)
from spbatch.kernels.compiler import borrowing_kernel
from spbatch.kernels.simd import Memory, Value, Variable, loop, staged

Floats = NDArray[np.float32]

SIGHT = 8
"""Known samples lie up to this far from the middle of a patch."""
MARGIN = SEARCH + SIGHT
SAMPLES_AT_ONCE = 16
SIGHTING = np.dtype([("offset", np.int64), ("in_patch", np.int32), ("distance", np.float32)])
"""A place to look for a known sample: how far it is from a patch's corner in the picture, its index
in the patch or -1, and the square of its distance from the middle."""

_LANES = 8
_ZERO, _ONE, _TINY = np.float32(0), np.float32(1), np.float32(1e-12)
_TAPER = np.array([0.038, 0.309, 0.691, 0.962, 0.962, 0.691, 0.309, 0.038], np.float32)
_FAIRNESS = np.float32(0.05)
"""This much of the matches' mean distance is added to each, so that none counts for all."""
_LEVEL, _SLACK, _SLACK_WITH_DISTANCE = np.array([0.5, 0.01, 0.012], np.float32)
"""As shares of the matches' variance: how far the patch's level may be from theirs, and how far a
known sample may be missed."""
_HEARING = np.float32(8)
"""Misses count half at this squared distance from the middle."""


class Totals(NamedTuple):
    """Weighted sums over the four patches that cover each pixel."""

    predictions: Floats
    misses: Floats
    weights: Floats


class Room(NamedTuple):
    """Space for the work on one patch."""

    distances: Floats
    keys: NDArray[np.int32]
    matches: NDArray[np.int64]
    shares: Floats
    seen: NDArray[Any]
    draws: Floats
    covariance: Floats
    vectors: Floats
    patch: Floats

    @classmethod
    def made(cls, channels: int, samples: int) -> "Room":
        shapes = (MOST_MATCHES, samples), (samples, samples), (3, samples), (channels, PATCH, PATCH)
        return cls(
            np.empty((3, PLACES), np.float32),
            np.empty(PLACES, np.int32),
            np.empty(PLACES, np.int64),
            np.empty(MOST_MATCHES, np.float32),
            np.empty(samples, SIGHTING),
            *(np.empty(shape, np.float32) for shape in shapes),
        )


@staged()
def _add_scaled(target: Memory, source: Memory, factor: Value, size: Value) -> None:
    with loop(0, size, SAMPLES_AT_ONCE) as x:
        total = (target + x).load(SAMPLES_AT_ONCE) + (source + x).load(SAMPLES_AT_ONCE) * factor
        (target + x).store(total)


@staged()
def _covariance(draws: Memory, shares: Memory, count: Value, size: Value, matrix: Memory) -> None:
    with loop(0, size, 4) as top, loop(0, size, SAMPLES_AT_ONCE) as left:
        rows = [Variable(draws.load(SAMPLES_AT_ONCE).like(0.0)) for _ in range(4)]
        with loop(0, count) as index:
            draw = draws + index * size
            weighted = (draw + left).load(SAMPLES_AT_ONCE) * shares[index]
            for row, total in enumerate(rows):
                total.value += weighted * draw[top + row]
        for row, total in enumerate(rows):
            (matrix + ((top + row) * size + left)).store(total.value)


@staged()
def _mix(
    picture: Memory, pitch: Value, corners: Memory, shares: Memory, count: Value, patch: Memory
) -> None:
    rows = [Variable(picture.load(PATCH).like(0.0)) for _ in range(PATCH)]
    with loop(0, count) as index:
        for y, row in enumerate(rows):
            row.value += (picture + (corners[index] + pitch * y)).load(PATCH) * shares[index]
    for y, row in enumerate(rows):
        (patch + y * PATCH).store(row.value)


@borrowing_kernel
def _match(corner: int, pitch: int, room: Room) -> int:
    """Give `room` the corners of the patch's matches, and their shares of the Gaussian."""
    distances, matches, shares = room.distances[2], room.matches, room.shares
    for place in range(PLACES):
        distances[place] = room.distances[0, place] + room.distances[1, place]
    count, total = choose(distances, room.keys, matches), _ZERO
    for k in range(count):
        down, across = divmod(matches[k], SIDE)
        shares[k] = distances[matches[k]]
        matches[k] = corner + (down - SEARCH) * pitch + across - SEARCH
        total += shares[k]
    floor, total = _FAIRNESS * total / np.float32(count) + _TINY, _ZERO
    for k in range(count):
        shares[k] = _ONE / (shares[k] + floor)
        total += shares[k]
    for k in range(count):
        shares[k] /= total
    return count


@borrowing_kernel
def _observe(samples: Floats, corner: int, count: int, size: int, room: Room) -> None:
    """At the known samples: each match less the mean of all, and the patch's own less that mean."""
    draws, surprise, width = room.draws, room.vectors[0], len(room.seen)
    for t in range(width):
        offset = room.seen[t].offset if t < size else 0
        own, surprise[t] = samples[corner + offset], 0
        for k in range(count):
            draws[k, t] = own - samples[np.uint64(room.matches[k] + offset)] if t < size else 0
    for k in range(count):
        _add_scaled(surprise, draws[k], room.shares[k], width)
    for k in range(count):
        for t in range(width):
            draws[k, t] = surprise[t] - draws[k, t]


@borrowing_kernel
def _invert(matrix: Floats, size: int) -> None:
    """In place, after Gauss and Jordan. A covariance needs no choice of pivots."""
    for pivot in range(size):
        row = matrix[pivot]
        gain = _ONE / row[pivot]
        for column in range(len(row)):
            row[column] *= gain
        row[pivot] = _ONE + gain  # so that the pivot's column becomes the inverse's, and not zeros
        for other in range(size):
            if other != pivot:
                _add_scaled(matrix[other], row, -matrix[other, pivot], len(row))
        row[pivot] = gain


@borrowing_kernel
def _condition(count: int, size: int, room: Room) -> np.float32:
    """Move the shares, so that the mixed matches pass through the known samples; give their level.

    The last of the `vectors` becomes each sample less what the others alone would predict.
    """
    matrix, width = room.covariance, len(room.seen)
    surprise, pull, misses = room.vectors[0], room.vectors[1], room.vectors[2]
    _covariance(room.draws, room.shares, count, width, matrix)
    variance = _TINY
    for t in range(size):
        variance += matrix[t, t] / np.float32(size)
    gain = _ONE / variance
    for t in range(size):
        for u in range(width):
            matrix[t, u] = matrix[t, u] * gain + (_LEVEL if u < size else _ZERO)
        matrix[t, t] += _SLACK + _SLACK_WITH_DISTANCE * room.seen[t].distance
    _invert(matrix, size)

    pull[:] = 0
    for t in range(size):
        _add_scaled(pull, matrix[t], surprise[t], width)
    level, drift = _ZERO, _ZERO
    for t in range(size):
        level += _LEVEL * pull[t]
        misses[t] = pull[t] / matrix[t, t]
    moves = room.distances[2]
    for k in range(count):
        moves[k] = 0
        for t in range(size):
            moves[k] += room.draws[k, t] * pull[t]
        drift += moves[k] * room.shares[k]  # zero but for rounding, which the gain would magnify
    for k in range(count):
        room.shares[k] += (moves[k] - drift) * gain * room.shares[k]
    return level


@borrowing_kernel
def predict(
    picture: Floats,
    known: NDArray[np.bool_],
    guide: Floats,
    says: Floats,
    spiral: NDArray[Any],
    room: Room,
    totals: Totals,
) -> None:
    """Add to the `totals` a patch for every fourth row and column inside a frame of `MARGIN`.

    Patches are matched on the `guide`. A known sample is predicted from the others alone. A
    patch's weight falls with how far those predictions miss.
    """
    channels, height, pitch = picture.shape
    samples, is_known = picture.reshape(-1), known.reshape(-1)
    patch, misses = room.patch.reshape(-1), room.vectors[2]
    for y in range(MARGIN - HALF, height - MARGIN, HALF):
        compare(guide, says, y * pitch + MARGIN - HALF, pitch, room.distances[1])
        for turn, x in enumerate(range(MARGIN - HALF, pitch - MARGIN, HALF)):
            corner, size = y * pitch + x, 0
            compare(guide, says, corner + HALF, pitch, room.distances[turn % 2])
            count = _match(corner, pitch, room)
            for index in range(len(spiral)):
                room.seen[size] = spiral[index]
                size += is_known[np.uint64(corner + spiral[index].offset)]
                if size == len(room.seen):
                    break
            _observe(samples, corner, count, size, room)
            level = _condition(count, size, room)
            for channel in range(channels):
                _mix(picture[channel], pitch, room.matches, room.shares, count, room.patch[channel])

            squares, heard = _TINY, _TINY
            for t in range(size):
                sighting = room.seen[t]
                say = _ONE / (_HEARING + sighting.distance)
                squares, heard = squares + say * misses[t] * misses[t], heard + say
                if sighting.in_patch >= 0:
                    patch[sighting.in_patch] = samples[corner + sighting.offset] - misses[t] - level
            miss = np.sqrt(squares / heard)
            for i in range(PATCH):
                for j in range(PATCH):
                    weight, place = _TAPER[i] * _TAPER[j] / miss, (y + i, np.uint64(x + j))
                    totals.weights[place] += weight
                    totals.misses[place] += weight * miss
                    for channel in range(channels):
                        predicted = room.patch[channel, i, j] + level
                        totals.predictions[channel][place] += weight * predicted
