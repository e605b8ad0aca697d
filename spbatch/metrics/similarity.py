"""SSIM over the windows of a patch: the constants, and the choice of kernel."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from spbatch.metrics.patches import Mask, Patch
from spbatch.metrics.span import span_of
from spbatch.tiles import Array, Range

SSIM_ONE = 2**30
"""A window's SSIM is added up as a whole multiple of one over this."""

_K1, _K2 = 0.01, 0.03
_BELL = [math.exp(-(x**2) / (2 * 1.5**2)) for x in range(-5, 6)]
_GAUSSIAN = tuple(weight / math.fsum(_BELL) for weight in _BELL)
_UNIFORM = (1 / 7,) * 7
_VECTOR = 16


def ssim_radius(gaussian: bool) -> int:
    return len(_GAUSSIAN if gaussian else _UNIFORM) // 2


@dataclass(frozen=True, slots=True)
class Similarity:
    """SSIM as scikit-image defines it, with sample covariance, for images of one range."""

    data_range: Range
    gaussian: bool

    def frame_dtype(self, first: np.dtype[Any], second: np.dtype[Any]) -> type[Any]:
        """The narrowest type in which `total` takes pixels of these two types."""
        small = all(dtype.kind != "f" and dtype.itemsize <= 2 for dtype in (first, second))
        # The integer kernel ends in float32, which a range far from the pixels' would overflow.
        if self.gaussian or not small or not 1 <= span_of(self.data_range) <= 2**22:
            return np.float64
        return np.uint8 if first == second == np.uint8 else np.int32

    def total(
        self, first: Array, second: Array, patch: Patch, area: Patch, skipped: Mask | None
    ) -> tuple[int, int]:
        """The number of windows centred in `area` and not `skipped`, and the sum of their SSIM.

        `first` and `second` start at the corner of the first window, with the stride of `patch`.
        """
        from spbatch.kernels.sums import integer_sums

        height, width = area.shape
        values = np.empty((height, -(-width // _VECTOR) * _VECTOR), np.int32)
        fill = self._fill_weighted if self.gaussian or first.dtype.kind == "f" else self._fill_exact
        fill(first, second, patch.stride, width + 2 * ssim_radius(self.gaussian), values)
        values[:, width:] = 0
        windows = height * width
        if skipped is not None:
            values[:, :width] *= ~skipped
            windows -= int(np.count_nonzero(skipped))
        return windows, integer_sums(values.ravel())[0]

    def _fill_exact(self, first: Array, second: Array, stride: int, width: int, out: Array) -> None:
        from spbatch.kernels.ssim import integer_ssim

        unit = (span_of(self.data_range) * len(_UNIFORM) ** 2) ** 2
        level, spread = (np.float32(unit * each) for each in _stabilisers(_UNIFORM))
        shape = (2, out.shape[1] + _VECTOR)
        sums = np.zeros(shape, np.int32)
        squares = np.zeros(shape, np.int32 if first.itemsize == 1 else np.float64)
        integer_ssim(first, second, stride, width, (level, spread), SSIM_ONE, sums, squares, out)

    def _fill_weighted(
        self, first: Array, second: Array, stride: int, width: int, out: Array
    ) -> None:
        from spbatch.kernels.ssim import weighted_ssim

        weights = _GAUSSIAN if self.gaussian else _UNIFORM
        length = out.shape[1] + _VECTOR
        weighted_ssim(
            np.asarray(first, np.float64),
            np.asarray(second, np.float64),
            stride,
            width,
            _stabilisers(weights),
            SSIM_ONE,
            weights,
            float(self.data_range[0]),
            1 / span_of(self.data_range),
            np.zeros((2, len(weights), length)),
            np.empty((4, length)),
            out,
        )


def _stabilisers(weights: tuple[float, ...]) -> tuple[float, float]:
    """2 C1 and 2 C2 for a range of 1. Shrinking C2 does what sample covariance would."""
    area = len(weights) ** 2
    return 2 * _K1**2, 2 * _K2**2 * (area - 1) / area
