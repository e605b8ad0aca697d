"""SSIM over the windows of a patch: the constants, and the choice of kernel."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from spbatch.metrics.patches import Mask, is_small
from spbatch.metrics.span import span_of
from spbatch.tiles import Array, Range

SSIM_ONE = 2**30
"""A window's SSIM is added up as a whole multiple of one over this."""

_K1, _K2 = 0.01, 0.03
_BELL = [math.exp(-(x**2) / (2 * 1.5**2)) for x in range(-5, 6)]
_GAUSSIAN = tuple(weight / math.fsum(_BELL) for weight in _BELL)
_UNIFORM = (1 / 7,) * 7


def ssim_radius(gaussian: bool) -> int:
    return len(_GAUSSIAN if gaussian else _UNIFORM) // 2


@dataclass(frozen=True, slots=True)
class Similarity:
    """SSIM as scikit-image defines it, with sample covariance, for images of one range."""

    data_range: Range
    gaussian: bool

    def frame_dtype(self, first: np.dtype[Any], second: np.dtype[Any]) -> type[Any]:
        """The narrowest type in which `total` takes pixels of these two types."""
        # The integer kernel ends in float32, which a range far from the pixels' would overflow.
        if not (is_small(first) and is_small(second) and 1 <= span_of(self.data_range) <= 2**22):
            return np.float64
        return np.uint8 if first == second == np.uint8 and not self.gaussian else np.int32

    def total(
        self, first: Array, second: Array, stride: int, shape: tuple[int, int], skipped: Mask | None
    ) -> tuple[int, int]:
        """How many of a rectangle of windows are not `skipped`, and the sum of their SSIM.

        `first` and `second` are frames from the corner of the first window on.
        """
        from spbatch.kernels.ssim import LANES
        from spbatch.kernels.sums import integer_sums

        height, width = shape
        reach = 2 * ssim_radius(self.gaussian)
        values = np.empty((height, math.ceil((reach + width) / LANES) * LANES), np.int32)
        fill = self._fill_weighted if self.gaussian or first.dtype.kind == "f" else self._fill_exact
        fill(first, second, stride, values)
        values[:, :reach] = values[:, reach + width :] = 0
        windows = height * width
        if skipped is not None:
            values[:, reach : reach + width] *= ~skipped
            windows -= int(np.count_nonzero(skipped))
        return windows, integer_sums(values.ravel())[0]

    def _fill_exact(self, first: Array, second: Array, stride: int, out: Array) -> None:
        from spbatch.kernels.ssim import integer_ssim

        unit = (span_of(self.data_range) * len(_UNIFORM) ** 2) ** 2
        level, spread = (np.float32(unit * each) for each in _stabilisers(_UNIFORM))
        sums = _aligned_zeros(2 * out.shape[1], np.int32)
        squares = _aligned_zeros(2 * out.shape[1], np.int32 if first.itemsize == 1 else np.float64)
        integer_ssim(first, second, stride, (level, spread), SSIM_ONE, sums, squares, out)

    def _fill_weighted(self, first: Array, second: Array, stride: int, out: Array) -> None:
        from spbatch.kernels.ssim import weighted_ssim

        weights = _GAUSSIAN if self.gaussian else _UNIFORM
        # Counting from the range's low end keeps an offset from swamping the variance.
        scaling = float(self.data_range[0]), 1 / span_of(self.data_range)
        recent = _aligned_zeros(2 * len(weights) * out.shape[1], np.float64)
        weighted_ssim(
            first, second, stride, _stabilisers(weights), SSIM_ONE, weights, scaling, recent, out
        )


def _aligned_zeros(size: int, dtype: type[Any]) -> Array:
    """Zeros that start on a cache line."""
    spare = np.zeros(size + 16, dtype)
    return spare[-spare.ctypes.data % 64 // spare.itemsize :]


def _stabilisers(weights: tuple[float, ...]) -> tuple[float, float]:
    """2 C1 and 2 C2 for a range of 1. Shrinking C2 does what sample covariance would."""
    area = len(weights) ** 2
    return 2 * _K1**2, 2 * _K2**2 * (area - 1) / area
