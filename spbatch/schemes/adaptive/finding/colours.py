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
_MARGIN, _PAIRS = 3, 3


class Kinship(NamedTuple):
    """Counts that compare two channels."""

    alike: int
    """Small steps between nearby pixels that rise in both, or fall in both."""
    unlike: int
    both_at_ends: int
    one_at_an_end: int

    @classmethod
    def weakest(cls, counts: Counts) -> Kinship:
        """Of all pairs. One channel that shows something else would take on the others' detail."""
        return min(map(cls._make, counts.reshape(_PAIRS, -1).tolist()), key=cls.likeness)

    def likeness(self) -> float:
        """The share of steps that are surely alike. For unrelated channels it is at most half."""
        steps = self.alike + self.unlike
        return (self.alike - math.sqrt(steps)) / max(steps, 1)

    def are_alike(self, hidden_damage: float = 0) -> bool:
        """Impulses of any value cannot be left out of the counts, and so dilute the likeness."""
        return self.likeness() > 0.5 + max(0.22 * (1 - hidden_damage) ** 2, 0.04)

    def are_struck_together(self, density: float) -> bool:
        """Whether impulses at the ends leave few samples of which another channel could tell."""
        by_chance = 2 * (1 - density) / (2 - density)
        return self.one_at_an_end < 0.25 * by_chance * (self.one_at_an_end + self.both_at_ends)


COUNTS = _PAIRS * len(Kinship._fields)


def compared(channels: Sequence[Tile]) -> Counts:
    """Each pair's `Kinship` in the core; for a large picture, in evenly spaced strips of it."""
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
