"""A first, linear guess at the pixels that are not trusted, for the restorer to correct."""

from typing import NamedTuple

import numpy as np

from spbatch.core.tiles import Array

# Each blur widens the one before, and counts for less: near pixels decide wherever there are any.
_SPREAD = ((1, 1.0), (2, 0.1), (4, 0.005), (4, 0.0005))
_LOCAL_STEPS = (1, 2, 4)
_TENSION = 0.3
# The reciprocals of six Chebyshev nodes on the plate's spectrum, from 2 to 67.
_RATES = 1 / (34.5 + 32.5 * np.cos(np.pi * (np.array([0, 5, 2, 3, 1, 4]) + 0.5) / 6))
# Channels that hold each other settle more slowly, so these eight reach down to 1.2.
_JOINT_RATES = 1 / (34.1 + 32.9 * np.cos(np.pi * (np.array([0, 7, 3, 4, 1, 6, 2, 5]) + 0.5) / 8))
_FREEDOM = 0.08
_TINY = 1e-15

SURE = 2.5
"""The log odds from which a suspect is kept, however much the restorer would change it."""
CORRECTION_UNIT = 0.25
"""The restorer corrects the fill in this fraction of the local contrast."""

DESCRIPTION_REACH = 2 * sum(_LOCAL_STEPS)
REACH = sum(step for step, _ in _SPREAD) + 2 * len(_RATES) + DESCRIPTION_REACH
"""How far a pixel acts on the result of `first_fill`."""
JOINT_REACH = REACH + 2 * (len(_JOINT_RATES) - len(_RATES))


class Fill(NamedTuple):
    """A filled plane, and what the restorer is told of it."""

    plane: Array
    mean: Array
    contrast: Array
    """The local mean of the distance from the local mean."""
    slope: Array
    """The Laplacian of the plane."""
    bend: Array
    """The Laplacian of the slope."""

    def corrected(self, correction: Array) -> Array:
        """The plane, after the restorer's `correction`."""
        return self.plane + CORRECTION_UNIT * self.contrast * correction


def credence(odds: Array, roles: Array, trusted_share: Array) -> tuple[Array, Array]:
    """From the detector's two log odds: how far to trust each pixel, and its weight in averages."""
    from spbatch.kernels.adaptive.inpainting import MISSING, TRUSTED

    # A sliver of an impulse can outweigh faint detail, so trust reaches 0 exactly, and does so
    # sooner where there are trusted pixels to go by.
    has_others = trusted_share > 0.02
    ramps = np.clip((odds - np.float32(1.2) * has_others) / 6 + 0.5, 0, 1)
    ramps *= (roles != MISSING) & ((odds > 0.5) | ~has_others)
    chances = np.maximum(ramps * ramps * (3 - 2 * ramps), roles == TRUSTED)
    # To the 8th power, or doubtful pixels nearby would outweigh sure ones further off.
    intact, right_band = np.square(np.square(np.square(chances)))
    return chances[0], 0.8 * intact + 0.2 * right_band


def first_fill(values: Array, trust: Array, weights: Array) -> Fill:
    """Average the trusted pixels nearby, then relax towards the biharmonic interpolant."""
    from spbatch.kernels.adaptive.inpainting import relax

    plane = _averaged(values, trust, weights)
    relax(plane, trust, np.float32(_TENSION), _RATES.astype(np.float32))
    return described(plane)


def joint_fill(values: Array, trust: Array, weights: Array) -> list[Fill]:
    """As `first_fill`, for the channels of one scene, which lend each other their detail."""
    from spbatch.kernels.adaptive.inpainting import relax_together

    planes = np.stack(list(map(_averaged, values, trust, weights)))
    rates = _JOINT_RATES.astype(np.float32)
    relax_together(planes, trust, np.float32(_TENSION), rates, np.float32(_FREEDOM))
    return list(map(described, planes))


def described(plane: Array) -> Fill:
    """A plane that has no gaps, with what a network is told of it."""
    from spbatch.kernels.adaptive.inpainting import laplacian, smoothed

    mean = smoothed(plane, _LOCAL_STEPS)
    contrast = smoothed(np.abs(plane - mean), _LOCAL_STEPS) + _TINY
    slope, bend = np.empty_like(plane), np.empty_like(plane)
    laplacian(plane, slope)
    laplacian(slope, bend)
    return Fill(plane, mean, contrast, slope, bend)


def _averaged(values: Array, trust: Array, weights: Array) -> Array:
    from spbatch.kernels.adaptive.inpainting import blur

    sums = weights * values
    total, weight = np.zeros_like(values), np.full_like(values, _TINY)
    for step, share in _SPREAD:
        sums, weights = blur(sums, step, step), blur(weights, step, step)
        total += share * sums
        weight += share * weights
    return trust * values + (1 - trust) * (total / weight)
