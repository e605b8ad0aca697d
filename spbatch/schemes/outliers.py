"""Hot pixels, zingers and gamma spots: the recursive threshold median in units of local noise."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spbatch.errors import OptionError
from spbatch.options import option
from spbatch.schemes.count_size import BINS, count_size, survey_steps
from spbatch.schemes.median import MOST_PASSES, PASSES_HELP, WINDOW_HELP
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
        # The longest chain of filters in `_background_and_noise`.
        windows = self._background_window, 3, *[_ROBUST_WINDOW] * 3, 3, _NOISE_WINDOW
        return recursion + sum(window // 2 for window in windows)

    @property
    def _background_window(self) -> int:
        return max(self.window, _ROBUST_WINDOW)

    @property
    def seconds_per_megapixel(self) -> float:
        return 0.02 if self.window <= 5 else 0.01 * self.window**2

    def memory(self, pixels: int, itemsize: int) -> int:
        return pixels * 16 * max(2 * itemsize, 4)

    def survey(self, tile: Tile) -> Counts:
        return survey_steps(tile) if self.counts is None else np.zeros(BINS, np.int64)

    def apply(self, tile: Tile) -> Array:
        if self.counts is not None:
            limit = self.counts if tile.pixels.dtype.kind == "f" else math.ceil(self.counts)
            return self._recursive_median(tile.pixels, tile, limit)

        # Infinite pixels make NaNs on the way, which end as "not an outlier".
        with np.errstate(all="ignore"):
            median = _median(tile.pixels, tile.valid, self._background_window)
            background, noise = _background_and_noise(tile, median)
            scores = (tile.pixels - background) / noise
            scores[np.isnan(scores)] = 0
            filtered = self._recursive_median(scores, tile, self.sigma)

            replaced = np.divmod(np.flatnonzero(filtered != scores[tile.core]), filtered.shape[1])
            rows, columns = (at + span.start for at, span in zip(replaced, tile.core, strict=True))
            values = background[rows, columns] + filtered[replaced] * noise[rows, columns]
            result = tile.pixels[tile.core].copy()
            result[replaced] = _as_pixels(values, *_bounds(tile, median, rows, columns))
        return result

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


def _background_and_noise(tile: Tile, median: Array) -> tuple[Array, Array]:
    """The smooth image under the outliers, and how far a good pixel may be expected from it.

    Taking the background off first matters on slopes, where a median lets through any outlier
    that is smaller than the step from one pixel to the next.
    """
    assert tile.survey is not None
    is_float, valid = tile.pixels.dtype.kind == "f", tile.valid
    levels = median.astype(np.result_type(median, np.float32), copy=False)
    background = _mean(levels, valid, 3)
    seen_count = count_size(tile.survey)
    count = max(seen_count, 0 if is_float else 1)
    clip = 2 * _CLIP if seen_count else _CLIP  # at low counts, honest noise has a long tail

    residuals = tile.pixels - background
    # Once more, for what the background missed of a peak or a ridge.
    residuals -= _mean(_median(residuals, valid, _ROBUST_WINDOW), valid, 3)
    np.abs(residuals, out=residuals)
    typical = _mean(_median(residuals, valid, _ROBUST_WINDOW), valid, _ROBUST_WINDOW)
    np.minimum(residuals, clip * np.maximum(typical, count, out=typical), out=residuals)
    noise = _mean(residuals, valid, _NOISE_WINDOW)
    noise *= _DEVIATIONS_PER_MEAN
    if count:
        noise = count * np.sqrt(np.square(noise / count) + _COUNT_WEIGHT**2)

    # Edges and corners that the median kept and the mean blurred are not outliers, and nor is
    # the rounding of a noiseless float image.
    precision = np.finfo(levels.dtype)
    detail = np.abs(levels - background) + 4 * precision.eps * np.abs(levels)
    np.maximum(noise, _mean(detail, valid, _DETAIL_WINDOW), out=noise)
    return background, np.maximum(noise, precision.tiny, out=noise)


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


def _bounds(tile: Tile, median: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """The least and greatest of each pixel and the medians around it."""
    low = high = own = tile.pixels[rows, columns]
    height, width = median.shape
    beside = [(columns + step).clip(0, width - 1) for step in (-1, 0, 1)]
    for step in (-1, 0, 1):
        start = (rows + step).clip(0, height - 1) * width
        for column in beside:
            near = median.take(start + column)
            if tile.valid is not None:
                near = np.where(tile.valid.take(start + column), near, own)
            low, high = np.minimum(low, near), np.maximum(high, near)
    return low, high


def _as_pixels(values: Array, low: Array, high: Array) -> Array:
    """Floats in the type of the bounds, and within them: no negative counts, no overflow."""
    if low.dtype.kind != "f":
        values = np.rint(values)
    return np.where(values > low, np.where(values < high, values.astype(low.dtype), high), low)
