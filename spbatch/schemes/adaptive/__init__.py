"""The adaptive scheme: find what damage a picture has, and rebuild only what was damaged.

`finding` decides for the whole picture, `repair` works block by block, and both run `networks`.
They are imported when first needed, since listing the options must not load Numba.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from spbatch.core.options import option
from spbatch.core.tiles import Array, Counts, Range, Tile, Transform
from spbatch.schemes.adaptive.networks.layers import ALIGNMENT
from spbatch.schemes.adaptive.repair.windows import BLOCK, HALO, ROUND_REACH, ROUNDS

if TYPE_CHECKING:
    from spbatch.schemes.adaptive.finding.decision import Finding

_STILL_DAMAGED = 0.95
_SPECKS_REMAIN = "specks remain after cleaning; try --impulses any on the output, or --scheme 2mf"


@dataclass(frozen=True, kw_only=True)
class Adaptive(Transform):
    """Find what impulse damage each image has, and rebuild only the damaged pixels."""

    name: ClassVar[str] = "adaptive"
    summary: ClassVar[str] = (
        "It is a set of small trained networks, so the pixels that it rebuilds are estimates."
    )
    revision: ClassVar[int] = 2
    surveys: ClassVar[int] = 2
    takes_colour: ClassVar[bool] = True

    impulses: str = option(
        "auto",
        "auto: decide for each image what damage it has. extreme: touch only values near the ends "
        "of the range. any: look for impulses of any value, even in an image that seems clean.",
        choices=("auto", "extreme", "any"),
        added=True,
    )
    effort: str = option(
        "normal",
        "high: refine the repair of salt and pepper or random values with like patches and a "
        "larger network. It takes about ten times as long.",
        choices=("normal", "high"),
        added=True,
    )

    @property
    def halo(self) -> int:
        return HALO + ROUNDS * ROUND_REACH * self._is_thorough

    @property
    def alignment(self) -> int:
        return ALIGNMENT

    @property
    def seconds_per_megapixel(self) -> float:
        return 4 if self._is_thorough else 0.35

    @property
    def _is_thorough(self) -> bool:
        return self.effort == "high"

    def memory(self, pixels: int, itemsize: int) -> int:
        """For three channels at once, which is the most."""
        side = BLOCK + 2 * self.halo
        planes, rings = 260 * min(pixels, side**2), 12_000 * min(pixels, side)
        return pixels * (9 * itemsize + 9) + planes + rings + 2**24

    def survey(self, tile: Tile) -> Counts:
        from spbatch.schemes.adaptive.finding import survey

        if tile.finding is None:
            return survey.first_counts(tile)
        return survey.second_counts(tile, tile.finding.seen)

    def conclude(self, counts: Counts, earlier: Finding | None, data_range: Range) -> Finding:
        from spbatch.schemes.adaptive.finding import decision, survey

        if earlier is None:
            return decision.decide(survey.first_observation(counts, data_range), self.impulses)
        return decision.decide(survey.second_observation(counts, earlier.seen), self.impulses)

    def is_settled(self, finding: Finding) -> bool:
        return finding.is_settled

    def apply(self, tile: Tile) -> Array:
        from spbatch.schemes.adaptive.repair.blocks import repaired

        return repaired(tile, tile.finding, self.impulses == "extreme", self._is_thorough)

    def needs_review(self, finding: Finding) -> bool:
        return any(plan.kind != "none" for plan in finding.plans)

    def review(self, tile: Tile) -> Counts:
        from spbatch.schemes.adaptive.finding import judge, survey

        channels = survey.channels_of(tile, tile.finding.levels)
        return np.concatenate([judge.evidence(channel) for channel in channels])

    def describe(self, findings: Sequence[Finding], reviews: Sequence[Counts]) -> dict[str, Any]:
        """The commonest damage among the planes, its mean density over all, and what is left."""
        from spbatch.schemes.adaptive.finding import judge

        plans = [plan for finding in findings for plan in finding.plans]
        kinds = Counter(plan.kind for plan in plans if plan.kind != "none")
        left = Counter(plan.left for plan in plans if plan.left)
        opinions = (
            judge.opinion(row) for each in reviews for row in each.reshape(-1, judge.EVIDENCE)
        )
        if not left and any(opinion and opinion.certainty > _STILL_DAMAGED for opinion in opinions):
            left[_SPECKS_REMAIN] = 1
        return {
            "noise_model": max(kinds, key=kinds.__getitem__, default="none"),
            "noise_density": sum(plan.density for plan in plans) / max(len(plans), 1),
            "damage_left": max(left, key=left.__getitem__, default=""),
        }
