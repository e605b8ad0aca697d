"""Candidate sets side by side."""

from __future__ import annotations

import math
from dataclasses import dataclass

from spbatch.report.datasets import Dataset, Run
from spbatch.report.measures import Measure


@dataclass(frozen=True)
class Standing:
    """One contender's score, and how far it is from the best."""

    name: str
    value: float
    relative_difference: float | None
    """In percent; None where it is undefined."""


def standings(values: dict[str, float | None]) -> list[Standing]:
    """The contenders that have a value, the best first."""
    from spbatch.metrics.scores import relative_difference

    known = [(name, value) for name, value in values.items() if value is not None]
    known.sort(key=lambda contender: -contender[1])
    ranked = []
    for name, value in known:
        best = known[0][1]
        defined = math.isfinite(best + value) and best + value > 0
        gap = 0.0 if value == best else relative_difference(best, value) if defined else None
        ranked.append(Standing(name, value, gap))
    return ranked


class Comparison:
    """The sets of a run, cut down to the references that all have, so that their means compare."""

    def __init__(self, run: Run) -> None:
        self._whole = run.whole
        scored = {
            dataset.name: [row for row in dataset.done if row.psnr is not None]
            for dataset in run.datasets
        }
        keys = [{row.reference for row in rows} for rows in scored.values() if rows]
        self.shared = set.intersection(*keys) if keys else set()
        self.partial = any(len(own) > len(self.shared) for own in keys)
        self.sets = [
            Dataset(name, [row for row in rows if row.reference in self.shared])
            for name, rows in scored.items()
        ]

    def ranking(self, score: Measure) -> list[Standing]:
        ceiling = self._whole.statistics(score.column).max
        return standings({each.name: each.mean(score.column, ceiling) for each in self.sets})
