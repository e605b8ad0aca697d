"""The recursive threshold median (`mf`), and the merger of two of them (`2mf`)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spbatch.options import option
from spbatch.schemes.thresholding import keep
from spbatch.tiles import Array, Range, Tile, Transform

THRESHOLD_HELP = "Replace a pixel that differs from its median by this fraction of the range."
PASSES_HELP = "How many times the median is taken, each time of the last result."


@dataclass(frozen=True, kw_only=True)
class Median(Transform):
    """The recursive threshold median: replace the pixels that stand out from their window."""

    name: ClassVar[str] = "mf"

    window: int = option(5, "Side of the median's window, in pixels.", minimum=1, odd=True)
    threshold: float = option(0.1, THRESHOLD_HELP, minimum=0)
    passes: int = option(25, PASSES_HELP, minimum=1)

    @property
    def halo(self) -> int:
        return self.passes * (self.window // 2)

    def apply(self, tile: Tile) -> Array:
        return recursive_median(
            tile.pixels, tile.valid, self.window, self.threshold, self.passes, tile.data_range
        )[tile.core]


@dataclass(frozen=True, kw_only=True)
class TwoMedians(Transform):
    """Two recursive medians: the small window for detail, the large where the small one failed."""

    name: ClassVar[str] = "2mf"

    small_window: int = option(3, "Side of the window that keeps detail.", minimum=1, odd=True)
    large_window: int = option(5, "Side of the window that clears clumps.", minimum=1, odd=True)
    threshold: float = option(0.1, THRESHOLD_HELP, minimum=0)
    passes: int = option(25, PASSES_HELP, minimum=1)
    merge_threshold: float = option(
        0.2,
        "Take the large window's result where the two differ by this fraction of the range.",
        minimum=0,
    )

    @property
    def halo(self) -> int:
        return self.passes * (max(self.small_window, self.large_window) // 2)

    def apply(self, tile: Tile) -> Array:
        small, large = (
            recursive_median(
                tile.pixels, tile.valid, window, self.threshold, self.passes, tile.data_range
            )[tile.core]
            for window in (self.small_window, self.large_window)
        )
        return keep(small, large, self.merge_threshold, tile.data_range)


def recursive_median(
    pixels: Array,
    valid: Array | None,
    window: int,
    threshold: float,
    passes: int,
    data_range: Range,
) -> Array:
    """`passes` times, the threshold rule between `pixels` and the median of the last result."""
    current = pixels
    for _ in range(passes):
        previous, current = (
            current,
            keep(pixels, _median(current, valid, window), threshold, data_range),
        )
        if np.array_equal(previous, current):
            break
    return current


def median_bank(
    pixels: Array,
    valid: Array | None,
    window: int,
    thresholds: Sequence[float],
    passes: int,
    data_range: Range,
) -> Array:
    """`recursive_median` at each of the thresholds, stacked."""
    return np.stack(
        [recursive_median(pixels, valid, window, t, passes, data_range) for t in thresholds]
    )


def _median(pixels: Array, valid: Array | None, window: int) -> Array:
    def windows(plane: Array) -> Array:
        padded = np.pad(plane, window // 2, mode="edge")
        view = np.lib.stride_tricks.sliding_window_view(padded, (window, window))
        return view.reshape(*plane.shape, -1)

    if valid is None:
        return np.sort(windows(pixels))[..., window * window // 2]
    top = np.inf if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max
    ordered = np.sort(windows(np.where(valid, pixels, pixels.dtype.type(top))))
    middle = np.maximum(windows(valid).sum(-1, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(ordered, middle, -1)[..., 0]
