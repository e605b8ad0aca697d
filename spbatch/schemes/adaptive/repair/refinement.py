"""High effort: improve on a repair in rounds, each of which asks like patches, then a network."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spbatch.core.planes import Region, within
from spbatch.core.tiles import Array, Tile
from spbatch.kernels.adaptive.inpainting import laplacian
from spbatch.kernels.adaptive.mending import blend, refiner_inputs
from spbatch.schemes.adaptive.networks.architectures import REFINER
from spbatch.schemes.adaptive.networks.runtime import trained
from spbatch.schemes.adaptive.repair import fill, likeness
from spbatch.schemes.adaptive.repair.blind import read_window
from spbatch.schemes.adaptive.repair.windows import ROUND_REACH, ROUNDS, cropped, grown
from spbatch.schemes.adaptive.scale import Scale

_FIRST_STEP = np.float32(0.6)
"""How far an estimate moves to what like patches predict, before the network corrects it."""
_CALM = np.float32(0.001)
"""Added to the local contrast, but never so much that faint data drowns in it."""
_SETTLED = np.float32(100)
_FLIPS = ((), (-1, -2), (-1,))
"""Each round sees the picture another way round, and so makes other errors than the last."""
_SHARES = np.array([0.1, 0, 0.4, 0.5], np.float32)
"""Of the first repair and of each round, in the result. Their errors partly cancel."""


class Repair(NamedTuple):
    """A picture under repair. The arrays are (channel, row, column), with values from 0 to 1."""

    values: Array
    """The damaged picture."""
    picture: Array
    trust: Array
    """How much of each damaged value the picture has kept."""
    is_open: Array
    """Where the trust may change. Elsewhere it is 0 or 1."""


class Brief(NamedTuple):
    """What the refiner is told of one channel."""

    planes: Array
    constants: Array
    prior: Array

    @property
    def values(self) -> Array:
        return self.planes[0]

    def inputs(self, rows: slice) -> tuple[Array, Array]:
        return refiner_inputs(self.planes, self.constants, *rows.indices(len(self.prior))[:2])

    def revised(self, correction: Array, doubt: Array) -> tuple[Array, Array]:
        """From the refiner's outputs: its guess at each sample, and the log odds of keeping it."""
        picture, contrast = self.planes[2], self.planes[4]
        return picture + fill.CORRECTION_UNIT * contrast * correction, self.prior + doubt


def refine_block(
    channels: Sequence[Tile], block: Region, pixels: Array, trust: Array, is_blind: bool
) -> tuple[Array, Array]:
    """The aligned `block` refined, from 0 to 1, and the trust in its old pixels.

    `pixels` and `trust` are a first repair of the block and of `ROUNDS * ROUND_REACH` around it,
    with the channels first. Unless `is_blind`, the trust is 0 or 1, and stays so.
    """
    tile, scale = channels[0], Scale(channels[0].data_range)
    window = grown(block, ROUNDS * ROUND_REACH, tile)
    values, missing = read_window(channels, window)
    padding = [(0, a - b) for a, b in zip(values.shape, pixels.shape, strict=True)]
    picture, trust = (np.pad(a, padding, "reflect") for a in (scale.to_fraction(pixels), trust))
    repair = Repair(values, picture, (trust * ~missing).astype(np.float32), ~missing & is_blind)
    result = _SHARES[0] * picture[:, *within(block, window)]
    for round, flips in enumerate(_FLIPS):
        repair = Repair(*(np.ascontiguousarray(np.flip(part, flips)) for part in repair))
        repair = refined(repair, briefs(repair, [is_blind] * len(channels), round), _refiner)
        needed = grown(block, (ROUNDS - 1 - round) * ROUND_REACH, tile)
        repair = Repair(*cropped(within(needed, window), *(np.flip(p, flips) for p in repair)))
        window = needed
        result += _SHARES[round + 1] * repair.picture[:, *within(block, window)]
    return result, repair.trust[:, *within(block, window)]


def briefs(repair: Repair, any_value: Sequence[bool], round: int) -> Iterator[Brief]:
    """One for each channel. `any_value` tells those whose impulses are not just at the ends."""
    predictions, miss = likeness.predicted(repair.picture, repair.trust > 0.5)
    fills = [fill.described(plane) for plane in repair.picture]
    in_colour = len(fills) > 1
    for index, (values, picture, trust, is_open) in enumerate(zip(*repair, strict=True)):
        planes = np.empty((10, *picture.shape), np.float32)
        planes[0], planes[1], planes[7], planes[8] = values, trust, predictions[index], miss
        planes[2] = picture + _FIRST_STEP * (1 - trust) * (predictions[index] - picture)
        planes[3], contrast = fills[index].mean, fills[index].contrast
        planes[4] = contrast + np.minimum(_CALM, contrast / 2)
        laplacian(planes[2], planes[5])
        laplacian(planes[5], planes[6])
        planes[9] = (fills[index - 1].slope + fills[index - 2].slope) / 2 if in_colour else 0
        prior = np.where(is_open, 8 * trust - 4, _SETTLED * (2 * trust - 1))
        yield Brief(planes, np.array([round - 1, any_value[index], in_colour], np.float32), prior)


def refined(repair: Repair, told: Iterable[Brief], refiner: Callable[[Brief], Array]) -> Repair:
    """After the refiner has answered the brief of each channel."""
    picture, trust = np.empty((2, *repair.picture.shape), np.float32)
    for index, brief in enumerate(told):
        picture[index], trust[index] = brief.revised(*refiner(brief))
        blend(brief.values.ravel(), trust[index].ravel(), picture[index].ravel())
    trust = np.where(repair.is_open, trust, repair.trust)
    return repair._replace(picture=picture, trust=trust)


def _refiner(brief: Brief) -> Array:
    return trained(REFINER).run(brief.prior.shape, brief.inputs)
