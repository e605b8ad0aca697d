"""Carry out a finding on the core of a tile, in blocks of bounded size."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np

from spbatch.core.planes import Region, within
from spbatch.core.tiles import Array, Tile
from spbatch.schemes.adaptive.finding import ends
from spbatch.schemes.adaptive.finding.decision import Finding, Method
from spbatch.schemes.adaptive.finding.survey import channels_of
from spbatch.schemes.adaptive.networks.layers import aligned
from spbatch.schemes.adaptive.repair import blind, extreme, windows
from spbatch.schemes.adaptive.repair.specks import remove_specks


def repaired(tile: Tile, finding: Finding, only_ends: bool) -> Array:
    """The new core. With `only_ends`, values away from the ends of the range stay as they are."""
    result = tile.pixels[tile.core].copy()
    if all(plan.method == Method.NONE and plan.kind == "none" for plan in finding.plans):
        return result
    channels = channels_of(tile, finding.levels)
    for block in itertools.product(*map(_even_parts, tile.core)):
        part = np.atleast_3d(result)[within(block, tile.core)]
        _rebuild(channels, block, finding, part)
        for index, channel in enumerate(channels):
            as_tallied = dataclasses.replace(channel, data_range=finding.seen.levels)
            remove_specks(as_tallied, block, finding.plans[index], part[..., index])
            if only_ends:
                grades = ends.graded(channel, block)
                is_inner = (grades > ends.BAND) & (grades < ends.TOP - ends.BAND)
                np.copyto(part[..., index], channel.pixels[block], where=is_inner)
    return result


def _rebuild(channels: Sequence[Tile], block: Region, finding: Finding, result: Array) -> None:
    plans = finding.plans
    any_value, at_ends = (
        [index for index, plan in enumerate(plans) if plan.method == method]
        for method in (Method.BLIND, Method.EXTREME)
    )
    two_level = all(tones.is_two_level for tones in finding.seen.tones)
    if finding.jointly and any_value:
        pixels, kept = blind.mend_block(channels, block, two_level)
        for index in any_value + at_ends:
            np.copyto(result[..., index], pixels[index], where=kept[index] <= blind.KEPT)
    elif finding.jointly and at_ends:
        extreme.restore_colour_block(channels, block, [plan.noise for plan in plans], result)
    else:
        for index in any_value:
            pixels, kept = blind.mend_block([channels[index]], block, two_level)
            np.copyto(result[..., index], pixels[0], where=kept[0] <= blind.KEPT)
        for index in at_ends:
            extreme.restore_block(channels[index], block, plans[index].noise, result[..., index])


def _even_parts(span: slice) -> list[slice]:
    length = span.stop - span.start
    step = aligned(math.ceil(length / math.ceil(length / windows.BLOCK)))
    return [slice(at, min(at + step, span.stop)) for at in range(span.start, span.stop, step)]
