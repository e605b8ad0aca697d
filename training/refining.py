"""Lessons for the refiner, which improves on what the shipped networks make of a picture."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from spbatch.core.tiles import Array, Tile
from spbatch.schemes.adaptive.finding.estimate import Estimate
from spbatch.schemes.adaptive.repair import blind, extreme
from spbatch.schemes.adaptive.repair.refinement import Brief, Repair, briefs, refined
from spbatch.schemes.adaptive.repair.windows import ROUNDS
from training.cases import USUAL, draw_case
from training.drawings import Random
from training.model import Model, stacked
from training.scenes import Scenes

_SCENES, _SIDE = 110, 112
_BATCH, _CROP = 6, 64
_SHARES = {"fixed": 0.5, "interval": 0.12, "random": 0.38}
_IN_COLOUR, _PLAIN_PHOTOGRAPHS = 0.09, 0.6
_NEAR = 2.5 / 255
_WHOLE = np.s_[0:_SIDE, 0:_SIDE]


class Lesson(NamedTuple):
    brief: Brief
    truth: Array
    usual_error: float
    """The mean squared error of the first repair, with a floor for scenes that are too easy."""


def stock(scenes: Scenes, rng: Random, refiner: Model) -> list[list[Lesson]]:
    """For each of some damaged scenes, a lesson for each round that the refiner makes of it now."""

    def ask(brief: Brief) -> Array:
        return refiner(*stacked([brief.inputs(slice(None))]))[0].numpy()

    places = (np.arange(_SCENES) + rng.random(_SCENES)) / _SCENES
    stocked = []
    for index in np.searchsorted(np.cumsum(list(_SHARES.values()))[:-1], places):
        truth, repair, floor = _first_repair(list(_SHARES)[index], scenes, rng)
        any_value = [bool(repair.is_open.any())] * len(truth)
        usual_error, lessons = np.square(repair.picture - truth).mean() + floor, []
        for round in range(ROUNDS):
            told = list(briefs(repair, any_value, round))
            lessons += [Lesson(*pair, usual_error) for pair in zip(told, truth, strict=True)]
            if round + 1 < ROUNDS:
                repair = refined(repair, told, ask)
        stocked.append(lessons)
    return stocked


def losses(stocked: list[list[Lesson]], rng: Random, refiner: Model) -> list[Tensor]:
    """The cross-entropy of the trust, and the squared error as a share of the first repair's."""
    places = (np.arange(_BATCH) + rng.random(_BATCH)) / _BATCH * len(stocked)
    batch = [_cropped(stocked[int(place)], rng) for place in places]
    outputs = refiner(*stacked(lesson.brief.inputs(slice(None)) for lesson in batch))
    doubts, errors = [], []
    for (brief, truth, usual_error), own in zip(batch, outputs, strict=True):
        told = Brief(*map(torch.from_numpy, brief))
        guess, odds = told.revised(*own)
        result = guess + torch.sigmoid(odds) * (told.values - guess)
        errors.append(torch.square(result - torch.from_numpy(truth)).mean() / usual_error)
        deserved = torch.from_numpy(1 / (1 + ((brief.values - truth) / _NEAR) ** 4))
        doubts.append(cross_entropy(odds, deserved, (told.prior.abs() <= 4).float()))
    return [0.5 * torch.stack(doubts).mean(), torch.stack(errors).mean()]


def _cropped(lessons: list[Lesson], rng: Random) -> Lesson:
    """A part of one of the lessons, turned and flipped at random."""
    (planes, constants, prior), truth, usual_error = lessons[rng.integers(len(lessons))]
    y, x = rng.integers(-8, _SIDE - _CROP + 9, size=2).clip(0, _SIDE - _CROP)
    turns, is_flipped = rng.integers(4), rng.random() < 0.5

    def crop(array: Array) -> Array:
        part = np.rot90(array[..., y : y + _CROP, x : x + _CROP], turns, (-2, -1))
        return np.ascontiguousarray(part[..., ::-1] if is_flipped else part)

    return Lesson(Brief(crop(planes), constants, crop(prior)), crop(truth), usual_error)


def _first_repair(kind: str, scenes: Scenes, rng: Random) -> tuple[Array, Repair, float]:
    """A truth, the repair of a damaged version at normal effort, and an error too small to mind."""
    in_colour = rng.random() < _IN_COLOUR
    if kind in ("fixed", "interval"):
        scene, gain = _scene(scenes, rng, _SIDE, in_colour)
        truth = np.rint(scene.clip(0, 1) * (255 if gain == 1 else 65535))
        truth = _channels_first(truth.astype(np.uint8 if gain == 1 else np.uint16))
        density = rng.uniform(0.3, 0.94) if rng.random() < 0.75 else rng.uniform(0.02, 0.3)
        damaged, noise = _salted(truth, density, kind == "interval", rng)
        result, tiles = damaged.copy(), _tiles(damaged)
        if in_colour:
            extreme.restore_colour_block(tiles, _WHOLE, [noise] * 3, np.moveaxis(result, 0, 2))
        else:
            extreme.restore_block(tiles[0], _WHOLE, noise, result[0])
        trust = (result == damaged).astype(np.float32)
        floor = (gain * (0.002 + 0.02 * density) / (1 + in_colour)) ** 2
    else:
        case = draw_case(kind, rng, USUAL, light_share=0.05)
        scene, _ = _scene(scenes, rng, case.source_side(_SIDE), in_colour)
        truth, damaged = map(_channels_first, case.crop(scene, _SIDE, rng))
        mended, trust = blind.mend_block(_tiles(damaged), _WHOLE, two_level=False)
        result, floor = (
            np.where(trust <= blind.KEPT, mended, damaged),
            (0.003 + 0.03 * case.density) ** 2,
        )
    truth, damaged, result = (
        a / np.float32(np.iinfo(a.dtype).max) for a in (truth, damaged, result)
    )
    is_open = np.full(trust.shape, kind not in ("fixed", "interval"))
    return truth, Repair(damaged, result, trust, is_open), floor


def _scene(scenes: Scenes, rng: Random, side: int, in_colour: bool) -> tuple[Array, float]:
    if rng.random() > _PLAIN_PHOTOGRAPHS:
        return scenes.colour(rng, side) if in_colour else scenes.grey(rng, side)
    scene = (scenes.colour_photographs if in_colour else scenes.photographs).crop(rng, side)
    if rng.random() < 0.3:  # film grain, which reduced pictures have lost
        scene = scene + rng.normal(0, rng.uniform(0.003, 0.012), (side, side, 1)[: scene.ndim])
    return scene, 1


def _salted(truth: Array, density: float, interval: bool, rng: Random) -> tuple[Array, Estimate]:
    top, fate = np.iinfo(truth.dtype).max, rng.random(truth.shape)
    depth = rng.integers(26 if interval else 1, size=truth.shape) * (top // 255)
    damaged = np.where(fate < density, np.where(fate < density / 2, top - depth, depth), truth)
    reach = 26 * (top // 255) * interval
    shown = (
        float(density > 0.7 or truth.min() <= reach),
        float(density > 0.7 or truth.max() >= top - reach),
    )
    return damaged.astype(truth.dtype), Estimate(density / 2, density / 2, interval, shown)


def _channels_first(picture: Array) -> Array:
    return np.ascontiguousarray(np.atleast_3d(picture).transpose(2, 0, 1))


def _tiles(planes: Array) -> list[Tile]:
    whole_range = 0, np.iinfo(planes.dtype).max
    return [Tile(plane, None, _WHOLE, (0, 0), plane.shape, whole_range) for plane in planes]
