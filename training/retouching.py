"""Lessons for the retouchers, which look at each suspect of a lightly damaged picture."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from spbatch.core.tiles import Array
from spbatch.kernels.adaptive.inpainting import AT_END, MISSING
from spbatch.kernels.adaptive.retouching import RADIUS
from spbatch.schemes.adaptive.repair.sparse import Suspects, prior_odds
from training.drawings import Random
from training.extreme import colour_scene
from training.model import Model
from training.scenes import Scenes

_SCENES, _SIDE, _BATCH = 900, 112, 768
_MOST_A_SCENE = 500


def stock(channels: int, scenes: Scenes, rng: Random, _: Model) -> list[Tensor]:
    """For many suspects: the two inputs, the right step, its weight, the prior, and the verdict."""
    lessons = [_lessons(channels, scenes, rng) for _ in range(_SCENES)]
    return [torch.from_numpy(np.concatenate(f, dtype="f4")) for f in zip(*lessons, strict=True)]


def losses(stocked: list[Tensor], rng: Random, retoucher: Model) -> list[Tensor]:
    """The cross-entropy of the verdict, and the relative squared error of the rebuilt values."""
    batch = torch.from_numpy(rng.integers(len(stocked[0]), size=_BATCH))
    state, detail, truth, weight, prior, is_intact = (field[batch] for field in stocked)
    step, odds = retoucher(state[None, None], detail[None, None])[0, :, 0]
    errors = weight * (step - truth) ** 2
    return [cross_entropy(odds + prior, is_intact), (torch.sqrt(errors + 4) * 4 - 8).mean()]


def _lessons(channels: int, scenes: Scenes, rng: Random) -> tuple[Array, ...]:
    scene, gain = scenes.grey(rng, _SIDE) if channels == 1 else colour_scene(scenes, rng, _SIDE)
    levels = 255 if gain == 1 else 65535
    clean = (np.rint(scene.clip(0, 1) * levels) / levels).astype(np.float32)
    clean = clean.reshape(channels, _SIDE, _SIDE)
    density, fate = rng.uniform(0.002, 0.03) / channels**0.5, rng.random(clean.shape)
    noisy = np.where(fate < density, fate < density / 2, clean)
    roles = AT_END * ((noisy == 1).astype(np.int8) - (noisy == 0))
    if rng.random() < 0.04:
        roles[:, rng.random(clean.shape[1:]) < rng.uniform(0, 0.2)] = MISSING
    suspects = Suspects.of(noisy, roles)
    suspects = suspects.chosen(rng.permutation(len(suspects.places))[:_MOST_A_SCENE])
    state, detail, zeros, units = suspects.described()
    truth = clean[*(suspects.places - [0, RADIUS, RADIUS]).T]
    # Relative errors, as in a mean of PSNRs; the usual error keeps flat scenes from dominating.
    usual = np.square(np.diff(clean)).mean() / (8 * channels**2) + (gain * 0.012 / channels) ** 2
    is_intact = truth == suspects.values
    weights = np.where(is_intact, 0.1, 1) * units**2 / usual
    steps = ((truth - zeros) / units).clip(-1000, 1000)
    return state, detail, steps, weights, np.full(len(truth), prior_odds(density / 2)), is_intact
