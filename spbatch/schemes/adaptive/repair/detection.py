"""The odds that each pixel near an end of the range is true to the scene."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from spbatch.core.planes import Region, within
from spbatch.core.tiles import Array
from spbatch.kernels.adaptive import inpainting
from spbatch.schemes.adaptive.finding.estimate import Estimate
from spbatch.schemes.adaptive.networks.architectures import DETECTOR
from spbatch.schemes.adaptive.networks.runtime import trained
from spbatch.schemes.adaptive.repair import fill, surroundings
from spbatch.schemes.adaptive.repair.surroundings import Surroundings

SCEPTICISM = 3.0
"""Taken off the detector's log odds at an end of the range where the plane shows only noise."""
_HIDES_LINES, _LINE_ODDS = 0.15, 4.0
"""Above this density, suspects on a long line are given at least these log odds."""
_HIDES_CLIPPING, _PLAIN_ODDS = 0.55, np.float32(-6.5)
"""Up to this density, a photograph shows where it may be clipped. Elsewhere its suspects get these
log odds, as they typically would from the detector."""
_CELL = 32


def detect(values: Array, roles: Array, middle: np.float32, noise: Estimate) -> tuple[Array, ...]:
    """The log odds that each suspect is intact, and each pixel's `credence`."""
    around = surroundings.surroundings(values, roles, middle)
    on_line = surroundings.on_line(around, noise)
    needs_asking = np.ones(values.shape, bool)
    if noise.is_on_photograph and not noise.interval and noise.density <= _HIDES_CLIPPING:
        needs_asking = on_line | surroundings.may_be_clipped(values, roles, middle, around, noise)

    evidence = np.full(values.shape, _PLAIN_ODDS)
    trust, weights = ((roles == inpainting.TRUSTED).astype(np.float32) for _ in range(2))
    for part in _covering(needs_asking):
        odds = _asked(values, roles, middle, around, part)
        dark_prior, bright_prior = (SCEPTICISM * (shown - 1) for shown in noise.scene_at_ends)
        odds = np.where(roles[part] < 0, odds[0::2] + dark_prior, odds[1::2] + bright_prior)
        if noise.density > _HIDES_LINES:
            np.maximum(odds, _LINE_ODDS, out=odds, where=on_line[part])
        verdicts = odds[0], *fill.credence(odds, roles[part], around.trusted_share[part])
        for plane, verdict in zip((evidence, trust, weights), verdicts, strict=True):
            np.copyto(plane[part], verdict, where=needs_asking[part])
    return evidence, trust, weights


def _asked(
    values: Array, roles: Array, middle: np.float32, around: Surroundings, part: Region
) -> Array:
    window = tuple(
        slice(max(span.start - DETECTOR.reach, 0), min(span.stop + DETECTOR.reach, length))
        for span, length in zip(part, values.shape, strict=True)
    )
    values, roles, *planes = (
        np.ascontiguousarray(each[window]) for each in (values, roles, *around)
    )

    def inputs(rows: slice) -> tuple[Array, Array]:
        told = (plane[rows] for plane in planes)
        return inpainting.detector_inputs(values[rows], roles[rows], middle, *told)

    return trained(DETECTOR).run(values.shape, inputs)[:, *within(part, window)]


def _covering(marks: Array) -> Iterator[Region]:
    """Aligned rectangles that hold all the marks. Which ones they are changes no result."""
    from scipy import ndimage

    height, width = marks.shape
    framed = np.pad(marks, [(0, -height % _CELL), (0, -width % _CELL)])
    rows: Array = np.max(framed.reshape(-1, _CELL, framed.shape[1]), axis=1)
    cells: Array = np.max(rows.reshape(len(rows), -1, _CELL), axis=2)
    boxes = ndimage.find_objects(ndimage.label(cells, np.ones((3, 3)))[0])
    # A box costs about as much as if it had two more cells on each axis.
    if sum(math.prod(side + 2 for side in cells[box].shape) for box in boxes) > cells.size:
        boxes = [np.s_[0:height, 0:width]] * bool(boxes)
    for box in boxes:
        yield tuple(
            slice(span.start * _CELL, min(span.stop * _CELL, length))
            for span, length in zip(box, marks.shape, strict=True)
        )
