"""What the patches that are like each part of a picture predict for it."""

from __future__ import annotations

import numpy as np

from spbatch.core.tiles import Array
from spbatch.kernels.adaptive import kriging
from spbatch.kernels.adaptive.inpainting import smoothed
from spbatch.kernels.adaptive.kriging import MARGIN, SAMPLES_AT_ONCE, SIGHT
from spbatch.kernels.adaptive.matching import HALF, PATCH

_LEVEL_STEPS, _LEVEL_SHARE = (1, 2), np.float32(0.4)
"""Patches are matched without this share of their local mean, so that shading matters less."""
_ESTIMATE_SAY = np.float32(0.02)
"""In matching, an estimated sample counts for this much of a known one. With more, a patch would
find those that share its errors."""

REACH = MARGIN + HALF
"""How far a pixel acts on the result of `predicted`."""


def predicted(picture: Array, known: Array) -> tuple[Array, Array]:
    """Each sample as the other known ones predict it, and the usual error of that nearby.

    `picture` is (channel, row, column), with estimates where it is not `known`. Its sides are
    multiples of 4. The error is one plane for all channels.
    """
    frame = [(0, 0), (MARGIN, MARGIN), (MARGIN, MARGIN)]
    picture, known, channels = np.pad(picture, frame, "reflect"), np.pad(known, frame), len(picture)
    guide = sum(picture[1:], picture[0]) / channels
    guide -= _LEVEL_SHARE * smoothed(guide, _LEVEL_STEPS)
    says = known.sum(axis=0, dtype=np.float32) / channels + _ESTIMATE_SAY
    room = kriging.Room.made(channels, SAMPLES_AT_ONCE * min(channels, 2))
    totals = kriging.Totals(*map(np.zeros_like, (picture, guide, guide)))
    kriging.predict(picture, known, guide, says, _spiral(picture.shape), room, totals)
    predictions, misses, weights = (part[..., MARGIN:-MARGIN, MARGIN:-MARGIN] for part in totals)
    return predictions / weights, misses / weights


def _spiral(shape: tuple[int, ...]) -> Array:
    """Where to look for known samples, from the middle of a patch outwards."""
    channels, height, width = shape
    span = slice(HALF - SIGHT, HALF + SIGHT)
    channel, y, x = np.mgrid[:channels, span, span].reshape(3, -1)
    spiral = np.empty(len(y), kriging.SIGHTING)
    spiral["offset"] = (channel * height + y) * width + x
    is_inside = (np.minimum(y, x) >= 0) & (np.maximum(y, x) < PATCH)
    spiral["in_patch"] = np.where(is_inside, (channel * PATCH + y) * PATCH + x, -1)
    spiral["distance"] = (y + 0.5 - HALF) ** 2 + (x + 0.5 - HALF) ** 2
    return spiral[np.argsort(spiral["distance"], kind="stable")]
