"""Lessons for the networks that remove impulses at the ends of the range."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from spbatch.core.tiles import Array
from spbatch.kernels.adaptive.inpainting import (
    AT_END,
    IN_BAND,
    MISSING,
    TRUSTED,
    detector_inputs,
    restorer_inputs,
)
from spbatch.schemes.adaptive.networks.layers import ALIGNMENT
from spbatch.schemes.adaptive.repair.drafts import drafted
from spbatch.schemes.adaptive.repair.fill import (
    CORRECTION_UNIT,
    SURE,
    Fill,
    credence,
    first_fill,
    joint_fill,
)
from spbatch.schemes.adaptive.repair.surroundings import surroundings
from training.drawings import Random, rule
from training.model import Model, stacked
from training.scenes import Scenes

_BATCH, _CROP = 10, 56
_COLOUR_BATCH, _COLOUR_CROP = 8, 48
_MIDDLE = np.float32(0.5)
_BAND = 26 / 255


class Sample(NamedTuple):
    clean: Array
    noisy: Array
    roles: Array
    clean_roles: Array
    """The roles that the clean pixels would be given."""
    density: Any
    gain: Any
    """The scene's contrast, where it was lowered."""


def detector_losses(scenes: Scenes, rng: Random, detector: Model) -> list[Tensor]:
    batch = _draw_batch(scenes, rng)
    (intact, right_band), _ = _detect(detector, batch)
    return [
        _detection_loss(intact, batch.noisy == batch.clean, batch),
        _detection_loss(right_band, batch.roles * batch.clean_roles > 0, batch),
    ]


def restorer_losses(scenes: Scenes, rng: Random, detector: Model, restorer: Model) -> list[Tensor]:
    """The cross-entropy of the final verdict, and the relative squared error of the pixels."""
    batch = _draw_batch(scenes, rng)
    with torch.no_grad():
        odds, trusted_share = _detect(detector, batch)
    trust, shares = credence(odds.numpy(), batch.roles, trusted_share)
    fills = [first_fill(*planes) for planes in zip(batch.noisy, trust, shares, strict=True)]
    inputs = [
        restorer_inputs(values, roles, _MIDDLE, trusted, *fill)
        for values, roles, trusted, fill in zip(batch.noisy, batch.roles, trust, fills, strict=True)
    ]
    correction, doubt = restorer(*stacked(inputs)).unbind(1)
    verdict = odds[0] + doubt

    fill = Fill(*map(torch.from_numpy, stacked(fills)))
    weights = _error_weights(batch, verdict)
    before, after = (
        (weights * (plane - torch.from_numpy(batch.clean)) ** 2).mean((1, 2))
        for plane in (fill.plane, fill.corrected(correction))
    )
    # Relative errors, as in a mean of PSNRs; the usual error keeps flat crops from dominating.
    usual = torch.from_numpy(batch.gain * (0.003 + 0.045 * batch.density)).float() ** 2
    return [
        _detection_loss(verdict, batch.noisy == batch.clean, batch),
        (after / (before + usual)).mean(),
    ]


def colour_losses(scenes: Scenes, rng: Random, detector: Model, restorer: Model) -> list[Tensor]:
    """As `restorer_losses`, for a restorer that sees three channels at once."""
    spread = ((np.arange(_COLOUR_BATCH) + rng.random(_COLOUR_BATCH)) / _COLOUR_BATCH) ** 1.5
    samples = [_draw_colour_sample(scenes, rng, density) for density in 0.005 + 0.93 * spread]
    batch = Sample(*map(np.concatenate, zip(*samples, strict=True)))  # of planes
    with torch.no_grad():
        odds, trusted_share = _detect(detector, batch)
    trust, shares = credence(odds.numpy(), batch.roles, trusted_share)
    drafts = []
    for own in (slice(first, first + 3) for first in range(0, len(trust), 3)):
        fills = joint_fill(batch.noisy[own], trust[own], shares[own])
        drafts.append(drafted(batch.noisy[own], trust[own], fills, odds[0, own].numpy()))
    outputs = restorer(*stacked(draft.inputs(slice(None)) for draft in drafts))
    correction, doubt = outputs.reshape(-1, 2, *outputs.shape[2:]).unbind(1)
    verdict = odds[0] + doubt

    first = np.concatenate([draft.picture for draft in drafts])
    contrast = np.repeat([draft.contrast for draft in drafts], 3, axis=0)
    guess = torch.from_numpy(first) + CORRECTION_UNIT * torch.from_numpy(contrast) * correction
    errors = _error_weights(batch, verdict) * (guess - torch.from_numpy(batch.clean)) ** 2
    usual = torch.from_numpy(batch.gain * (0.001 + 0.015 * batch.density)).float() ** 2
    floored = (errors.mean((1, 2)) + usual).view(-1, 3).mean(1)
    return [3 * _detection_loss(verdict, batch.noisy == batch.clean, batch), floored.log().mean()]


def _error_weights(batch: Sample, verdict: Tensor) -> Tensor:
    """Infinities are missing pixels that get rebuilt. They are rare, so they count for little."""
    suspect = (batch.roles != TRUSTED) & (batch.roles != MISSING)
    replaced = torch.from_numpy(suspect) & (verdict < SURE)
    return replaced + 0.1 * torch.from_numpy(batch.roles == MISSING)


