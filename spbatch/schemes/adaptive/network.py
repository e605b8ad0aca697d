"""Run a trained network down a plane, strip by strip, keeping only the rows still to be read."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from importlib import resources

import numpy as np

from spbatch.kernels.convolution import (
    FILTERS_AT_ONCE,
    MARGIN,
    PIXELS_AT_ONCE,
    Geometry,
    convolve,
)
from spbatch.schemes.adaptive.layers import Architecture, Layer
from spbatch.tiles import Array

_STRIP = 16
_SLOPES = {"none": 1.0, "relu": 0.0, "abs": -1.0}
_NO_RING = np.empty((0, 0, 0), np.float32)


class Network:
    """An architecture with its weights."""

    def __init__(self, architecture: Architecture, arrays: Mapping[str, Array]) -> None:
        self._layers = architecture.layers
        self._nodes = architecture.nodes()
        self._input_count = len(architecture.inputs)
        keys = (f"{architecture.name}.{index}" for index in range(len(self._layers)))
        self._parameters = [
            _packed(layer, arrays[f"{key}.weights"], arrays[f"{key}.biases"])
            for layer, key in zip(self._layers, keys, strict=True)
        ]

    def run(self, shape: tuple[int, int], inputs: Callable[[slice], Sequence[Array]]) -> Array:
        """The result's planes. `inputs` gives any rows of the inputs, with the channels last.

        Both sides of `shape` are multiples of `ALIGNMENT`.
        """
        height, width = shape
        rings = [
            _zeros(
                min((_STRIP + node.reach) // node.scale + MARGIN, height // node.scale),
                width // node.scale + 2 * MARGIN + 2 * PIXELS_AT_ONCE,
                node.channels if node.source is None else _whole_vectors(node.channels),
            )
            for node in self._nodes
        ]
        result = np.empty((self._nodes[-1].channels // 4, height, width), np.float32)
        done = [0] * len(rings)
        for bottom in range(_STRIP, height + _STRIP, _STRIP):
            due = [min(bottom + node.reach, height) // node.scale for node in self._nodes]
            for index, rows in enumerate(inputs(slice(done[0], due[0]))):
                places = np.arange(done[0], due[0]) % len(rings[index])
                rings[index][places, MARGIN : MARGIN + width] = rows
            for index in range(self._input_count, len(rings)):
                self._advance(index, rings, shape, done[index], due[index])
            places = np.arange(done[-1], due[-1]) % len(rings[-1])
            cells = rings[-1][places, MARGIN : MARGIN + width // 2, : 4 * len(result)]
            for index in range(cells.shape[2]):
                plane, y, x = index // 4, index // 2 % 2, index % 2
                result[plane, 2 * done[-1] + y : 2 * due[-1] : 2, x::2] = cells[..., index]
            done = due
        return result

    def _advance(
        self, index: int, rings: list[Array], shape: tuple[int, int], start: int, stop: int
    ) -> None:
        node, layer = self._nodes[index], self._layers[index - self._input_count]
        assert node.source is not None
        geometry = Geometry(
            source_height=shape[0] // self._nodes[node.source].scale,
            width=shape[1] // node.scale,
            stride=2 if layer.resample == "down" else 1,
            padding=layer.padding,
            spread=2 if layer.resample == "up" else 1,
        )
        weights, biases = self._parameters[index - self._input_count]
        times, plus = (_NO_RING if at is None else rings[at] for at in (node.times, node.plus))
        slope = _SLOPES[layer.activation]
        source, target = rings[node.source], rings[index]
        convolve(source, weights, biases, slope, geometry, times, plus, target, start, stop)


@functools.cache
def trained_weights() -> dict[str, Array]:
    """The arrays that `training.train` made."""
    path = resources.files(__package__) / "weights.npz"
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return dict(arrays)


def _packed(layer: Layer, weights: Array, biases: Array) -> tuple[Array, Array]:
    """Weights as (row, run, filter), with filters of zeros added to fill the last vectors."""
    if layer.resample == "up":  # the two pixels of a row are neighbours in memory
        weights, biases = weights.transpose(0, 2, 1, 3), np.tile(biases, 2)
    weights = weights.reshape(len(weights), -1, len(biases))
    packed = _zeros(*weights.shape[:2], _whole_vectors(len(biases)))
    packed[..., : len(biases)] = weights
    return packed, np.pad(biases.astype(np.float32), (0, packed.shape[2] - len(biases)))


def _whole_vectors(filters: int) -> int:
    return math.ceil(filters / FILTERS_AT_ONCE) * FILTERS_AT_ONCE


def _zeros(*shape: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    space = np.zeros(size + 16, np.float32)
    return space[-space.ctypes.data % 64 // 4 :][:size].reshape(shape)
