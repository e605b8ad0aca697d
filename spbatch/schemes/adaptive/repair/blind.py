"""Impulses of any value: spot them, fill in for them, mend the fill, and polish it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spbatch.core.planes import Region, shape_of, within
from spbatch.core.tiles import Array, Tile
from spbatch.kernels.adaptive.mending import blend, spotter_inputs
from spbatch.schemes.adaptive.networks.architectures import COLOUR, GREY
from spbatch.schemes.adaptive.networks.layers import ALIGNMENT, Architecture, aligned
from spbatch.schemes.adaptive.networks.runtime import trained
from spbatch.schemes.adaptive.repair import fill
from spbatch.schemes.adaptive.repair.drafts import Draft, first_draft, second_draft
from spbatch.schemes.adaptive.repair.windows import cropped, grown
from spbatch.schemes.adaptive.scale import Scale

_NEVER = np.float32(-100)
"""The log odds of keeping a sample that is invalid or infinite."""
KEPT = 0.85
"""A sample of which the polisher would keep more than this stays exactly as it is."""


def mend_block(channels: Sequence[Tile], block: Region, two_level: bool) -> tuple[Array, Array]:
    """New pixels for the aligned `block` of one or three channels, and the trust in the old."""
    tile, (spotter, mender, polisher) = channels[0], GREY if len(channels) == 1 else COLOUR
    # Each stage works on what the next one reads, and no more.
    polished = grown(block, polisher.reach, tile)
    described = grown(polished, aligned(fill.DESCRIPTION_REACH), tile)
    mended = grown(described, mender.reach, tile)
    filled = grown(mended, aligned(fill.REACH), tile)
    spotted = grown(filled, spotter.reach + ALIGNMENT, tile)

    values, missing = read_window(channels, spotted)
    values, missing, odds = cropped(
        within(filled, spotted), values, missing, _spot(spotter, values)
    )
    odds[missing] = _NEVER
    missing, *draft = cropped(within(mended, filled), missing, *first_draft(values, odds))
    missing, *outcome = cropped(
        within(described, mended), missing, draft[0], *_mend(mender, Draft(*draft), missing)
    )
    missing, *draft = cropped(within(polished, described), missing, *second_draft(*outcome))
    kept, picture = cropped(within(block, polished), *_mend(polisher, Draft(*draft), missing))
    picture = np.rint(picture) if two_level else picture
    return Scale(tile.data_range).from_fraction(picture, tile.pixels.dtype), kept


def read_window(channels: Sequence[Tile], window: Region) -> tuple[Array, Array]:
    """The window from 0 to 1, mirrored to fill it, and its samples that tell nothing."""
    values, missing = [], []
    for tile in channels:
        pixels = tile.pixels[window]
        padding = [(0, a - b) for a, b in zip(shape_of(window), pixels.shape, strict=True)]
        known = np.isfinite(pixels) & (True if tile.valid is None else tile.valid[window])
        plane = Scale(tile.data_range).to_fraction(pixels)
        plane[~known] = 0
        values.append(np.pad(plane, padding, "reflect"))
        missing.append(np.pad(~known, padding, "reflect"))
    return np.array(values), np.array(missing)


def _spot(spotter: Architecture, values: Array) -> Array:
    framed, height = np.pad(values, [(0, 0), (1, 1), (1, 1)], "reflect"), values.shape[1]
    return trained(spotter).run(
        values.shape[1:], lambda rows: [spotter_inputs(framed, rows.start, min(rows.stop, height))]
    )


def _mend(mender: Architecture, draft: Draft, missing: Array) -> tuple[Array, Array]:
    """How much of each sample the mender keeps, and its version of the picture."""
    guesses, odds = draft.revised(trained(mender).run(draft.contrast.shape, draft.inputs))
    odds[missing] = _NEVER
    blend(draft.values.ravel(), odds.ravel(), guesses.ravel())
    return odds, guesses