def _detect(detector: Model, batch: Sample) -> tuple[Tensor, Array]:
    """The detector's two log odds for each suspect, and the share of trusted pixels around it."""
    planes = list(zip(batch.noisy, batch.roles, strict=True))
    around = [surroundings(*pair, _MIDDLE) for pair in planes]
    inputs = [
        detector_inputs(*pair, _MIDDLE, *means) for pair, means in zip(planes, around, strict=True)
    ]
    odds = detector(*stacked(inputs)).transpose(0, 1)
    odds = torch.where(torch.from_numpy(batch.roles < 0), odds[0::2], odds[1::2])
    return odds, np.array([means.trusted_share for means in around])


def _detection_loss(odds: Tensor, truth: Array, batch: Sample) -> Tensor:
    """Cross-entropy over the suspects. An error shows most where there is little noise."""
    depth = np.abs(batch.roles)
    weights = ((depth == AT_END) + 0.4 * (depth == IN_BAND)) / (batch.density[:, None, None] + 0.2)
    return cross_entropy(odds, torch.from_numpy(truth).float(), torch.from_numpy(weights).float())


def _draw_batch(scenes: Scenes, rng: Random) -> Sample:
    """One crop with next to no noise, and the others spread over the densities."""
    spread = ((np.arange(_BATCH - 1) + rng.random(_BATCH - 1)) / (_BATCH - 1)) ** 1.15
    densities = 10 ** rng.uniform(-3.5, -1.3), *(0.03 + 0.93 * spread)
    return Sample(*stacked([_draw_sample(scenes, rng, density) for density in densities]))


def _draw_sample(scenes: Scenes, rng: Random, density: float) -> Sample:
    clean, gain = scenes.grey(rng, _CROP)
    height, width = _CROP - rng.integers(ALIGNMENT, size=2) * (rng.random() < 0.3)
    if rng.random() < 0.12:
        rule(clean[:height, :width], rng)
    levels = 255 if gain == 1 else 65535
    clean = (np.rint(np.clip(clean, 0, 1) * levels) / levels).astype(np.float32)
    noisy, (roles, clean_roles) = _corrupt(clean, density, rng)
    roles[height:] = roles[:, width:] = MISSING  # as a plane is padded to the alignment
    return Sample(clean, np.where(roles == MISSING, 0, noisy), roles, clean_roles, density, gain)


def colour_scene(scenes: Scenes, rng: Random, side: int) -> tuple[Array, float]:
    """As `Scenes.colour`, with the channels first, and more or less alike."""
    scene, gain = scenes.colour(rng, side)
    if rng.random() < 0.35:  # cameras and codecs keep less detail in colour than in brightness
        brightness = scene @ [0.3, 0.59, 0.11]
        width = rng.uniform(0.5, 1.5)
        hues = ndimage.gaussian_filter(scene - brightness[..., None], (width, width, 0))
        scene = brightness[..., None] + hues
    scene = scene.transpose(2, 0, 1).copy()
    if gain == 1 and rng.random() < 0.04:  # a channel that shows something else
        scene[rng.integers(3)] = scenes.photographs.crop(rng, side)
    return scene, gain


def _draw_colour_sample(scenes: Scenes, rng: Random, density: float) -> Sample:
    """Its fields have an entry for each channel."""
    scene, gain = colour_scene(scenes, rng, _COLOUR_CROP)
    levels = 255 if gain == 1 else 65535
    clean = (np.rint(np.clip(scene, 0, 1) * levels) / levels).astype(np.float32)
    noisy, (roles, clean_roles) = _corrupt(clean, density, rng)
    if rng.random() < 0.06:  # channels without noise
        spared = rng.permutation(3)[: rng.integers(1, 3)]
        noisy[spared], roles[spared] = clean[spared], TRUSTED
    if rng.random() < 0.2:
        height, width = _COLOUR_CROP - rng.integers(ALIGNMENT, size=2)
        roles[:, height:] = roles[:, :, width:] = MISSING
    noisy[roles == MISSING] = 0
    return Sample(clean, noisy, roles, clean_roles, np.full(3, density), np.full(3, gain))


def _corrupt(clean: Array, density: float, rng: Random) -> tuple[Array, Array]:
    """The noisy scene, and the roles that the scheme would give its pixels and the clean ones."""
    salt_share = rng.choice([0.5, rng.uniform(0.1, 0.9), 0, 1], p=[0.72, 0.16, 0.06, 0.06])
    if salt_share != 0.5:
        density = min(density, 0.85)
    interval = rng.random() < 0.45
    widest = rng.choice([25, rng.integers(1, 27)], p=[0.9, 0.1]) if interval else 0
    fate = rng.random(clean.shape)
    depth = rng.integers(0, widest + 1, clean.shape) / 255
    noisy = np.where(fate < density, np.where(fate < density * salt_share, 1 - depth, depth), clean)
    noisy = noisy.astype(np.float32)

    roles = np.full((2, *clean.shape), TRUSTED, np.int8)
    both = np.array([noisy, clean])
    for side, distance, share in ((-1, both, 1 - salt_share), (1, 1 - both, salt_share)):
        # An end can be suspected in error, where the scene hides whether it is noisy.
        if share > 0 or rng.random() < 0.2:
            if interval:
                roles[distance <= _BAND + 1e-6] = side * IN_BAND
            roles[distance == 0] = side * AT_END
    if rng.random() < 0.04:
        field = ndimage.uniform_filter(rng.random(clean.shape), rng.choice([1, 5, 15]))
        roles[0, field < np.quantile(field, rng.uniform(0.02, 0.3))] = MISSING
    return noisy, roles
