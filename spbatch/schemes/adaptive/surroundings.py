"""What the detector is told of each pixel's surroundings, beyond what its own layers reach."""

from typing import NamedTuple

import numpy as np

from spbatch.tiles import Array

_NEAR, _FURTHER = (1, 2), (4, 8)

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
    from spbatch.kernels.inpainting import MISSING, TRUSTED, smoothed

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
