"""Light salt and pepper: ask a network at the suspects alone, so that cost follows the damage."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spbatch.core.planes import Region
from spbatch.core.tiles import Array, Tile
from spbatch.kernels.adaptive.inpainting import MISSING
from spbatch.kernels.adaptive.retouching import (
    RADIUS,
    lone_suspects,
    medians_around,
    retoucher_inputs,
)
from spbatch.schemes.adaptive.finding import ends
from spbatch.schemes.adaptive.finding.estimate import Estimate
from spbatch.schemes.adaptive.networks.architectures import RETOUCHERS
from spbatch.schemes.adaptive.networks.runtime import trained
from spbatch.schemes.adaptive.repair.detection import SCEPTICISM
from spbatch.schemes.adaptive.repair.extreme import roles_by_grade
from spbatch.schemes.adaptive.repair.fill import SURE
from spbatch.schemes.adaptive.scale import Scale

_AT_ONCE = 2**12
_NEAR = 2
_REACH = 2 * (RADIUS + 1)
_FRAME = [(0, 0), (RADIUS, RADIUS), (RADIUS, RADIUS)]


class Suspects(NamedTuple):
    """The lone pixels at the noisy ends of a picture, and the picture without them."""

    draft: Array
    roles: Array
    places: Array
    """The channel, row and column of each in the `draft`, which has a frame."""
    values: Array

    @classmethod
    def of(cls, picture: Array, roles: Array) -> Suspects:
        """Both arrays are (channel, row, column)."""
        roles, draft = np.pad(roles, _FRAME, constant_values=MISSING), np.pad(picture, _FRAME)
        draft[roles == MISSING] = np.nan
        places = lone_suspects(roles)
        values = draft[*places.T]
        draft[*places.T] = medians_around(draft, places)
        inner = draft[:, RADIUS:-RADIUS, RADIUS:-RADIUS]
        return cls(np.pad(inner, _FRAME, "reflect"), roles, places, values)

    def chosen(self, which: Array | slice) -> Suspects:
        return self._replace(places=self.places[which], values=self.values[which])

    def described(self) -> tuple[Array, Array, Array, Array]:
        """A retoucher's two inputs, then the zero and the unit of the value that it gives."""
        return retoucher_inputs(*self, RADIUS if len(self.draft) == 1 else RADIUS - 1)

    @property
    def ends(self) -> Array:
        """Negative for dark suspects, and positive for bright ones."""
        return self.roles[*self.places.T]

    def retouched(self) -> tuple[Array, Array]:
        """For each, its rebuilt value, and the log odds that it is intact, less `prior_odds`."""
        rebuilt, odds = np.empty((2, len(self.places)), np.float32)
        for first in range(0, len(odds), _AT_ONCE):
            some = slice(first, first + _AT_ONCE)
            *inputs, zeros, units = self.chosen(some).described()
            step, odds[some] = trained(RETOUCHERS[len(self.draft)]).each(inputs)
            rebuilt[some] = zeros + units * step
        return rebuilt, odds

    def are_near(self, others: Suspects) -> Array:
        is_near = np.zeros(self.draft.shape[1:], bool)
        for down, across in itertools.product(range(-_NEAR, _NEAR + 1), repeat=2):
            is_near[others.places[:, 1] + down, others.places[:, 2] + across] = True
        return is_near[*self.places[:, 1:].T]


def prior_odds(density: float) -> float:
    """What a retoucher's log odds that a suspect is intact lack, at an end with this density."""
    # Rounded, since the last bit of a logarithm differs between processors.
    return round(math.log(0.005 / max(density, 1e-5)), 2)


def retouch_block(
    channels: Sequence[Tile], block: Region, noises: Sequence[Estimate], result: Array
) -> None:
    """Overwrite the corrupt samples in `result`, a copy of `block` with the channels last."""
    window = tuple(slice(max(span.start - _REACH, 0), span.stop + _REACH) for span in block)
    scale = Scale(channels[0].data_range)
    roles = [
        roles_by_grade(noise).take(ends.graded(tile, window))
        for tile, noise in zip(channels, noises, strict=True)
    ]
    picture = np.array([scale.to_unit(tile.pixels[window]) for tile in channels])
    suspects = Suspects.of(picture, np.array(roles))

    priors = np.array([_priors(noise) for noise in noises], np.float32)
    rebuilt, odds = suspects.retouched()
    is_intact = odds + priors[suspects.places[:, 0], (suspects.ends > 0).view(np.uint8)] > SURE
    intact, corrupt = suspects.chosen(is_intact), suspects.chosen(~is_intact)
    rebuilt = rebuilt[~is_intact]
    if is_intact.any():  # The draft lacked them, and they may be a line that others lie on.
        suspects.draft[*intact.places.T] = intact.values
        again = corrupt.are_near(intact)
        rebuilt[again] = corrupt.chosen(again).retouched()[0]

    corner = [0, *(a.start - b.start + RADIUS for a, b in zip(block, window, strict=True))]
    places = corrupt.places - corner
    inside = ((places >= 0) & (places < (3, *result.shape[:2]))).all(axis=1)
    channel, y, x = places[inside].T
    result[y, x, channel] = scale.from_unit(rebuilt[inside], result.dtype)


def _priors(noise: Estimate) -> list[float]:
    both = zip((noise.pepper, noise.salt), noise.scene_at_ends, strict=True)
    return [prior_odds(density) + SCEPTICISM * (shown - 1) for density, shown in both]
