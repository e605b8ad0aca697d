"""Run a trained network down a plane, strip by strip, keeping only the rows still to be read."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from importlib import resources
from typing import Any

import numpy as np

from spbatch.core.tiles import Array
from spbatch.kernels.adaptive.convolution import (
    FILTERS_AT_ONCE,
    LARGEST,
    MARGIN,
    NODE,
    PIXELS_AT_ONCE,
    advance,
    drain,
    feed,
    pool,
)
from spbatch.schemes.adaptive.networks.layers import Architecture, Layer, aligned

_STRIP, _ROW = 8, 160
_CACHE_LINE = 64
_SLOPES = {"none": 1, "relu": 0, "abs": -1}
_HEADROOM = 2
"""A value is clipped at this many times the peak that its layer reached after training."""
_WEIGHT_BUDGET = 2**31 // LARGEST
"""While the sizes of a filter's weights add up to no more, no sum overflows."""


class Network:
    """An architecture with its weights, rounded to 16 bits."""

    def __init__(self, architecture: Architecture, arrays: Mapping[str, Array]) -> None:
        inputs, nodes = len(architecture.inputs), architecture.nodes()
        self._filters = architecture.layers[-1].filters
        self._table = table = np.zeros(len(nodes), NODE)
        for field in ("channels", "scale", "reach", "source", "times", "plus"):
            table[field] = [getattr(node, field) for node in nodes]
        table["channels"][inputs:] = aligned(table["channels"][inputs:], FILTERS_AT_ONCE)
        table["unit"] = units = np.maximum(arrays["peaks"].astype(float), 1) * _HEADROOM / LARGEST

        weights: list[Array] = []
        factors: list[Array] = []
        for index, layer in enumerate(architecture.layers):
            row = table[inputs + index]
            row["size"], row["padding"] = layer.size, layer.padding
            row["stride"] = 2 if layer.resample == "down" else 1
            row["spread"] = 2 if layer.resample == "up" else 1
            row["slope"] = _SLOPES[layer.activation]
            row["weights"], row["factors"] = sum(map(len, weights)), sum(map(len, factors))
            row["plus_gain"] = units[row["plus"]] / row["unit"]
            integers, steps, biases = _packed(
                layer, arrays[f"{index}.weights"], arrays[f"{index}.biases"]
            )
            # Activations commute with a positive factor, so all units fold into this one.
            gain = (units[row["times"]] if layer.times else 1) / row["unit"]
            weights.append(integers)
            factors += [steps * units[row["source"]] * gain, biases * gain]
        self._parameters = _joined(weights, np.int16), _joined(factors, np.float32)

        for index, node in enumerate(nodes):
            readers = [other for other in nodes if index in (other.source, other.times, other.plus)]
            lead = node.reach - min((reader.reach for reader in readers), default=0)
            table["rows"][index] = (_STRIP + lead) // node.scale + MARGIN

    @property
    def unit(self) -> float:
        """The last layer's values are multiples of this."""
        return float(self._table[-1]["unit"])

    def run(self, shape: tuple[int, ...], inputs: Callable[[slice], Sequence[Array]]) -> Array:
        """The result's planes. `inputs` gives any rows of the inputs, with the channels last.

        Both sides of `shape` are multiples of `ALIGNMENT`.
        """
        height, width = shape
        table, rings = self._rings(height, width, self._table["rows"])
        result = np.empty((self._filters // 4, height, width), np.float32)
        reach = int(table[0]["reach"])
        for top in range(-reach, height, _STRIP):
            if top + reach < height:
                for index, rows in enumerate(inputs(slice(top + reach, top + reach + _STRIP))):
                    feed(table, index, rings, rows)
            advance(table, *self._parameters, rings, top + _STRIP)
            drain(table, rings, top, result)
        return result

    def pooled(self, patches: Array) -> Array:
        """For each of some small inputs, the sum of each filter of the last layer, in `unit`s."""
        _, height, width, _ = patches.shape
        table, rings = self._rings(height, width, height // self._table["scale"])
        sums = np.zeros((len(patches), self._filters), np.int64)
        for patch, own in zip(patches, sums, strict=True):
            feed(table, 0, rings, patch)
            advance(table, *self._parameters, rings, height)
            pool(table, rings, own)
        return sums

    def each(self, inputs: Sequence[Array]) -> Array:
        """For a network of 1 x 1 layers: each filter of the result, for each row of the inputs."""
        count = len(inputs[0])
        table, rings = self._rings(1, _ROW, np.ones_like(self._table["rows"]))
        last = table[-1]
        cells = rings[last["start"] :].reshape(-1, last["channels"])[MARGIN:, : self._filters]
        result = np.empty((count, self._filters), np.float32)
        for first in range(0, count, _ROW):
            table["done"], table["width"] = 0, min(count - first, _ROW)
            for index, rows in enumerate(inputs):
                feed(table, index, rings, rows[None, first : first + _ROW])
            advance(table, *self._parameters, rings, 1)
            result[first : first + _ROW] = cells[: last["width"]]
        return result.T * np.float32(self.unit)

    def _rings(self, height: int, width: int, rows: Array) -> tuple[Array, Array]:
        table = self._table.copy()
        table["rows"] = rows
        table["height"], table["width"] = height // table["scale"], width // table["scale"]
        columns = table["width"] + 2 * MARGIN + 2 * PIXELS_AT_ONCE
        table["pitch"] = aligned(columns * table["channels"], _CACHE_LINE // 2)
        sizes = table["rows"] * table["pitch"]
        table["start"] = np.cumsum(sizes) - sizes
        return table, _zeros(sizes.sum(), np.int16)


@functools.cache
def trained(architecture: Architecture) -> Network:
    return Network(architecture, trained_weights(architecture))


def trained_weights(architecture: Architecture) -> dict[str, Array]:
    """The arrays that `python -m training` made."""
    path = resources.files(__package__) / "weights" / f"{architecture.name}.npz"
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        return dict(arrays)


def _packed(layer: Layer, weights: Array, biases: Array) -> tuple[Array, Array, Array]:
    """Integer weights in the kernel's order, the step of each filter's, and the biases.

    Filters of zeros fill the last vectors.
    """
    if layer.resample == "up":  # the two pixels of a row are neighbours in memory
        weights, biases = weights.transpose(0, 2, 1, 3), np.tile(biases, 2)
    spare = (0, -len(biases) % FILTERS_AT_ONCE)
    weights = np.pad(weights.reshape(-1, len(biases)).astype(float), ((0, 0), spare))
    sizes = np.abs(weights)
    # Rounding may add half a step to each weight.
    budget = _WEIGHT_BUDGET - len(weights)
    steps = np.maximum(sizes.sum(axis=0) / budget, sizes.max(axis=0) / LARGEST) + 1e-30
    pairs = np.rint(weights / steps).reshape(-1, 2, len(steps)).swapaxes(1, 2)
    return pairs.ravel(), steps, np.pad(biases.astype(float), spare)


def _joined(parts: list[Array], dtype: type[np.generic]) -> Array:
    return np.concatenate(parts, out=_zeros(sum(map(len, parts)), dtype), casting="unsafe")


def _zeros(size: int, dtype: Any) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    space = np.zeros(size + _CACHE_LINE, dtype)
    return space[-space.ctypes.data % _CACHE_LINE // space.itemsize :][:size]
