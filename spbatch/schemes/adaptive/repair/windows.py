"""The parts of a tile that each stage of a repair works on."""

from __future__ import annotations

import numpy as np

from spbatch.core.planes import Region
from spbatch.core.tiles import Array, Tile
from spbatch.schemes.adaptive.networks.layers import aligned

BLOCK = 1024
"""The longest side repaired at once. Smaller blocks need less memory, but repeat more halo."""
HALO = 124
"""The most that any stage of a repair, with all the stages before it, reads beyond a block."""
ROUNDS, ROUND_REACH = 3, 64
"""High effort refines a repair so many times, and each time reads this much further."""


def grown(window: Region, reach: int, tile: Tile) -> Region:
    """`window` and `reach` pixels around it, within the tile but for padding to the alignment."""
    return tuple(
        slice(max(span.start - reach, 0), aligned(min(span.stop + reach, length)))
        for span, length in zip(window, tile.pixels.shape[:2], strict=True)
    )


def unpadded(window: Region, tile: Tile) -> Region:
    return tuple(
        slice(span.start, min(span.stop, length))
        for span, length in zip(window, tile.pixels.shape[:2], strict=True)
    )


def cropped(window: Region, *planes: Array) -> list[Array]:
    return [np.ascontiguousarray(plane[..., window[0], window[1]]) for plane in planes]
