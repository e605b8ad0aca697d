"""Train the adaptive scheme's networks on one core: `python -m training DATA WORK`.

Run it again to resume. Then copy `WORK/*.npz` to spbatch/schemes/adaptive/networks/weights/.
"""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

import torch

from spbatch.schemes.adaptive.networks.architectures import (
    COLOUR,
    COLOUR_RESTORER,
    DETECTOR,
    GREY,
    JUDGE,
    LOOKER,
    REFINER,
    RESTORER,
    RETOUCHERS,
)
from training import blind, extreme, judging, refining, retouching
from training.cases import USUAL, WIDE
from training.course import Course, take
from training.scenes import Scenes

_DETECTING = Course("detector", (DETECTOR,), extreme.detector_losses, 20_000, 5e-3)
_JUDGING = Course("judge", (LOOKER, JUDGE), partial(judging.losses, USUAL), 16_000, 2e-3)
_GREY = Course("grey", GREY, partial(blind.losses, blind.GREY_MIX), 32_000, 1.5e-3)
_ALL = (
    _DETECTING,
    Course("restorer", (RESTORER,), extreme.restorer_losses, 45_000, 2e-3, (_DETECTING,)),
    Course(
        "colour_restorer", (COLOUR_RESTORER,), extreme.colour_losses, 30_000, 1.5e-3, (_DETECTING,)
    ),
    _JUDGING,
    Course("late_judge", (LOOKER, JUDGE), partial(judging.losses, WIDE), 6_000, 8e-4, (), _JUDGING),
    _GREY,
    Course("colour", COLOUR, partial(blind.losses, blind.COLOUR_MIX), 10_000, 1.2e-3, (), _GREY),
    Course("late_grey", GREY, partial(blind.losses, blind.LATE_GREY_MIX), 11_000, 6e-4, (), _GREY),
    *(
        Course(
            net.name, (net,), retouching.losses, 20_000, 2e-3, stock=partial(retouching.stock, n)
        )
        for n, net in RETOUCHERS.items()
    ),
    Course("refiner", (REFINER,), refining.losses, 32_000, 1.2e-3, stock=refining.stock),
)
COURSES = {course.name: course for course in _ALL}
"""In order. A late course writes over the weights of the one that it continues."""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("data", type=Path, help="holds natural/, training/ and pages/")
    parser.add_argument("work", type=Path, help="for the checkpoints and the weights")
    parser.add_argument("--only", nargs="+", choices=COURSES, help="these, and what they build on")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)

    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    scenes = Scenes(arguments.data, arguments.seed)
    for name in arguments.only or COURSES:
        take(COURSES[name], scenes, arguments.work, arguments.seed)


if __name__ == "__main__":
    main()
