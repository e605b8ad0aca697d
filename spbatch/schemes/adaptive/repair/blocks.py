"""Carry out a finding on the core of a tile, in blocks of bounded size."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spbatch.core.planes import Region, shape_of, within
from spbatch.core.tiles import Array, Tile
from spbatch.schemes.adaptive.finding import ends
from spbatch.schemes.adaptive.finding.decision import Finding, Method, Plan
from spbatch.schemes.adaptive.finding.estimate import Estimate
from spbatch.schemes.adaptive.finding.survey import channels_of
from spbatch.schemes.adaptive.networks.layers import aligned
from spbatch.schemes.adaptive.repair import blind, extreme, sparse, windows
from spbatch.schemes.adaptive.repair.refinement import refine_block
from spbatch.schemes.adaptive.repair.specks import remove_specks
from spbatch.schemes.adaptive.repair.windows import ROUND_REACH, ROUNDS, grown, unpadded
from spbatch.schemes.adaptive.scale import Scale

_REFINED = {"fixed", "interval", "salt", "pepper", "random"}
"""High effort gains nothing on other kinds of damage, and loses on those that are smeared."""


def repaired(tile: Tile, finding: Finding, only_ends: bool, thoroughly: bool) -> Array:
    """The new core. With `only_ends`, values away from the ends of the range stay as they are."""
    result = tile.pixels[tile.core].copy()
    if all(plan.method == Method.NONE and plan.kind == "none" for plan in finding.plans):
        return result
    channels = channels_of(tile, finding.levels)
    two_level = all(tones.is_two_level for tones in finding.seen.tones)
    spans = [slice(None)] if finding.jointly else [slice(i, i + 1) for i in range(len(channels))]
    for block in itertools.product(*map(_even_parts, tile.core)):
        part = np.atleast_3d(result)[within(block, tile.core)]
        for span in spans:
            group = _Group(channels[span], finding.plans[span], two_level)
            group.rebuild(block, part[..., span], thoroughly)
        for index, channel in enumerate(channels):
            as_tallied = dataclasses.replace(channel, data_range=finding.seen.levels)
            remove_specks(as_tallied, block, finding.plans[index], part[..., index])
            if only_ends:
                grades = ends.graded(channel, block)
                is_inner = (grades > ends.BAND) & (grades < ends.TOP - ends.BAND)
                np.copyto(part[..., index], channel.pixels[block], where=is_inner)
    return result


class _Group(NamedTuple):
    """One channel, or three that are repaired together. Results have the channels last."""

    channels: Sequence[Tile]
    plans: Sequence[Plan]
    two_level: bool

    def rebuild(self, block: Region, result: Array, thoroughly: bool) -> None:
        """Overwrite the damage in `result`, a copy of `block`."""
        kinds = {plan.kind for plan in self.plans if plan.method != Method.NONE}
        if not kinds:
            return
        if thoroughly and kinds & _REFINED and kinds <= _REFINED | {"none"}:
            self._overwrite(result, *self._refined(block))
        elif self._is_blind:
            self._overwrite(result, *blind.mend_block(self.channels, block, self.two_level))
        elif self._is_sparse:
            sparse.retouch_block(self.channels, block, self._noises, result)
        else:
            self._restore(block, result)

    @property
    def _is_blind(self) -> bool:
        return any(plan.method == Method.BLIND for plan in self.plans)

    @property
    def _is_sparse(self) -> bool:
        return all(plan.is_sparse or plan.method == Method.NONE for plan in self.plans)

    @property
    def _noises(self) -> list[Estimate]:
        return [plan.noise for plan in self.plans]

    def _restore(self, block: Region, result: Array) -> None:
        if len(self.channels) == 1:
            extreme.restore_block(self.channels[0], block, self._noises[0], result[..., 0])
        else:
            extreme.restore_colour_block(self.channels, block, self._noises, result)

    def _refined(self, block: Region) -> tuple[Array, Array]:
        tile = self.channels[0]
        window = unpadded(grown(block, ROUNDS * ROUND_REACH, tile), tile)
        damaged = np.array([channel.pixels[window] for channel in self.channels])
        if self._is_blind:
            pixels, trust = blind.mend_block(self.channels, window, self.two_level)
            pixels = np.where(trust <= blind.KEPT, pixels, damaged)
        else:
            pixels = damaged.copy()
            self._restore(window, result := np.moveaxis(pixels, 0, -1))
            if self._is_sparse:  # The retouchers are the better judges, but fill no invalid pixels.
                valid = np.array([_valid(channel, window) for channel in self.channels])
                np.copyto(pixels, damaged, where=valid)
                sparse.retouch_block(self.channels, window, self._noises, result)
            trust = pixels == damaged
        picture, trust = refine_block(self.channels, block, pixels, trust, self._is_blind)
        picture = np.rint(picture) if self.two_level and self._is_blind else picture
        return Scale(tile.data_range).from_fraction(picture, damaged.dtype), trust

    def _overwrite(self, result: Array, pixels: Array, trust: Array) -> None:
        for index, plan in enumerate(self.plans):
            if plan.method != Method.NONE:
                np.copyto(result[..., index], pixels[index], where=trust[index] <= blind.KEPT)


def _valid(tile: Tile, window: Region) -> Array:
    return np.ones(shape_of(window), bool) if tile.valid is None else tile.valid[window]


def _even_parts(span: slice) -> list[slice]:
    length = span.stop - span.start
    step = aligned(math.ceil(length / math.ceil(length / windows.BLOCK)))
    return [slice(at, min(at + step, span.stop)) for at in range(span.start, span.stop, step)]
