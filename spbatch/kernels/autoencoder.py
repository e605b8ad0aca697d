"""Full-batch gradient descent on a three-layer autoencoder, without touching its weight matrices.

With the patterns as the rows of X, the network is H = sigmoid(X W1 + b1), Y = sigmoid(H W2 + b2),
and the loss is half the sum of (Y - X)^2. Two facts make an epoch cheap:

- A step adds X.T @ S to W1, for some S, and so (X @ X.T + 1) @ S to the hidden layer's input.
  That input is trained in the encoder's place.
- A step adds H.T @ S to W2, and the rows of H keep close to a small subspace. So W2 is held as
  `basis.T @ decoder`, where `basis` has orthonormal rows and grows when H leaves their span.
  Row 0 of `decoder` is b2: its row of `basis` is zero, and its coordinate is always 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from spbatch.kernels.compiler import inline, kernel
from spbatch.kernels.products import Matrix, matrix, multiply, multiply_rows, square_rows

_ALLOWED_ERROR = 0.08
_ALLOWED_SHARE = 0.8
_ONE = np.float32(1)
_LOGIT_LIMIT = np.float32(20)  # keeps squared slopes clear of subnormal numbers, which are slow
_MINUS_LOG2_E = np.float32(-1 / math.log(2))
_ROUNDER = np.float32(3 << 22)  # adding it leaves the nearest integer in the low bits
# The polynomial through 2^x at the Chebyshev nodes of [-0.5, 0.5]: within 2e-7.
_EXP2 = tuple(
    np.polynomial.Chebyshev.interpolate(np.exp2, 5, (-0.5, 0.5))
    .convert(kind=np.polynomial.Polynomial)
    .coef[:0:-1]
    .astype(np.float32)
)


class Weights(NamedTuple):
    """Where training starts: W1 is `encoder`, and W2 is `basis.T @ decoder`. Padding is zero."""

    encoder: Matrix
    basis: Matrix
    decoder: Matrix
    hidden: int


class _Network(NamedTuple):
    """The state of one block's training."""

    gram: Matrix  # pattern x pattern: X @ X.T + 1, times minus the learning rate
    drive: Matrix  # pattern x hidden: X W1 + b1
    hidden: Matrix  # pattern x hidden: H
    blame: Matrix  # pattern x hidden: the loss's gradient in `drive`
    basis: Matrix  # direction x hidden
    decoder: Matrix  # direction x pixel
    coordinates: Matrix  # pattern x direction: H in the basis
    steps: Matrix  # direction x pattern: the same, times minus the learning rate
    outputs: Matrix  # pattern x pixel: the output layer's input, then the loss's gradient in it
    spare: Matrix  # pattern x direction
    squares: Matrix  # pattern x pattern
    errors: Matrix  # 3 x pixel: Y - X summed over the patterns, its least and its greatest so far


def train(
    patterns: Matrix, pixels: int, weights: Weights, epochs: int, rate: float, shifts: int
) -> tuple[Matrix, float]:
    """Train a fresh network on each block of `patterns` (block, pattern, pixel), a `matrix`.

    Returns the mean reconstruction of the middle one of every `shifts` patterns (block, pixel),
    and the largest `_overshoot` of any block. The padding of `patterns` is overwritten.
    """
    count = patterns.shape[1]
    directions = min(1 + weights.hidden, len(weights.basis) + count * epochs)
    network = _Network(
        gram=matrix(count, count),
        drive=matrix(count, weights.hidden),
        hidden=matrix(count, weights.hidden),
        blame=matrix(count, weights.hidden),
        basis=matrix(directions, weights.hidden),
        decoder=matrix(directions, pixels),
        coordinates=matrix(count, directions),
        steps=matrix(directions, count),
        outputs=matrix(count, pixels),
        spare=matrix(count, directions),
        squares=matrix(count, count),
        errors=matrix(3, pixels),
    )
    results = np.zeros((len(patterns), pixels), np.float32)
    # What a step loses by a squared distance d from the basis is of the order of rate * d.
    tolerance = max(TOL / (rate * epochs * count), 1e-6)
    step = np.float32(-min(rate, 1e30))
    overshoot = _train_blocks(patterns, weights, network, epochs, step, tolerance, shifts, results)
    return results, overshoot


