"""PSNR, SSIM and SSIM_Map, as sums that add up over tiles."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from spbatch.metrics.entropy import DILATION_RADIUS, EntropyMap, dilated, span_of, usable
from spbatch.metrics.moments import Moments
from spbatch.options import check_choice
from spbatch.tiles import Array, Tile

METRICS = ("psnr", "ssim", "ssim_map", "ssim_map_dilated")
UNIT = 2**40


class ScoreSums(NamedTuple):
    """Whole numbers from which the scores follow. A count is -1 for a metric not asked for."""

    pixels: int = -1
    error: int = 0
    error_unit: int = 1
    ssim_windows: int = -1
    ssim: int = 0
    map_windows: int = -1
    ssim_map: int = 0
    dilated_windows: int = -1
    ssim_map_dilated: int = 0

    @classmethod
    def total(cls, parts: Iterable[ScoreSums]) -> ScoreSums:
        parts = list(parts)
        if not parts:
            return cls()
        error = sum(Fraction(part.error, part.error_unit) for part in parts)
        sums = cls(*map(sum, zip(*parts, strict=True)))
        return sums._replace(error=error.numerator, error_unit=error.denominator)

    def scores(self) -> dict[str, float | None]:
        psnr = None
        if self.pixels > 0:
            mean = self.error / (self.error_unit * self.pixels)
            psnr = -10 * math.log10(mean) if mean else math.inf
        means = [self[i + 1] / (self[i] * UNIT) if self[i] > 0 else None for i in (3, 5, 7)]
        return dict(zip(METRICS, [psnr, *means], strict=True))

    @property
    def reason(self) -> str:
        if self.pixels == 0:
            return "no valid pixels"
        return "smaller than the SSIM window" if 0 in self[3::2] else ""


@dataclass(frozen=True)
class Scoring:
    """Which metrics to compute, and how."""

    metrics: tuple[str, ...] = METRICS
    gaussian: bool = False
    entropy: EntropyMap = dataclasses.field(default_factory=EntropyMap)

    def __post_init__(self) -> None:
        for name in self.metrics:
            check_choice("metrics", name, METRICS)

    @property
    def halo(self) -> int:
        return (5 if self.gaussian else 3) + self.entropy.window // 2 + DILATION_RADIUS

    @property
    def needs_deviation(self) -> bool:
        return any(name in self.metrics for name in METRICS[2:])

    @property
    def seconds_per_megapixel(self) -> float:
        return 0.02

    def memory(self, pixels: int, itemsize: int) -> int:
        return 16 * pixels

    def sums(self, reference: Tile, images: Sequence[Tile]) -> list[ScoreSums]:
        entropy = dataclasses.replace(self.entropy, dilate=False)
        span, clean, core = span_of(reference.data_range), usable(reference), reference.core
        results = []
        for image in map(usable, images):
            error = Moments.of((clean - image)[core])
            ratio = Fraction(error.squares, 4**error.shift) * Fraction(1 / span) ** 2
            sums = [error.pixels if "psnr" in self.metrics else -1, *ratio.as_integer_ratio()]
            pair = [clean / span, image / span]
            for name in METRICS[1:]:
                if name == "ssim_map" and self.needs_deviation:
                    pair = [entropy.whole(each, reference) for each in (clean, image)]
                if name == "ssim_map_dilated":
                    pair = [dilated(each) for each in pair]
                sums += self._ssim(pair, core) if name in self.metrics else (-1, 0)
            results.append(ScoreSums(*sums))
        return results

    def _ssim(self, pair: list[Array], core: tuple[slice, slice]) -> tuple[int, int]:
        from scipy.ndimage import correlate1d

        weights = np.exp(-(np.arange(-5, 6) ** 2) / 4.5) if self.gaussian else np.ones(7)
        x, y = (each.astype(float) for each in pair)
        means = np.array([x, y, x * x + y * y, x * y])
        for axis in (1, 2):
            means = correlate1d(means, weights / weights.sum(), axis, mode="constant", cval=np.nan)
        x, y, squares, product = means
        k = weights.size**2 / (weights.size**2 - 1)
        values = (2 * x * y + 1e-4) * (2 * k * (product - x * y) + 9e-4)
        values = (values / ((x * x + y * y + 1e-4) * (k * (squares - x * x - y * y) + 9e-4)))[core]
        values = values[np.isfinite(values)]
        return values.size, sum(np.rint(values * UNIT).astype(np.int64).tolist())


def relative_difference(a: float, b: float) -> float:
    """The difference of two scores, in per cent of their mean."""
    return 0.0 if a == b else 100 * abs(a - b) / ((a + b) / 2)
