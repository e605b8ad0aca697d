"""The networks of the adaptive scheme. Each has its weights in `weights/`, under its name."""

from typing import NamedTuple

from spbatch.schemes.adaptive.networks.kinds import Damage, Scene
from spbatch.schemes.adaptive.networks.layers import Architecture, Layer


def _residual(name: str, channels: int, inner: int = 32) -> tuple[Layer, Layer]:
    return (
        Layer("inner", name, 3, inner, activation="relu"),
        Layer(name, "inner", 3, channels, plus=name),
    )


DETECTOR = Architecture(
    "detector",
    {"pixels": 4, "around": 8},
    (
        Layer("strokes", "pixels", 6, 32, "down", "relu"),
        Layer("half", "around", 2, 32, "down", plus="strokes"),
        Layer("quarter", "half", 2, 32, "down"),
        *_residual("quarter", 32),
        Layer("half", "quarter", 1, 32, "up", plus="half"),
        Layer("bank", "pixels", 4, 32, "down"),
        Layer("half", "half", 1, 32, times="bank", plus="half"),
        Layer("half", "half", 1, 64, activation="relu"),
        Layer("result", "half", 1, 16),
    ),
)
"""Gives the log odds that a suspect is intact, and that the scene there would be a suspect at the
same end. Each comes twice: for a dark suspect, and for a bright one."""

RESTORER = Architecture(
    "restorer",
    {"pixels": 8, "detail": 2},
    (
        Layer("energy", "detail", 6, 32, "down", "abs"),
        Layer("half", "pixels", 4, 32, "down", plus="energy"),
        Layer("quarter", "half", 2, 64, "down"),
        *_residual("quarter", 64),
        *_residual("quarter", 64),
        Layer("half", "quarter", 1, 32, "up", plus="half"),
        *_residual("half", 32),
        # The layers above only steer: twice over, they weigh linear filters of the first fill.
        # That learns far sooner than layers of the same cost which compute the pixels themselves.
        Layer("bank", "detail", 6, 64, "down"),
        Layer("steered", "half", 1, 64, times="bank"),
        Layer("correction", "steered", 1, 32),
        Layer("corrected", "detail", 6, 32, "down", plus="correction"),
        Layer("bank", "corrected", 3, 32),
        Layer("steered", "half", 1, 32, times="bank", plus="correction"),
        Layer("result", "steered", 1, 8),
    ),
)
"""Gives corrections to the first fill, and to the detector's log odds."""


def _spotter(name: str, channels: int) -> Architecture:
    """Gives, for each channel, the log odds that a sample is near its true value."""
    return Architecture(
        name,
        {"pixels": 6 * channels},
        (
            Layer("half", "pixels", 4, 64, "down", "relu"),
            Layer("quarter", "half", 2, 64, "down"),
            *_residual("quarter", 64),
            *_residual("quarter", 64),
            Layer("half", "quarter", 1, 64, "up", plus="half"),
            *_residual("half", 64),
            Layer("bank", "pixels", 2, 64, "down"),
            Layer("inner", "half", 1, 64, times="bank", plus="half"),
            Layer("inner", "inner", 1, 64, activation="relu"),
            Layer("result", "inner", 1, 4 * channels),
        ),
    )


def _mender(name: str, channels: int, blocks: int = 1) -> Architecture:
    """Gives, for each channel, a correction to a draft and the log odds of keeping the sample."""
    return Architecture(
        name,
        {"state": 8 * channels, "detail": 3 * channels},
        (
            Layer("energy", "detail", 6, 64, "down", "abs"),
            Layer("half", "state", 4, 64, "down", plus="energy"),
            Layer("quarter", "half", 2, 96, "down"),
            *_residual("quarter", 96, 64),
            Layer("half", "quarter", 1, 64, "up", plus="half"),
            *_residual("half", 64) * blocks,
            Layer("bank", "detail", 6, 64, "down"),
            Layer("steered", "half", 1, 64, times="bank", plus="half"),
            Layer("correction", "steered", 1, 32),
            Layer("corrected", "detail", 4, 32, "down", plus="correction"),
            Layer("bank", "corrected", 3, 64),
            Layer("steered", "half", 1, 64, times="bank", plus="steered"),
            Layer("result", "steered", 1, 8 * channels),
        ),
    )


class Cascade(NamedTuple):
    """The networks that find and mend impulses of any value, in the order in which they run."""

    spotter: Architecture
    mender: Architecture
    polisher: Architecture


def _cascade(prefix: str, channels: int) -> Cascade:
    return Cascade(
        _spotter(f"{prefix}_spotter", channels),
        _mender(f"{prefix}_mender", channels),
        _mender(f"{prefix}_polisher", channels),
    )


GREY, COLOUR = _cascade("grey", 1), _cascade("colour", 3)

COLOUR_RESTORER = _mender("colour_restorer", 3, blocks=2)
"""Takes the place of `RESTORER` where three channels show one scene."""

REFINER = Architecture(
    "refiner",
    {"state": 14, "detail": 4},
    (
        Layer("energy", "detail", 6, 64, "down", "abs"),
        Layer("half", "state", 4, 64, "down", plus="energy"),
        Layer("quarter", "half", 2, 96, "down"),
        *_residual("quarter", 96) * 3,
        Layer("half", "quarter", 1, 64, "up", plus="half"),
        *_residual("half", 64),
        Layer("bank", "detail", 6, 64, "down"),
        Layer("steered", "half", 1, 64, times="bank", plus="half"),
        Layer("result", "steered", 1, 8),
    ),
)
"""For high effort. As a mender of one channel, but it is also told what like patches predict."""


def _retoucher(name: str, details: int) -> Architecture:
    """Gives, for one suspect, its value and the log odds that it is intact."""
    residual = (
        Layer("inner", "hidden", 1, 128, activation="relu"),
        Layer("hidden", "inner", 1, 128, plus="hidden"),
    )
    return Architecture(
        name,
        {"state": 36, "detail": details},
        (
            Layer("energy", "detail", 1, 128, activation="abs"),
            Layer("hidden", "state", 1, 128, plus="energy"),
            *residual * 2,
            Layer("bank", "detail", 1, 128),
            Layer("steered", "hidden", 1, 128, times="bank", plus="hidden"),
            Layer("result", "steered", 1, 2),
        ),
        spreads=False,
    )


RETOUCHERS = {
    1: _retoucher("grey_retoucher", 9 * 9 - 1),
    3: _retoucher("colour_retoucher", 3 * 7 * 7 - 1),
}
"""For light salt and pepper, by the number of channels."""

LOOKER = Architecture(
    "looker",
    {"pixels": 6},
    (
        Layer("half", "pixels", 4, 64, "down", "relu"),
        Layer("half", "half", 1, 32, activation="relu"),
        Layer("quarter", "half", 4, 64, "down", "relu"),
        Layer("eighth", "quarter", 2, 96, "down", "relu"),
        *_residual("eighth", 96, 64),
        Layer("result", "eighth", 1, 64, activation="relu"),
    ),
    spreads=False,
)
"""Gives features of a patch, whose means over a plane are the judge's evidence."""

JUDGE = Architecture(
    "judge",
    {"evidence": 2 * 64 + 2},
    (
        Layer("hidden", "evidence", 1, 96, activation="relu"),
        Layer("hidden", "hidden", 1, 96, activation="relu", plus="hidden"),
        Layer("result", "hidden", 1, len(Damage) + len(Scene) + 1),
    ),
    spreads=False,
)
"""Gives the log odds of each `Damage` and each `Scene`, and the fourth root of the density."""
