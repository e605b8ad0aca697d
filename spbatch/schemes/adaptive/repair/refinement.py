"""High effort: improve on a repair in rounds, each of which asks like patches, then a network."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spbatch.core.tiles import Array
from spbatch.kernels.adaptive.inpainting import laplacian
from spbatch.kernels.adaptive.mending import blend, refiner_inputs
from spbatch.schemes.adaptive.networks.architectures import REFINER
from spbatch.schemes.adaptive.networks.runtime import trained
from spbatch.schemes.adaptive.repair import fill, likeness

ROUNDS = 3
_FIRST_STEP = np.float32(0.6)
"""How far an estimate moves to what like patches predict, before the network corrects it."""
_LEAST_CONTRAST = np.float32(0.001)
_SETTLED = np.float32(100)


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


def briefs(repair: Repair, any_value: Sequence[bool], round: int) -> Iterator[Brief]:
    """One for each channel. `any_value` tells those whose impulses are not just at the ends."""
    predictions, miss = likeness.predicted(repair.picture, repair.trust > 0.5)
    fills = [fill.described(plane) for plane in repair.picture]
    in_colour = len(fills) > 1
    for index, (values, picture, trust, is_open) in enumerate(zip(*repair, strict=True)):
        planes = np.empty((10, *picture.shape), np.float32)
        planes[0], planes[1], planes[7], planes[8] = values, trust, predictions[index], miss
        planes[2] = picture + _FIRST_STEP * (1 - trust) * (predictions[index] - picture)
        planes[3], planes[4] = fills[index].mean, fills[index].contrast + _LEAST_CONTRAST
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
