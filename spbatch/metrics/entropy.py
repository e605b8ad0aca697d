"""Maps of two-dimensional sample and fuzzy entropy."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spbatch.errors import OptionError
from spbatch.options import option
from spbatch.tiles import Array, Range, Tile, Transform

DILATION_RADIUS = 2
DEFAULT_R = {"sample": 0.2, "fuzzy": 0.001}


@dataclass(frozen=True, kw_only=True)
class EntropyMap(Transform):
    """The entropy of the window around each pixel, from 0 (regular) to 1 (irregular)."""

    name: ClassVar[str] = "entropy"
    output_dtype: ClassVar[str | None] = "float32"
    needs_deviation: ClassVar[bool] = True

    kind: str = option(
        "sample",
        "sample: templates match or do not. fuzzy: they match by degrees.",
        choices=("sample", "fuzzy"),
    )
    window: int = option(
        5, "Side of the window around each pixel.", minimum=3, maximum=63, odd=True
    )
    m: int = option(1, "Side of the smaller template, in pixels.", minimum=1)
    tau: int = option(1, "Distance between the pixels of a template.", minimum=1)
    r: float | None = option(
        None,
        "Tolerance. sample: a fraction of the standard deviation, 0.2 if not given. "
        "fuzzy: the r of exp(-d^n / r), 0.001 if not given.",
        kind=float,
        above=0,
    )
    absolute_r: bool = option(False, "Take the r of sample entropy as a fraction of the range.")
    n: float = option(2.0, "The exponent of fuzzy entropy.", above=0)
    dilate: bool = option(False, "Take the maximum of the map over 5 x 5 pixels.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.positions < 2:
            raise OptionError(
                "window",
                f"must be at least {self.m * self.tau + 2 | 1} to hold two templates "
                f"with m = {self.m} and tau = {self.tau}, not {self.window}",
            )
        if self.kind == "fuzzy" and self.absolute_r:
            raise OptionError("absolute_r", "is for sample entropy; a fuzzy r is always absolute")
        if self.kind == "sample" and self.n != EntropyMap.n:
            raise OptionError("n", "is for fuzzy entropy; sample entropy has no exponent")

    @property
    def positions(self) -> int:
        """How many templates lie along one side of a window."""
        return self.window - self.m * self.tau

    @property
    def halo(self) -> int:
        return self.window // 2 + DILATION_RADIUS * self.dilate

    def apply(self, tile: Tile) -> Array:
        return self.whole(usable(tile), tile)[tile.core]

    def whole(self, pixels: Array, facts: Tile) -> Array:
        span, r = span_of(facts.data_range), self.r or DEFAULT_R[self.kind]
        padded = np.pad(pixels, self.window // 2, "edge")
        height, width = pixels.shape
        sums = []
        for side in (self.m, self.m + 1):
            steps = list(itertools.product(range(0, side * self.tau, self.tau), repeat=2))
            templates = [
                np.array([padded[y + i :, x + j :][:height, :width] for i, j in steps])
                for y, x in np.ndindex(self.positions, self.positions)
            ]
            if self.kind == "fuzzy":
                templates = [(each - each.mean(0)) / span for each in templates]
            distances = (abs(a - b).max(0) for a, b in itertools.combinations(templates, 2))
            limit = max(r * (span if self.absolute_r else facts.deviation), 5e-324)
            fuzzy = self.kind == "fuzzy"
            sums.append(sum(np.exp(-(d**self.n) / r) if fuzzy else d < limit for d in distances))
        with np.errstate(all="ignore"):
            result = np.log(sums[0] / sums[1]) / math.log(math.comb(self.positions**2, 2))
        result = np.where(sums[1] == 0, 1, result.clip(0, 1)).astype(np.float32)
        result[np.isnan(sliding_window_view(padded, (self.window,) * 2).sum((2, 3)))] = np.nan
        return dilated(result) if self.dilate else result


def dilated(values: Array) -> Array:
    return sliding_window_view(np.pad(values, 2, "edge"), (5, 5)).max((2, 3))


def usable(tile: Tile) -> Array:
    good = np.isfinite(tile.pixels) & (True if tile.valid is None else tile.valid)
    return np.where(good, tile.pixels.astype(float), np.nan)


def span_of(data_range: Range) -> float:
    low, high = data_range
    return float(high - low or abs(high) or 1)
