"""Decide which pixels near the ends of the range are corrupt, and rebuild those."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spbatch.core.planes import Region, within
from spbatch.core.tiles import Array, Tile
from spbatch.kernels.adaptive import inpainting
from spbatch.kernels.adaptive.inpainting import AT_END, IN_BAND, MISSING, TRUSTED
from spbatch.schemes.adaptive.finding import ends
from spbatch.schemes.adaptive.finding.estimate import Estimate
from spbatch.schemes.adaptive.networks.architectures import COLOUR_RESTORER, DETECTOR, RESTORER
from spbatch.schemes.adaptive.networks.layers import aligned
from spbatch.schemes.adaptive.networks.runtime import trained
from spbatch.schemes.adaptive.repair import fill, surroundings
from spbatch.schemes.adaptive.repair.detection import detect
from spbatch.schemes.adaptive.repair.drafts import drafted
from spbatch.schemes.adaptive.repair.windows import cropped, grown
from spbatch.schemes.adaptive.scale import Scale

_SECOND_LOOK = 0.75
"""Above this density the restorer's guesses vary enough to be worth averaging two."""
_SPECK = 0.05
"""A suspect this far from its rebuilt value would show if kept in error, so it must be sure."""


def restore_block(tile: Tile, block: Region, noise: Estimate, result: Array) -> None:
    """Overwrite the corrupt pixels in `result`, a copy of the aligned `block` of a grey tile."""
    window, scale = grown(block, RESTORER.reach, tile), Scale(tile.data_range)
    core = within(block, window)
    plane = _Suspects(tile, window, fill.REACH, noise)
    if not plane.in_doubt[core].any():
        return
    values, evidence, trust, weights = plane.weighed()
    values, evidence, trust, *filled = cropped(
        plane.inner, values, evidence, trust, *fill.first_fill(values, trust, weights)
    )
    planes = [values, plane.roles, trust, *filled]
    outputs = _correct(scale.middle, *planes)
    if noise.density > _SECOND_LOOK:
        outputs = (outputs + _mirrored(_correct(scale.middle, *map(_mirrored, planes)))) / 2
    correction, doubt = outputs
    rebuilt = fill.Fill(*(part[core] for part in filled)).corrected(correction[core])
    plane.overwrite(result, core, values[core], rebuilt, evidence[core] + doubt[core])


def restore_colour_block(
    channels: Sequence[Tile], block: Region, noises: Sequence[Estimate], result: Array
) -> None:
    """As `restore_block`, for three channels that each tell of the others' missing samples."""
    window = grown(block, COLOUR_RESTORER.reach, channels[0])
    core = within(block, window)
    planes = [
        _Suspects(tile, window, fill.JOINT_REACH, noise)
        for tile, noise in zip(channels, noises, strict=True)
    ]
    if not any(plane.in_doubt[core].any() for plane in planes):
        return
    weighed, inner = (plane.weighed() for plane in planes), planes[0].inner
    values, evidence, trust, weights = map(np.stack, zip(*weighed, strict=True))
    fills = [fill.Fill(*cropped(inner, *each)) for each in fill.joint_fill(values, trust, weights)]
    values, evidence, trust = cropped(inner, values, evidence, trust)
    draft = drafted(values, trust, fills, evidence)
    # The mender knows levels from 0 to 1, wherever the range has its zero.
    draft.mean[...] += np.float32(0.5) - Scale(channels[0].data_range).middle
    guesses, odds = draft.revised(trained(COLOUR_RESTORER).run(draft.contrast.shape, draft.inputs))
    for index, plane in enumerate(planes):
        parts = (each[index][core] for each in (draft.values, guesses, odds))
        plane.overwrite(result[..., index], core, *parts)


class _Suspects:
    """A window of one plane, in which the pixels near a noisy end are in doubt."""

    def __init__(self, tile: Tile, window: Region, fill_reach: int, noise: Estimate) -> None:
        # Each stage works on what the next one reads, and no more.
        self._filled = grown(window, aligned(fill_reach), tile)
        self.inner = within(window, self._filled)
        """Where the window lies in the planes that `weighed` gives."""
        self._detected = grown(self._filled, DETECTOR.reach + aligned(surroundings.REACH), tile)
        self._tile, self._noise, self._scale = tile, noise, Scale(tile.data_range)

        grades = _padded(ends.graded(tile, self._detected), ends.INVALID)
        self._all_roles = roles_by_grade(noise).take(grades)
        (self.roles,) = cropped(within(window, self._detected), self._all_roles)
        self.in_doubt = self.roles != TRUSTED

    def weighed(self) -> list[Array]:
        """For a fill: the values, the log odds that each is intact, and their `credence`."""
        values = self._scale.to_unit(_padded(self._tile.pixels[self._detected], 0))
        values[self._all_roles == MISSING] = 0
        verdicts = detect(values, self._all_roles, self._scale.middle, self._noise)
        return cropped(within(self._filled, self._detected), values, *verdicts)

    def overwrite(
        self, result: Array, core: Region, values: Array, rebuilt: Array, odds: Array
    ) -> None:
        """Put the `rebuilt` values of the core wherever the final log `odds` are too low."""
        needed = np.float32(fill.SURE) * (np.abs(rebuilt - values) > _SPECK)
        corrupt = (self.roles[core] == MISSING) | self.in_doubt[core] & (odds < needed)
        result[...] = np.where(corrupt, self._scale.from_unit(rebuilt, result.dtype), result)


def _correct(middle: np.float32, values: Array, roles: Array, *trust_and_fill: Array) -> Array:
    def inputs(rows: slice) -> tuple[Array, Array]:
        planes = (plane[rows] for plane in trust_and_fill)
        return inpainting.restorer_inputs(values[rows], roles[rows], middle, *planes)

    return trained(RESTORER).run(values.shape, inputs)


def _mirrored(planes: Array) -> Array:
    """Reflected in the diagonal that rises to the right."""
    return np.ascontiguousarray(planes[..., ::-1, ::-1].swapaxes(-1, -2))


def roles_by_grade(noise: Estimate) -> Array:
    roles = np.full(ends.INFINITE + 1, TRUSTED, np.int8)
    roles[[ends.INVALID, ends.INFINITE]] = MISSING
    suspects = np.array([AT_END, *[IN_BAND] * (ends.BAND if noise.interval else 0)])
    if noise.pepper:
        roles[: len(suspects)] = -suspects
    if noise.salt:
        roles[ends.TOP :: -1][: len(suspects)] = suspects
    return roles


def _padded(plane: Array, value: int) -> Array:
    padding = [(0, aligned(length) - length) for length in plane.shape]
    return np.pad(plane, padding, constant_values=value)
