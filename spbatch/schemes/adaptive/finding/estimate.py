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

from spbatch.core.tiles import Array, Counts
from spbatch.schemes.adaptive.finding.ends import CROWDS, NEIGHBOURS, Kind, Survey

_LEAST_DENSITY = 1e-4
_SPARSE, _SPARSER = 5e-3, 2e-3
"""Glints and specks of shadow are seldom as dense as the first, and often as the second."""
_NEGLIGIBLE = 0.02
"""An end with less than this share of the noise does not count in the model's name."""
_GAP = 4
"""Impulses outnumber the values just beyond theirs by this much. A scene's tail does not."""

_FIRST, _LAST = np.triu_indices(len(CROWDS))
_BAND = [Kind.END, Kind.NEAR_END, Kind.REST_OF_BAND]


class Estimate(NamedTuple):
    pepper: float
    salt: float
    interval: bool
    scene_at_ends: tuple[float, ...] = (1, 1)
    """From 0 to 1: whether the scene itself may have values among the pepper, and the salt."""
    is_on_photograph: bool = False

    @property
    def density(self) -> float:
        return min(self.pepper + self.salt, 1.0)

    @property
    def model(self) -> str:
        if min(self.pepper, self.salt) > _NEGLIGIBLE * self.density:
            return "interval" if self.interval else "fixed"
        return "pepper" if self.pepper > self.salt else "salt" if self.salt else "none"


def estimate_noise(survey: Survey) -> Estimate:
    """The density at each end of the range, and whether the noise fills the bands there."""
    fixed, banded = ([_Hypothesis(survey, end, band) for end in (0, 1)] for band in (False, True))
    noise = _likelier([end.everywhere for end in fixed], [end.everywhere for end in banded])
    partial = _likelier([end.in_part for end in fixed], [end.in_part for end in banded])
    if min(partial.pepper, partial.salt) > 1.5 * noise.density:
        noise = partial
    dark, bright = banded if noise.interval else fixed
    if noise.salt and not noise.pepper and dark.may_hide(noise.salt):
        noise = noise._replace(pepper=noise.salt)
    elif noise.pepper and not noise.salt and bright.may_hide(noise.pepper):
        noise = noise._replace(salt=noise.pepper)
    scene = tuple(end.scene_at_end(noise.density) for end in (dark, bright))
    return noise._replace(scene_at_ends=scene)


def _likelier(at_ends: Sequence[float], in_bands: Sequence[float]) -> Estimate:
    ends = list(zip(at_ends, in_bands, strict=True))
    if any(band > max(1.5 * end, 0.2 * max(at_ends)) for end, band in ends):
        pepper, salt = (band or min(end, max(in_bands)) for end, band in ends)
        return Estimate(pepper, salt, interval=True)
    return Estimate(at_ends[0], at_ends[1], interval=False)


