"""Train the adaptive scheme's networks on one core: `python -m training.train DATA WORK`.

The run resumes from the checkpoint in WORK. Copy `WORK/weights.npz` to spbatch/schemes/adaptive/.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from spbatch.kernels.inpainting import MISSING, TRUSTED, detector_inputs, restorer_inputs
from spbatch.schemes.adaptive.fill import Fill, first_fill, trust_from
from spbatch.schemes.adaptive.layers import DETECTOR, RESTORER
from training.model import Model, Muon
from training.scenes import Sample, Scenes

BATCH, CROP = 10, 56
RATE = 3e-3
DETECTOR_STEPS = 14_000
"""The detector is frozen after these, and the restorer goes on with its final habits."""
CHECKPOINT_STEPS = 500
_MIDDLE = np.float32(0.5)


def draw_batch(scenes: Scenes) -> list[Sample]:
    """One crop with next to no noise, and the others spread evenly over the densities."""
    rng = scenes.rng
    spread = 0.02 + 0.94 * (np.arange(BATCH - 1) + rng.random(BATCH - 1)) / (BATCH - 1)
    return [scenes.sample(CROP, density) for density in (10 ** rng.uniform(-3.5, -1.3), *spread)]


def losses(detector: Model, restorer: Model, samples: list[Sample]) -> Tensor:
    """The detector's cross-entropy, the restorer's, and the restorer's relative squared error."""
    clean, noisy, roles, density, gain = map(np.array, zip(*samples, strict=True))
    suspect = (roles != TRUSTED) & (roles != MISSING)
    evidence = detector(np.array([detector_inputs(s.noisy, s.roles, _MIDDLE) for s in samples]))[
        :, 0
    ]

    trust = np.where(suspect, trust_from(evidence.detach().numpy()), roles == TRUSTED)
    fills = [first_fill(*planes) for planes in zip(noisy, trust, strict=True)]
    inputs = [
        restorer_inputs(sample.noisy, sample.roles, _MIDDLE, trusted, *fill)
        for sample, trusted, fill in zip(samples, trust, fills, strict=True)
    ]
    correction, doubt = restorer(*map(np.array, zip(*inputs, strict=True))).unbind(1)
    verdict = evidence.detach() + doubt

    fill = Fill(*(torch.from_numpy(np.array(part)) for part in zip(*fills, strict=True)))
    truth, intact, suspect, missing = map(
        torch.from_numpy, (clean, noisy == clean, suspect, roles == MISSING)
    )
    replaced = missing | suspect & (verdict < 1)
    before, after = (
        (replaced * (plane - truth) ** 2).mean((1, 2))
        for plane in (fill.plane, fill.corrected(correction))
    )
    # Relative errors, as in a mean of PSNRs; the usual error keeps flat crops from dominating.
    usual = torch.from_numpy(gain * (0.003 + 0.045 * density)).float() ** 2
    entropy = torch.nn.functional.binary_cross_entropy_with_logits
    entropies = (entropy(odds, intact.float(), suspect.float()) for odds in (evidence, verdict))
    return torch.stack([*entropies, (after / (before + usual)).mean()])


def rate(step: int, steps: int) -> float:
    """A short warm-up, a plateau, and a straight fall to zero over the last 60 %."""
    return RATE * min((step + 1) / 100, 1, (steps - step) / (0.6 * steps))


def train(data: Path, work: Path, steps: int) -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    detector, restorer = Model(DETECTOR), Model(RESTORER)
    optimisers = Muon(detector), Muon(restorer)
    parts = (detector, restorer, *optimisers)
    checkpoint, first = work / "checkpoint.pt", 0
    if checkpoint.exists():
        first, states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    scenes = Scenes(data, np.random.default_rng(first))

    recent = []
    for step in range(first, steps):
        detector.requires_grad_(step < DETECTOR_STEPS)
        loss = losses(detector, restorer, draw_batch(scenes))
        loss.sum().backward()
        for optimiser, last in zip(optimisers, (DETECTOR_STEPS, steps), strict=True):
            if step < last:
                optimiser.descend(rate(step, last))
        recent.append(loss.detach())
        if (step + 1) % CHECKPOINT_STEPS == 0:
            print(step + 1, torch.stack(recent).mean(0).numpy().round(4), flush=True)
            recent.clear()
            torch.save((step + 1, [part.state_dict() for part in parts]), work / "partial.pt")
            (work / "partial.pt").replace(checkpoint)
            np.savez(work / "weights.npz", **detector.exported(), **restorer.exported())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds natural/*.png and colour/*.png")
    parser.add_argument("work", type=Path, help="for the checkpoint and the weights")
    parser.add_argument("--steps", type=int, default=44_000)
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    train(arguments.data, arguments.work, arguments.steps)
