"""Tell from a survey which impulse noise a plane has, if any.

Noise strikes a pixel whatever its neighbours are. So among pixels chosen by their neighbours alone,
the share at an end of the range is at least the density of the noise, and where the scene is far
from that end, it is the density. The survey sorts pixels into crowds, by how many neighbours are
near the end. Every run of crowds is tested for what sets noise apart from a scene.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spbatch.schemes.adaptive.survey import CROWDS, NEIGHBOURS, Kind, Survey
from spbatch.tiles import Array, Counts

_LEAST_DENSITY = 1e-4
_GAP = 4
"""Impulses outnumber the values just beyond theirs by this much. A scene's tail does not."""

_FIRST, _LAST = np.triu_indices(len(CROWDS))
_ENDS = [Kind.END]
_BANDS = [Kind.END, Kind.NEAR_END, Kind.REST_OF_BAND]


class Estimate(NamedTuple):
    pepper: float
    salt: float
    interval: bool

    @property
    def density(self) -> float:
        return min(self.pepper + self.salt, 1.0)

    @property
    def model(self) -> str:
        if self.pepper and self.salt:
            return "interval" if self.interval else "fixed"
        return "pepper" if self.pepper else "salt" if self.salt else "none"


def estimate_noise(survey: Survey) -> Estimate:
    """The density at each end of the range, and whether the noise fills the bands there."""
    # Counts of a few photons have a gap above zero too, as they have between all their levels.
    few_levels = survey.small_steps == 0 and survey.large_steps > 0.1 * survey.pairs
    beyond_end = [*_BANDS[1:], Kind.NEAR_BAND] if few_levels else [Kind.NEAR_END]
    fixed = [_Hypothesis(tables, _ENDS, beyond_end) for tables in survey.tables]
    banded = [_Hypothesis(tables, _BANDS, [Kind.NEAR_BAND]) for tables in survey.tables]

    noise = _likelier([end.everywhere for end in fixed], [end.everywhere for end in banded])
    partial = _likelier([end.in_part for end in fixed], [end.in_part for end in banded])
    if min(partial.pepper, partial.salt) > 1.5 * noise.density:
        return partial
    dark, bright = banded if noise.interval else fixed
    if noise.salt and not noise.pepper and dark.may_hide(noise.salt, few_levels):
        return noise._replace(pepper=noise.salt)
    if noise.pepper and not noise.salt and bright.may_hide(noise.pepper, few_levels):
        return noise._replace(salt=noise.pepper)
    return noise


def _likelier(at_ends: Sequence[float], in_bands: Sequence[float]) -> Estimate:
    interval = sum(in_bands) > 1.5 * sum(at_ends)
    pepper, salt = map(max, in_bands, at_ends) if interval else at_ends
    return Estimate(pepper, salt, interval)


class _Hypothesis:
    """That pixels of some `kinds` are noise, at one end of the range.

    `everywhere` is its density over the whole plane, and `in_part` over a good part of it, as
    inside a clean frame. Either is 0 if no run of crowds bears it out.
    """

    def __init__(self, tables: Counts, kinds: list[Kind], beyond: list[Kind]) -> None:
        self._plane = plane = tables[0].sum(axis=(0, 1))
        self.everywhere = self.in_part = self._ceiling = 0.0
        if plane[kinds].sum() < max(_LEAST_DENSITY * plane.sum(), 1):
            return
        runs = _summed(tables)
        totals = runs.sum(axis=-2)
        pixels = np.maximum(totals.sum(axis=-1), 1)
        impulses = totals[..., kinds].sum(axis=-1)
        share, midtones = impulses / pixels, totals[..., Kind.MIDTONE] / pixels
        bound = (impulses + 3 * np.sqrt(impulses) + 5) / pixels
        self._ceiling = float(bound.min())

        # Bands need impulses off the very end, and more of them than a few highlights make.
        telling = impulses if kinds == _ENDS else impulses - totals[..., Kind.END] - 3
        is_noise = (
            (share >= _LEAST_DENSITY)
            & (telling > _GAP * totals[..., beyond].sum(axis=-1))
            & (telling > 0.3 * impulses)
            # The crowds are mostly made of impulses, not of the scene.
            & (impulses >= 0.6 * _summed(tables.sum(axis=(2, 3)) * CROWDS) / NEIGHBOURS)
            & _independent(runs, kinds)
        )
        # A majority may be the background, as paper is: it must leave midtones all over the plane.
        is_minority, has_midtones = share <= 0.5, midtones > 0.025
        is_mixed = has_midtones & (plane[Kind.MIDTONE] > 0.6 * midtones * plane.sum())
        everywhere = (
            (_FIRST == 0)
            & (pixels >= 0.02 * plane.sum())
            & (share <= self._ceiling)
            & (is_minority | is_mixed)
        )
        in_part = (pixels >= max(0.1 * plane.sum(), 1000)) & is_minority & has_midtones
        self.everywhere = _best(share, bound, is_noise & everywhere)
        self.in_part = _best(share, bound, is_noise & in_part & (_FIRST > 0))

    def may_hide(self, density: float, few_levels: bool) -> bool:
        """Whether the scene could hide noise as dense as at the other end, as paper hides salt."""
        if self._ceiling < 0.5 * density:
            return False
        # The zeros of faint data are data, even if it has a few hot pixels.
        is_faint = few_levels or self._plane[Kind.NEAR_END] > 0.05 * self._plane[Kind.END]
        return density >= 0.01 or self._ceiling < 5 * density or not is_faint


def _best(share: Array, bound: Array, eligible: Array) -> float:
    """The scene can only add to a share, so the one with the lowest upper bound is the best."""
    return float(share[eligible][bound[eligible].argmin()]) if eligible.any() else 0.0


def _independent(runs: Counts, kinds: list[Kind]) -> Array:
    """Whether impulses touch the zone as often as other pixels do. Lines and dither do not."""
    struck = runs[..., kinds].sum(axis=-1)
    spared = runs.sum(axis=-1) - struck
    impulses, others = struck.sum(axis=-1), np.maximum(spared.sum(axis=-1), 1)
    chance = spared[..., 1] / others
    variance = impulses * chance * (1 - chance)
    tolerance = 0.3 * variance + 3 * np.sqrt(variance * (1 + impulses / others)) + 1
    return np.abs(struck[..., 1] - impulses * chance) <= tolerance


def _summed(tables: Counts) -> Counts:
    """For each zone, the sum of every run of crowds."""
    sums = np.cumsum(tables, axis=1)
    return sums[:, _LAST] - sums[:, _FIRST] + tables[:, _FIRST]
