"""Hot pixels, zingers and gamma spots: the recursive threshold median in units of local noise.

The median runs on scores: pixels less a smooth background, over the noise. On the pixels
themselves it would let through any outlier that is smaller than a slope's step between pixels.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spbatch.errors import OptionError
from spbatch.options import option
from spbatch.schemes.count_size import BINS, count_size, survey_steps
from spbatch.schemes.median import MOST_PASSES, PASSES_HELP, WINDOW_HELP
from spbatch.schemes.neighbours import of_neighbours
from spbatch.tiles import Array, Counts, Tile, Transform

_DEFAULT_SIGMA = 5.0
_ROBUST_WINDOW = 5  # the median that hides outliers from the estimates
_NOISE_WINDOW = 13
_DETAIL_WINDOW = 5
_CLIP = 2.8  # residuals count up to this many local medians, about 1.9 deviations
_DEVIATIONS_PER_MEAN = 1.36  # of such clipped absolute residuals, for normal noise
_COUNT_WEIGHT = 0.75  # Poisson's tail at a few counts is this much wider than a normal one


@dataclass(frozen=True, kw_only=True)
class Outliers(Transform):
    """Replace the pixels that stand out from the local noise, such as a detector's hot pixels."""

    name: ClassVar[str] = "outliers"
    needs_survey: ClassVar[bool] = True

    sigma: float = option(
        _DEFAULT_SIGMA,
        "Replace a pixel this many local standard deviations from its median.",
        above=0,
    )
    counts: float | None = option(
        None,
        "Instead of sigma: replace a pixel this far from its median, in the image's own units.",
        kind=float,
        minimum=0,
    )
    polarity: str | None = option(
        None,
        "Which outliers to replace. By default both, or bright if counts is given.",
        kind=str,
        choices=("bright", "dark", "both"),
    )
    window: int = option(5, WINDOW_HELP, minimum=1, odd=True)
    passes: int = option(10, PASSES_HELP, minimum=1, maximum=MOST_PASSES)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.counts is not None and self.sigma != _DEFAULT_SIGMA:
            raise OptionError("counts", "takes the place of sigma: give one of the two")
        if self.polarity is None:
            object.__setattr__(self, "polarity", "both" if self.counts is None else "bright")

    @property
    def halo(self) -> int:
        recursion = self.passes * (self.window // 2)
        if self.counts is not None:
            return recursion
        background = self._background_window, 3, _ROBUST_WINDOW, 3
        noise = _ROBUST_WINDOW, _ROBUST_WINDOW, _NOISE_WINDOW
        return recursion + sum(window // 2 for window in background + noise)

    @property
    def _background_window(self) -> int:
        return max(self.window, _ROBUST_WINDOW)

    @property
    def seconds_per_megapixel(self) -> float:
        return 0.02 if self.window <= 5 else 0.01 * self.window**2

    def memory(self, pixels: int, itemsize: int) -> int:
        return pixels * (72 if itemsize <= 2 else 128)

    def survey(self, tile: Tile) -> Counts:
        return survey_steps(tile) if self.counts is None else np.zeros(BINS, np.int64)

    def apply(self, tile: Tile) -> Array:
        if self.counts is not None:
            limit = self.counts if tile.pixels.dtype.kind == "f" else math.ceil(self.counts)
            return self._recursive_median(tile.pixels, tile, limit)

        # Infinite pixels make NaNs on the way, which end as "not an outlier".
        with np.errstate(all="ignore"):
            medians = _median(tile.pixels, tile.valid, self._background_window)
            medians = medians.astype(np.result_type(medians, np.float32), copy=False)
            background = _background(tile, medians)
            noise = _local_noise(tile, medians, background)
            scores = (tile.pixels - background) / noise
            scores[np.isnan(scores)] = 0
            filtered = self._recursive_median(scores, tile, self.sigma)

            values = background[tile.core] + filtered * noise[tile.core]
            return _replace(tile, filtered != scores[tile.core], values, medians)

    def _recursive_median(self, plane: Array, tile: Tile, limit: float) -> Array:
        from spbatch.kernels.median import Limits, filter_plane

        limits = Limits(
            above=None if self.polarity == "dark" else limit,
            below=None if self.polarity == "bright" else limit,
        )
        out = np.empty_like(plane[tile.core], order="C")
        corner = tile.core[0].start, tile.core[1].start
        filter_plane(plane, tile.valid, self.window, self.passes, limits, out, corner)
        return out


def _background(tile: Tile, medians: Array) -> Array:
    """The smoothed medians, plus the smoothed medians of what they miss of peaks and ridges."""
    rough = _mean(medians, tile.valid, 3)
    return rough + _mean(_median(tile.pixels - rough, tile.valid, _ROBUST_WINDOW), tile.valid, 3)


def _local_noise(tile: Tile, medians: Array, background: Array) -> Array:
    """How far from the background a good pixel may be expected, as a standard deviation."""
    assert tile.survey is not None
    valid, precision = tile.valid, np.finfo(medians.dtype)
    seen_count = count_size(tile.survey)
    count = max(seen_count, 0 if tile.pixels.dtype.kind == "f" else 1)

    residuals = np.abs(tile.pixels - background)
    most = np.maximum(
        _mean(_median(residuals, valid, _ROBUST_WINDOW), valid, _ROBUST_WINDOW), count
    )
    most *= 2 * _CLIP if seen_count else _CLIP  # at low counts, honest noise has a long tail
    noise = _mean(np.minimum(residuals, most, out=residuals), valid, _NOISE_WINDOW)
    noise *= _DEVIATIONS_PER_MEAN
    if count:
        noise = count * np.sqrt(np.square(noise / count) + _COUNT_WEIGHT**2)

    # Edges and corners that the median kept and the mean blurred are not outliers, and nor is
    # the rounding of a noiseless float image.
    detail = np.abs(medians - background) + 4 * precision.eps * np.abs(medians)
    np.maximum(noise, _mean(detail, valid, _DETAIL_WINDOW), out=noise)
    return np.maximum(noise, precision.tiny, out=noise)


def _median(plane: Array, valid: Array | None, window: int) -> Array:
    from spbatch.kernels.median import Limits, filter_plane

    out = np.empty_like(plane)
    filter_plane(plane, valid, window, 1, Limits(0, 0), out)
    return out


def _mean(plane: Array, valid: Array | None, window: int) -> Array:
    from spbatch.kernels.box import box_mean

    if valid is None:
        return box_mean(plane, window)
    return box_mean(np.where(valid, plane, 0), window) / box_mean(valid.astype(plane.dtype), window)


def _replace(tile: Tile, outliers: Array, values: Array, medians: Array) -> Array:
    """The core with `values` at its outliers. None goes beyond the medians around it."""
    result = tile.pixels[tile.core].copy()
    if tile.valid is not None:
        medians = np.where(tile.valid, medians, np.nan)
    padded = np.pad(medians, 1, mode="edge")
    low, high = (
        pick(of_neighbours(padded, pick)[tile.core][outliers], result[outliers])
        for pick in (np.fmin, np.fmax)
    )
    values = np.fmin(np.fmax(values[outliers], low), high)
    if result.dtype.kind != "f":
        # The top of a 64-bit type, as a float, is just outside it.
        values = np.rint(values.clip(max=np.nextafter(np.iinfo(result.dtype).max + 0.5, 0)))
    result[outliers] = values + 0  # fmin may return either zero; this makes it 0.0
    return result
