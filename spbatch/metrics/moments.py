"""The standard deviation of an image, from exact sums over its parts."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spbatch.tiles import Array


class Moments(NamedTuple):
    """Exact sums of pixels and of their squares, so that no order of adding changes a bit."""

    pixels: int = 0
    values: int = 0
    """The sum of the pixels, in units of `2**-shift`."""
    squares: int = 0
    """The sum of their squares, in units of `4**-shift`."""
    shift: int = 0

    @classmethod
    def of(cls, pixels: Array, valid: NDArray[np.bool_] | None = None) -> Moments:
        """The moments of the valid, finite pixels of a 2-D array."""
        usable = np.isfinite(pixels) if valid is None else valid & np.isfinite(pixels)
        levels, counts = np.unique(pixels[usable], return_counts=True)
        parts = []
        for level, count in zip(levels.tolist(), counts.tolist(), strict=True):
            top, bottom = level.as_integer_ratio()
            parts.append(cls(count, count * top, count * top**2, bottom.bit_length() - 1))
        return cls.total(parts)

    @classmethod
    def total(cls, parts: Iterable[Moments]) -> Moments:
        """The moments of all the parts together."""
        parts = list(parts)
        shift = max((part.shift for part in parts), default=0)
        return cls(
            sum(part.pixels for part in parts),
            sum(part.values << (shift - part.shift) for part in parts),
            sum(part.squares << 2 * (shift - part.shift) for part in parts),
            shift,
        )

    @property
    def deviation(self) -> float:
        """The population standard deviation; 0 for no pixels."""
        if not self.pixels:
            return 0.0
        spread = self.pixels * self.squares - self.values**2
        return math.isqrt(spread << 4400 - 2 * self.shift) / (self.pixels << 2200)
