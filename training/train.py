"""Train the adaptive scheme's networks on one core: `python -m training.train DATA WORK`.

The detector is trained first, and then the restorer on its verdicts. Each resumes from its
checkpoint in WORK. Copy `WORK/weights.npz` to spbatch/schemes/adaptive/.
"""

from __future__ import annotations

import argparse
import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from spbatch.kernels.inpainting import (
    AT_END,
    IN_BAND,
    MISSING,
    TRUSTED,
    detector_inputs,
    restorer_inputs,
)
from spbatch.schemes.adaptive.fill import SURE, Fill, credence, first_fill
from spbatch.schemes.adaptive.layers import DETECTOR, RESTORER
from spbatch.schemes.adaptive.surroundings import surroundings
from spbatch.tiles import Array
from training.model import Model, Muon
from training.scenes import Sample, Scenes

BATCH, CROP = 10, 56
CHECKPOINT_STEPS = 500
_MIDDLE = np.float32(0.5)


def draw_batch(scenes: Scenes) -> Sample:
    """One crop with next to no noise, and the others spread over the densities."""
    rng = scenes.rng
    spread = ((np.arange(BATCH - 1) + rng.random(BATCH - 1)) / (BATCH - 1)) ** 1.15
    densities = 10 ** rng.uniform(-3.5, -1.3), *(0.03 + 0.93 * spread)
    return Sample(*_stacked([scenes.sample(CROP, density) for density in densities]))


def detect(detector: Model, batch: Sample) -> tuple[Tensor, Array]:
    """The detector's two log odds for each suspect, and the share of trusted pixels around it."""
    planes = list(zip(batch.noisy, batch.roles, strict=True))
    around = [surroundings(*pair, _MIDDLE) for pair in planes]
    inputs = [
        detector_inputs(*pair, _MIDDLE, *means) for pair, means in zip(planes, around, strict=True)
    ]
    odds = detector(*_stacked(inputs)).transpose(0, 1)
    odds = torch.where(torch.from_numpy(batch.roles < 0), odds[0::2], odds[1::2])
    return odds, np.array([means.trusted_share for means in around])


def detection_loss(odds: Tensor, truth: Array, batch: Sample) -> Tensor:
    """Cross-entropy over the suspects. An error shows most where there is little noise."""
    depth = np.abs(batch.roles)
    weights = ((depth == AT_END) + 0.4 * (depth == IN_BAND)) / (batch.density[:, None, None] + 0.2)
    return cross_entropy(odds, torch.from_numpy(truth).float(), torch.from_numpy(weights).float())


def detector_losses(detector: Model, batch: Sample) -> list[Tensor]:
    (intact, right_band), _ = detect(detector, batch)
    return [
        detection_loss(intact, batch.noisy == batch.clean, batch),
        detection_loss(right_band, batch.roles * batch.clean_roles > 0, batch),
    ]


def restorer_losses(detector: Model, restorer: Model, batch: Sample) -> list[Tensor]:
    """The cross-entropy of the final verdict, and the relative squared error of the pixels."""
    with torch.no_grad():
        odds, trusted_share = detect(detector, batch)
    suspect = (batch.roles != TRUSTED) & (batch.roles != MISSING)
    trust, shares = credence(odds.numpy(), batch.roles, trusted_share)
    fills = [first_fill(*planes) for planes in zip(batch.noisy, trust, shares, strict=True)]
    inputs = [
        restorer_inputs(values, roles, _MIDDLE, trusted, *fill)
        for values, roles, trusted, fill in zip(batch.noisy, batch.roles, trust, fills, strict=True)
    ]
    correction, doubt = restorer(*_stacked(inputs)).unbind(1)
    verdict = odds[0] + doubt

    fill = Fill(*map(torch.from_numpy, _stacked(fills)))
    replaced = torch.from_numpy(suspect) & (verdict < SURE)
    # Infinities are missing pixels that get rebuilt. They are rare, so they count for little.
    weights = replaced + 0.1 * torch.from_numpy(batch.roles == MISSING)
    before, after = (
        (weights * (plane - torch.from_numpy(batch.clean)) ** 2).mean((1, 2))
        for plane in (fill.plane, fill.corrected(correction))
    )
    # Relative errors, as in a mean of PSNRs; the usual error keeps flat crops from dominating.
    usual = torch.from_numpy(batch.gain * (0.003 + 0.045 * batch.density)).float() ** 2
    return [
        detection_loss(verdict, batch.noisy == batch.clean, batch),
        (after / (before + usual)).mean(),
    ]


def fit(
    model: Model,
    losses: Callable[[Sample], list[Tensor]],
    scenes: Scenes,
    checkpoint: Path,
    steps: int,
    top_rate: float,
) -> None:
    """Descend at a rate that warms up, holds, and falls to zero over the last 60 % of the steps."""
    optimiser, first = Muon(model), 0
    if checkpoint.exists():
        first, weights, moments = torch.load(checkpoint)
        model.load_state_dict(weights)
        optimiser.load_state_dict(moments)
    scenes.rng = np.random.default_rng([first, steps])
    recent = []
    for step in range(first, steps):
        loss = torch.stack(losses(draw_batch(scenes)))
        loss.sum().backward()
        optimiser.descend(top_rate * min((step + 1) / 100, 1, (steps - step) / (0.6 * steps)))
        recent.append(loss.detach())
        if (step + 1) % CHECKPOINT_STEPS == 0 or step + 1 == steps:
            print(checkpoint.stem, step + 1, torch.stack(recent).mean(0).numpy(), flush=True)
            recent.clear()
            partial = checkpoint.with_suffix(".partial")
            torch.save((step + 1, model.state_dict(), optimiser.state_dict()), partial)
            partial.replace(checkpoint)


def _stacked(items: list[tuple[Array, ...]]) -> list[Array]:
    return [np.array(field) for field in zip(*items, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds natural/*.png and colour/*.png")
    parser.add_argument("work", type=Path, help="for the checkpoints and the weights")
    parser.add_argument("--detector-steps", type=int, default=20_000)
    parser.add_argument("--restorer-steps", type=int, default=38_000)
    arguments = parser.parse_args()
    work = arguments.work
    work.mkdir(parents=True, exist_ok=True)

    torch.set_num_threads(1)
    torch.manual_seed(0)
    scenes = Scenes(arguments.data, np.random.default_rng(0))
    detector, restorer = Model(DETECTOR), Model(RESTORER)
    losses = functools.partial(detector_losses, detector)
    fit(detector, losses, scenes, work / "detector.pt", arguments.detector_steps, 5e-3)
    losses = functools.partial(restorer_losses, detector, restorer)
    fit(restorer, losses, scenes, work / "restorer.pt", arguments.restorer_steps, 2e-3)
    np.savez(work / "weights.npz", **detector.exported(), **restorer.exported())


if __name__ == "__main__":
    main()
