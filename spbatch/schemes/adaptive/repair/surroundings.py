"""What the detector is told of each pixel's surroundings, beyond what its own layers reach."""

import math
from typing import NamedTuple

import numpy as np

from spbatch.core.tiles import Array
from spbatch.schemes.adaptive.finding.estimate import Estimate

_NEAR, _FURTHER = (1, 2), (4, 8)
_LINE = (1, 2, 4, 8, 13)
"""It reaches no further than the surroundings and the detector do together."""
_LINE_PIXELS, _NEAR_PIXELS = 44, 34
"""How many pixels each kind of mean is as good as."""
_DEVIATIONS, _SMALLEST_CROWD = 4.4, 0.18
_ALMOST = 0.022
"""This share of the range from an end, a scene is about to be clipped."""

REACH = sum(_NEAR + _FURTHER)


class Surroundings(NamedTuple):
    sides: Array
    """-1 for a dark suspect, 1 for a bright one, and 0 for other pixels. Four means follow."""
    near: Array
    far: Array
    along_row: Array
    along_column: Array
    trusted_share: Array
    trusted_level: Array
    """The mean of the trusted pixels nearby, from the middle of the range; 0 without any."""


def surroundings(values: Array, roles: Array, middle: np.float32) -> Surroundings:
    from spbatch.kernels.adaptive.inpainting import MISSING, TRUSTED, smoothed

    sides = (np.sign(roles) * (roles != MISSING)).astype(np.float32)
    near = smoothed(sides, _NEAR)
    trusted = (roles == TRUSTED).astype(np.float32)
    share = smoothed(trusted, _NEAR)
    return Surroundings(
        sides,
        near,
        far=smoothed(near, _FURTHER),
        along_row=smoothed(sides, _NEAR + _FURTHER, down=0),
        along_column=smoothed(sides, _NEAR + _FURTHER, across=0),
        trusted_share=smoothed(share, _FURTHER[:1]),
        trusted_level=smoothed(trusted * (values - middle), _NEAR) / (share + 1e-3),
    )


def may_be_clipped(
    values: Array, roles: Array, middle: np.float32, around: Surroundings, noise: Estimate
) -> Array:
    """Whether a trusted pixel nearby is almost at an end, or suspects crowd beyond chance."""
    from spbatch.kernels.adaptive.inpainting import TRUSTED, smoothed

    is_sign = (np.abs(values - middle) > 0.5 - _ALMOST) & (roles == TRUSTED)
    expected = noise.salt - noise.pepper
    chance = _DEVIATIONS * math.sqrt((noise.density - expected**2) / _NEAR_PIXELS)
    is_sign |= np.abs(around.near - np.float32(expected)) > max(chance, _SMALLEST_CROWD)
    return smoothed(is_sign.astype(np.float32), (1, 2, 4)) > 0


def on_line(around: Surroundings, noise: Estimate) -> Array:
    """Whether a suspect's row or column has far too many like it, on both sides, for chance.

    Under heavy noise, a thin line shows only over a greater length than the detector sees.
    """
    from spbatch.kernels.adaptive.inpainting import smoothed

    height, width = around.sides.shape
    found = np.zeros((height, width), bool)
    spared, reach = 1 - noise.density, sum(_LINE)
    for side, chance in ((-1, noise.pepper), (1, noise.salt)):
        least = chance + max(0.65 * spared, 5.5 * math.sqrt(chance * (1 - chance) / _LINE_PIXELS))
        suspects = around.sides == side
        for down, across in ((0, 1), (1, 0)):
            # Framed, since a repeated edge pixel would pass for a line.
            top, left = reach * down, reach * across
            framed = np.full((height + 2 * top, width + 2 * left), chance, np.float32)
            inside = np.s_[top : top + height, left : left + width]
            framed[inside] = suspects
            means = smoothed(framed, _LINE, down, across)[inside]
            found |= suspects & (means > least)
    return found & (around.trusted_share > 0.4 * spared)