TOL = 1e-3


@intrinsic
def _fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType()] * 3)
        fused = cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.f32")
        return builder.call(fused, values)

    return types.float32(types.float32, types.float32, types.float32), emit


@intrinsic
def _scaled(_: Any, value: Any, rounded: Any) -> Any:
    """`value` times 2 to the integer in the low bits of `rounded`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits, power = (builder.bitcast(value, ir.IntType(32)) for value in values)
        return builder.bitcast(
            builder.add(bits, builder.shl(power, power.type(23))), ir.FloatType()
        )

    return types.float32(types.float32, types.float32), emit


@kernel
def _sigmoid(x: Any) -> Any:
    """Unlike one built on `math.exp`, this vectorises, and is the same on every platform."""
    x = x if x > -_LOGIT_LIMIT else -_LOGIT_LIMIT
    x = x if x < _LOGIT_LIMIT else _LOGIT_LIMIT
    rounded = _fma(x, _MINUS_LOG2_E, _ROUNDER)
    fraction = _fma(x, _MINUS_LOG2_E, _ROUNDER - rounded)
    power = _fma(_fma(_EXP2[0], fraction, _EXP2[1]), fraction, _EXP2[2])
    power = _fma(_fma(_fma(power, fraction, _EXP2[3]), fraction, _EXP2[4]), fraction, _ONE)
    return _ONE / (_ONE + _scaled(power, rounded))


@kernel
def _train_blocks(
    patterns: Matrix,
    weights: Weights,
    network: _Network,
    epochs: int,
    step: np.float32,
    tolerance: float,
    shifts: int,
    results: Matrix,
) -> float:
    count, pixels = patterns.shape[1], results.shape[1]
    share = np.float32(shifts / count)
    worst = 0.0
    for block in range(len(patterns)):
        targets = patterns[block]
        rank = _start(network, targets, pixels, weights, step)
        for epoch in range(epochs + 1):
            rank = _forward(network, rank, tolerance if epoch < epochs else math.inf)
            if epoch == epochs:
                for pattern in range(shifts // 2, count, shifts):
                    for x in range(pixels):
                        results[block, x] += share * _sigmoid(network.outputs[pattern, x])
            _compare(network.outputs, targets, network.errors)
            if epoch < epochs:
                _backward(network, rank, step)
        worst = max(worst, _overshoot(network.errors, targets, pixels))
    return worst


@inline
def _start(network: _Network, targets: Matrix, pixels: int, weights: Weights, step: Any) -> int:
    """Put the starting weights in place, and return the number of directions in use."""
    gram, count, rank = network.gram, len(targets), len(weights.basis)
    targets[:, pixels:] = 0
    multiply_rows(gram, targets, targets, np.intp(0))
    for row in range(count):
        for column in range(count):
            gram[row, column] = step * (gram[row, column] + _ONE)
    multiply(network.drive, targets, weights.encoder[:pixels], np.bool_(False))
    # Padding takes no part: its hidden neurons are silent, and its outputs are already right.
    network.drive[:, weights.hidden :] = -np.inf
    targets[:, pixels:] = 0.5
    for row in range(rank):
        for x in range(network.basis.shape[1]):
            network.basis[row, x] = weights.basis[row, x]
        for x in range(network.decoder.shape[1]):
            network.decoder[row, x] = weights.decoder[row, x] if x < pixels else 0
    network.errors[:] = 0
    return rank


@inline
def _forward(network: _Network, rank: int, tolerance: float) -> int:
    """Compute the output layer's input, and return the rank that the hidden layer now needs."""
    drive, hidden, coordinates = network.drive, network.hidden, network.coordinates
    for row in range(len(hidden)):
        for x in range(hidden.shape[1]):
            hidden[row, x] = _sigmoid(drive[row, x])
    multiply_rows(coordinates, hidden, network.basis[:rank], np.intp(1))
    square_rows(network.squares, hidden)
    for row in range(len(hidden)):
        distance = np.float64(network.squares[row, row])
        for direction in range(1, rank):
            distance -= np.float64(coordinates[row, direction]) ** 2
        if distance > tolerance and rank < len(network.basis):
            rank += _add_direction(network, rank, row, tolerance)
        coordinates[row, 0] = 1
    multiply(network.outputs, coordinates, network.decoder[:rank], np.bool_(False))
    return rank


