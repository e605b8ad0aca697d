"""Whether three channels show one scene, as in a photograph, or each its own, as stains do."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spbatch.core.tiles import Counts, Tile
from spbatch.kernels.adaptive.grades import compare_channels
from spbatch.schemes.adaptive.finding.ends import as_bytes, framed

_BAND = 26
"""In 255ths of the range: pixels this near an end may be salt or pepper."""
_STRIP, _COMPARED_PIXELS = 32, 2**19
_MARGIN, _PAIRS, _COUNTS_OF_A_PAIR = 3, 3, 6
COUNTS = _PAIRS * _COUNTS_OF_A_PAIR


class Kinship(NamedTuple):
    """Shares that compare the channels."""

    same_sign: float
    """Of small steps between nearby pixels. For unrelated channels it is at most half."""
    same_size: float
    """Within a factor of two. A stain that bleeds into the others has their sign but not this."""
    struck_alone: float
    """Of the pixels that are at an end of the range in either of two channels."""

    @classmethod
    def of(cls, counts: Counts) -> Kinship:
        """By the weakest pair: a channel that shows something else would take on others' detail."""
        alike, unlike, clear, shared, both, one = counts.reshape(_PAIRS, -1).T
        struck = int(one.sum() + both.sum())
        return cls(
            _least_share(alike, alike + unlike),
            _least_share(shared, clear),
            int(one.sum()) / struck if struck else 1,
        )

    def are_alike(self, hidden_damage: float = 0) -> bool:
        """Impulses of any value cannot be left out of the counts, and so dilute the likeness."""
        return (
            self.same_sign > 0.5 + max(0.22 * (1 - hidden_damage) ** 1.25, 0.04)
            and self.same_size > 0.3 - 0.5 * hidden_damage**2
        )

    def are_struck_together(self, density: float) -> bool:
        """Whether impulses at the ends leave few samples of which another channel could tell."""
        by_chance = 2 * (1 - density) / (2 - density)
        return self.struck_alone < 0.25 * by_chance


def _least_share(parts: Counts, wholes: Counts) -> float:
    """Less the doubt of a small sample."""
    return float(np.min((parts - np.sqrt(wholes)) / np.maximum(wholes, 1)))


def compared(channels: Sequence[Tile]) -> Counts:
    """The counts of each pair in the core; for a large picture, in evenly spaced strips of it."""
    counts, tile = np.zeros(COUNTS, np.int64), channels[0]
    if len(channels) == 1:
        return counts
    rows, columns = tile.core
    period = _STRIP * max(math.prod(tile.plane_shape) // _COMPARED_PIXELS, 1)
    for top in range(rows.start - (tile.origin[0] + rows.start) % period, rows.stop, period):
        strip = slice(max(top, rows.start), min(top + _STRIP, rows.stop))
        if strip.start < strip.stop:
            planes = (
                framed(as_bytes, channel, (strip, columns), _MARGIN, 0)[_MARGIN:, _MARGIN:].copy()
                for channel in channels
            )
            pairs = itertools.combinations(planes, 2)
            for pair, own in zip(pairs, counts.reshape(_PAIRS, -1), strict=True):
                compare_channels(*pair, _BAND, own)
    return counts