class _Hypothesis:
    """That the pixels at one end of the range, or in its whole band, are noise.

    `everywhere` is its density over the whole plane, and `in_part` over a good part of it, as
    inside a clean frame. Either is 0 if no run of crowds bears it out.
    """

    def __init__(self, survey: Survey, end: int, band: bool) -> None:
        self._survey, self._band = survey, band
        self._tables = (
            survey.tables[end].transpose(3, 2, 0, 1).copy()
        )  # kind, touching, zone, crowd
        self._plane = self._tables[:, :, 0].sum(axis=(1, 2))
        self._calm_impulses, self._calm = survey.calm[end, [int(band), 2]]
        self._kinds = _BAND if band else [Kind.END]
        # Coarse data has a gap above every level, so the next level must be looked for further on.
        self._near = [*_BAND[1:], Kind.NEAR_BAND] if survey.is_coarse else [Kind.NEAR_END]
        self._beyond = [Kind.NEAR_BAND] if band else self._near

        self.everywhere = self.in_part = self._ceiling = 0.0
        if self._plane[self._kinds].sum() >= max(_LEAST_DENSITY * self._plane.sum(), 1):
            self._test_runs()

    def may_hide(self, density: float) -> bool:
        """Whether the scene could hide noise as dense as at the other end, as paper hides salt."""
        if self._ceiling < 0.5 * density:
            return False
        # The zeros of faint data are data, even if it has a few hot pixels.
        at_end, midtones = self._plane[[Kind.END, Kind.MIDTONE]]
        is_faint = self._plane[self._near].sum() > 0.05 * at_end
        is_faint |= self._survey.is_coarse and midtones > 0.15 * at_end
        return density >= 0.01 or self._ceiling < 5 * density or not is_faint

    def scene_at_end(self, density: float) -> float:
        """1 if the scene has such pixels too, or if there is no telling; 0 if all is noise."""
        # A scene that tails off towards them is likely to reach them.
        tail = self._plane[self._kinds[-1] + 1 : Kind.MIDTONE].sum()
        if tail > 0.002 * self._plane.sum() and (self._band or self._plane[Kind.MIDTONE] > tail):
            return 1.0
        # A scene's pixels cluster, unless nearly all of them are struck.
        table = self._tables[:, :, int(self._band)].sum(axis=2)
        excess, variance = _excess(table[self._kinds].sum(axis=0), table.sum(axis=0))
        clustered = np.interp(excess / np.sqrt(variance + 0.1), (1.5, 4), (0, 1))
        return float(max(clustered, np.interp(density, (0.6, 0.8), (0, 1))))

    def _test_runs(self) -> None:
        totals = _summed(self._tables.sum(axis=1))
        pixels, plane = np.maximum(totals.sum(axis=0), 1), self._plane.sum()
        impulses = totals[self._kinds].sum(axis=0)
        share, bound = impulses / pixels, _upper_bound(impulses, pixels)
        self._ceiling = float(min(bound.min(), _upper_bound(self._calm_impulses, self._calm)))

        # A band needs impulses off the very end, and more of them than a few highlights make.
        telling = impulses - totals[Kind.END] - 3 if self._band else impulses
        plausible = (
            (share >= _LEAST_DENSITY)
            & (telling > _GAP * totals[self._beyond].sum(axis=0))
            & (telling > 0.3 * impulses)
            # The crowds are mostly made of impulses, not of the scene.
            & (impulses >= 0.6 * _summed(self._tables.sum(axis=(0, 1)) * CROWDS) / NEIGHBOURS)
        )
        everywhere = (
            (_FIRST == 0)
            & (pixels >= (0.02 if self._plane[Kind.MIDTONE] else 0.06) * plane)
            & (share <= 1.5 * self._ceiling)
            & self._shows_in_the_open(share)
            & ((share <= 0.5) | self._leaves_a_picture(share))
        )
        in_part = (
            (_FIRST > 0)
            & (pixels >= max(0.1 * plane, 1000))
            & (share <= 0.5)
            & (totals[Kind.MIDTONE] > 0.025 * pixels)
        )
        if np.any(plausible & (everywhere | in_part)):
            plausible &= _independent(self._tables, self._kinds)
            self.everywhere = _best(share, bound, plausible & everywhere)
            self.in_part = _best(share, bound, plausible & in_part)

    def _shows_in_the_open(self, share: Array) -> Array:
        """Whether sparse impulses also occur where a scene has no glints or specks of shadow."""
        lone = self._tables[:, :, 1, 0].sum(axis=1)
        seen, places = lone[self._kinds].sum() + self._calm_impulses, lone.sum() + self._calm
        is_absent = (seen == 0) & (share * places > 4) & (share < _SPARSE)
        return ~is_absent & ((share >= _SPARSER) | (self._calm_impulses > 0.3 * share * self._calm))

    def _leaves_a_picture(self, share: Array) -> Array:
        """Whether a majority is noise, and not the background of a page or of scattered events."""
        steps, plane = self._survey.steps, self._plane
        is_smooth = steps[1] > 0.06 * steps.sum()
        is_far = plane[Kind.MIDTONE] > plane[max(self._kinds) + 1 : Kind.MIDTONE].sum()
        is_plenty = plane[Kind.MIDTONE] > np.maximum(0.15 * (1 - share), 0.025) * plane.sum()
        return is_plenty & is_smooth & is_far


def _upper_bound(impulses: Array, pixels: Array) -> Array:
    """The most that the true share of impulses could well be."""
    return (impulses + 3 * np.sqrt(impulses) + 5) / np.maximum(pixels, 1)


def _best(share: Array, bound: Array, eligible: Array) -> float:
    """The scene can only add to a share, so the one with the lowest upper bound is the best."""
    return float(share[eligible][bound[eligible].argmin()]) if eligible.any() else 0.0


def _independent(tables: Counts, kinds: list[Kind]) -> Array:
    """Whether impulses touch the zone as often as other pixels do. Lines and dither do not."""
    impulses, pixels = tables[kinds].sum(axis=0), tables.sum(axis=0)
    # In a run as a whole, and within its crowds: dither of a varied scene passes the first alone.
    tests = _excess(_summed(impulses), _summed(pixels)), _summed(_excess(impulses, pixels))
    excess, variance = np.stack(tests, axis=1)
    return np.all(np.abs(excess) <= 0.3 * variance + 3 * np.sqrt(variance) + 1, axis=0)


def _excess(impulses: Counts, pixels: Counts) -> Array:
    """How many more impulses touch the zone than would by chance, and the variance of that.

    The first axis of both counts is whether they touch it.
    """
    struck, total = impulses.sum(axis=0), np.maximum(pixels.sum(axis=0), 1)
    chance = pixels[1] / total
    variance = struck * (1 - struck / total) * chance * (1 - chance)
    return np.array([impulses[1] - struck * chance, variance])


def _summed(counts: Array) -> Array:
    """The sum of every run of crowds, which are on the last axis."""
    sums = np.cumsum(counts, axis=-1)
    return sums.take(_LAST, axis=-1) - (sums - counts).take(_FIRST, axis=-1)
