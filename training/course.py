"""Train a group of networks, with checkpoints, and export their weights."""

from __future__ import annotations

import functools
import math
import time
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from spbatch.schemes.adaptive.networks.layers import Architecture
from training.model import Model
from training.muon import Muon
from training.scenes import Scenes

_CHECKPOINT_STEPS = 500
_CALIBRATION_STEPS = 300


class Course(NamedTuple):
    """What some networks learn together."""

    name: str
    architectures: tuple[Architecture, ...]
    losses: Callable[..., list[Tensor]]
    """Given the scenes, a generator, the `helpers` and the networks: the losses on one batch."""
    steps: int
    top_rate: float
    helpers: tuple[Course, ...] = ()
    """Earlier courses, whose networks this one runs but does not change."""
    continues: Course | None = None
    """An earlier course whose weights are the start. Its networks have the same layers."""
    stock: Callable[..., object] | None = None
    """Makes, after each checkpoint, what `losses` is given in place of the scenes. It is given what
    `losses` would be, and is for lessons that cost too much to make for a single step."""


def take(course: Course, scenes: Scenes, work: Path, seed: int) -> Sequence[Model]:
    """Train from the checkpoint in `work` to the end, and write each network's weights there.

    A step's batch depends on the seed and its number alone, so stopping changes nothing.
    """
    helpers = [model for other in course.helpers for model in take(other, scenes, work, seed)]
    stream = [seed, zlib.crc32(course.name.encode())]
    torch.manual_seed(sum(stream))
    models = nn.ModuleList(Model(architecture) for architecture in course.architectures)
    optimiser, done = Muon(models), 0
    checkpoint = work / f"{course.name}.pt"
    if checkpoint.exists():
        done, weights, moments = torch.load(checkpoint)
        models.load_state_dict(weights)
        optimiser.load_state_dict(moments)
    elif course.continues:
        _inherit(models, nn.ModuleList(take(course.continues, scenes, work, seed)))

    @functools.lru_cache(1)
    def material(term: int) -> object:
        if course.stock is None:
            return scenes
        with torch.no_grad():
            return course.stock(
                scenes, np.random.default_rng([*stream, term, 0]), *helpers, *models
            )

    def losses(step: int) -> Tensor:
        rng = np.random.default_rng([*stream, step])
        lessons = material(step // _CHECKPOINT_STEPS)
        return torch.stack(course.losses(lessons, rng, *helpers, *models))

    recent, started = [], time.process_time()
    for step in range(done, course.steps):
        loss = losses(step)
        loss.sum().backward()
        optimiser.descend(course.top_rate * _rate_share(step, course.steps))
        recent.append(loss.detach())
        if (step + 1) % _CHECKPOINT_STEPS == 0 or step + 1 == course.steps:
            means, spent = torch.stack(recent).mean(0).numpy(), time.process_time() - started
            print(f"{course.name}: step {step + 1}, losses {means}, {spent:.0f} s", flush=True)
            recent.clear()
            partial = checkpoint.with_suffix(".partial")
            torch.save((step + 1, models.state_dict(), optimiser.state_dict()), partial)
            partial.replace(checkpoint)

    models.requires_grad_(False)
    paths = [work / f"{architecture.name}.npz" for architecture in course.architectures]
    if done < course.steps or not all(path.exists() for path in paths):
        _export(models, paths, lambda step: losses(course.steps + step))
    return models


def _rate_share(step: int, steps: int) -> float:
    """Warm up, hold, and fall to zero over the last 60 % of the steps."""
    return min((step + 1) / 100, 1, (steps - step) / (0.6 * steps))


def _inherit(models: nn.Module, elders: nn.Module) -> None:
    """A layer with more inputs starts on their mean, and one with more filters repeats them."""
    for ours, theirs in zip(models.parameters(), elders.parameters(), strict=True):
        repeats = np.floor_divide(ours.shape, theirs.shape).tolist()
        ours.data.copy_(theirs.repeat(repeats) / math.prod(repeats[1:]))


def _export(models: Sequence[Model], paths: list[Path], run: Callable[[int], object]) -> None:
    """spbatch runs the networks in integers, for which it must know how large each layer gets."""
    for model in models:
        model.peaks = np.zeros(len(model.architecture.nodes()))
    for step in range(_CALIBRATION_STEPS):
        run(step)
    for model, path in zip(models, paths, strict=True):
        np.savez(path, **model.exported())
        model.peaks = None