@inline
def _add_direction(network: _Network, rank: int, row: int, tolerance: float) -> bool:
    """Add to the basis what it lacks of one hidden vector, unless that was a rounding error."""
    basis, new, spare = network.basis[:rank], network.basis[rank : rank + 1], network.spare
    for x in range(new.shape[1]):
        new[0, x] = network.hidden[row, x]
    for _ in range(2):  # in float32, one round of Gram-Schmidt leaves too much
        multiply_rows(spare, new, basis, np.intp(0))
        for direction in range(rank):
            spare[0, direction] = -spare[0, direction]
        multiply(new, spare, basis, np.bool_(True))
    square_rows(spare, new)
    needed = spare[0, 0] > tolerance
    if needed:
        scale = _ONE / np.sqrt(spare[0, 0])
        for x in range(new.shape[1]):
            new[0, x] *= scale
        network.decoder[rank] = 0
        multiply_rows(network.coordinates, network.hidden, network.basis[: rank + 1], rank)
    return needed


@inline
def _compare(outputs: Matrix, targets: Matrix, errors: Matrix) -> None:
    """Turn the output layer's input into the loss's gradient in it, and record the errors."""
    total, least, greatest = errors[0], errors[1], errors[2]
    total[:] = 0
    for row in range(len(outputs)):
        for x in range(outputs.shape[1]):
            output = _sigmoid(outputs[row, x])
            error = output - targets[row, x]
            outputs[row, x] = error * _fma(-output, output, output)
            total[x] += error
    for x in range(len(total)):
        least[x] = min(least[x], total[x])
        greatest[x] = max(greatest[x], total[x])


@inline
def _backward(network: _Network, rank: int, step: Any) -> None:
    """Take one step down the gradient, in both layers."""
    hidden, blame, decoder = network.hidden, network.blame, network.decoder[:rank]
    multiply_rows(network.spare, network.outputs, decoder, np.intp(0))
    multiply(blame, network.spare, network.basis[:rank], np.bool_(False))
    for row in range(len(hidden)):
        for x in range(hidden.shape[1]):
            blame[row, x] *= _fma(-hidden[row, x], hidden[row, x], hidden[row, x])
        for direction in range(rank):
            network.steps[direction, row] = step * network.coordinates[row, direction]
    multiply(network.drive, network.gram, blame, np.bool_(True))
    multiply(decoder, network.steps, network.outputs, np.bool_(True))


@inline
def _overshoot(errors: Matrix, targets: Matrix, pixels: int) -> float:
    """How badly training diverged, where 1 is the most that is acceptable.

    Stable training nears each target from one side, however slowly. So only the pixels that ever
    passed theirs count: this is the root mean square of their last errors over what is allowed.
    """
    count = len(targets)
    total = 0.0
    for x in range(pixels):
        if errors[1, x] < 0 < errors[2, x]:
            target = 0.0
            for row in range(count):
                target += targets[row, x] / count
            error = errors[0, x] / count
            # A dark target is lost to black, or a bright one to white, by a small error.
            room = target if error < 0 else 1 - target
            total += (error / min(_ALLOWED_ERROR, _ALLOWED_SHARE * room + 1e-4)) ** 2
    return math.sqrt(total / pixels)
