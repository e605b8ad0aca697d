"""What is counted in each tile of a picture, and what the sums say. There are up to two looks.

The first takes the range as it is given. The second is for a picture whose impulses have other
levels, or that showed no damage and may yet have a few specks.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spbatch.core.tiles import Counts, Range, Tile
from spbatch.schemes.adaptive.finding import colours, ends, judge, levels, specks
from spbatch.schemes.adaptive.finding.colours import Kinship
from spbatch.schemes.adaptive.finding.estimate import Estimate, estimate_noise
from spbatch.schemes.adaptive.finding.judge import Opinion
from spbatch.schemes.adaptive.finding.levels import Tones
from spbatch.schemes.adaptive.finding.specks import Tally
from spbatch.schemes.adaptive.networks.kinds import Damage

_TALLIES = 2 * len(Tally._fields)
_LOOK = ends.COUNTS + judge.EVIDENCE


class Look(NamedTuple):
    """One channel, seen with one pair of levels."""

    noise: Estimate
    opinion: Opinion | None
    infinite: int
    is_piled: bool
    is_frayed: bool


@dataclass(frozen=True)
class Observation:
    """What is known of a picture. The tuples have an entry for each of its channels."""

    given: Range
    levels: Range
    """Where its impulses would lie, going by its histogram."""
    tones: tuple[Tones, ...]
    colours: Kinship
    first: tuple[Look, ...]
    second: tuple[Look, ...] | None = None
    """With the `levels`, if they are not those `given`."""
    specks: tuple[tuple[Tally, Tally], ...] | None = None
    """The dark ones and the bright ones."""


def channels_of(tile: Tile, data_range: Range) -> list[Tile]:
    """A grey tile for each channel, with this range."""
    tile = dataclasses.replace(tile, data_range=data_range)
    if tile.pixels.ndim == 2:
        return [tile]
    return [
        dataclasses.replace(
            tile,
            pixels=np.ascontiguousarray(tile.pixels[..., channel]),
            valid=None if tile.valid is None else np.ascontiguousarray(tile.valid[..., channel]),
        )
        for channel in range(tile.pixels.shape[2])
    ]


def first_counts(tile: Tile) -> Counts:
    channels = channels_of(tile, tile.data_range)
    parts = [(levels.histogram(channel), *_look_at(channel)) for channel in channels]
    return np.concatenate([colours.compared(channels), *map(np.concatenate, parts)])


def first_observation(counts: Counts, data_range: Range) -> Observation:
    kinship, rest = np.split(counts, [colours.COUNTS])
    histograms, rest = np.hsplit(rest.reshape(-1, levels.BINS + _LOOK), [levels.BINS])
    looks = tuple(map(_look, rest))
    # Smeared specks fade out before the ends of the range, which are no less their levels.
    smeared = Damage.COMPRESSED, Damage.RESIZED
    is_smeared = any(o.kind in smeared and o.certainty > 0.5 for _, o, *_ in looks if o)
    found = levels.found_levels(histograms.sum(axis=0), data_range, exact_only=is_smeared)
    tones = tuple(map(Tones.of, histograms))
    return Observation(data_range, found, tones, Kinship.of(kinship), looks)


def second_counts(tile: Tile, seen: Observation) -> Counts:
    channels = channels_of(tile, seen.levels)
    parts = [specks.tallies(channel) for channel in channels]
    if seen.levels != seen.given:
        parts += [colours.compared(channels), *map(np.concatenate, map(_look_at, channels))]
    return np.concatenate(parts)


def second_observation(counts: Counts, seen: Observation) -> Observation:
    channels = len(seen.first)
    tallies, kinship, looks = np.split(counts, np.cumsum([channels * _TALLIES, colours.COUNTS]))
    pairs = tuple((Tally(*a), Tally(*b)) for a, b in tallies.reshape(channels, 2, -1).tolist())
    if seen.levels == seen.given:
        return dataclasses.replace(seen, specks=pairs)
    second = tuple(map(_look, looks.reshape(channels, _LOOK)))
    return dataclasses.replace(seen, specks=pairs, colours=Kinship.of(kinship), second=second)


def _look_at(channel: Tile) -> tuple[Counts, Counts]:
    return ends.take_survey(channel).packed(), judge.evidence(channel)


def _look(counts: Counts) -> Look:
    survey = ends.Survey.unpacked(counts[: ends.COUNTS])
    return Look(
        estimate_noise(survey),
        judge.opinion(counts[ends.COUNTS :]),
        survey.infinite,
        survey.is_piled,
        survey.is_frayed,
    )
