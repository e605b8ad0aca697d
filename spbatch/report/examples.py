"""Choose the few images whose crops the page shows."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain, zip_longest

import numpy as np

from spbatch.engine.results import Row
from spbatch.report.comparison import Comparison
from spbatch.report.datasets import Dataset, Run
from spbatch.report.measures import CHANGED, Measure

MOST_EXAMPLES = 12
MOST_FOR_A_DATASET = 4
FEWEST_FOR_SECONDS = 6


@dataclass(frozen=True)
class Example:
    row: Row
    role: str
    """Why it is shown."""


def choose_examples(run: Run) -> list[Example]:
    """Each dataset's worst image, then each one's typical image, and so on while there is room."""
    if run.command == "compare" and len(run.datasets) > 1:
        return _same_pictures(run)
    rounds = 2 if len(run.datasets) > 1 else MOST_FOR_A_DATASET
    offers = (_offers(dataset, run)[:rounds] for dataset in run.datasets[:MOST_EXAMPLES])
    chosen = [example for example in chain(*zip_longest(*offers)) if example][:MOST_EXAMPLES]
    return sorted(chosen, key=lambda example: (example.row.dataset, example.role == "Typical"))


def _same_pictures(run: Run) -> list[Example]:
    """Sets can be judged by eye only on the same picture, so all show the best set's."""
    comparison = Comparison(run)
    ranking = comparison.ranking(run.chief) if run.chief else []
    best = next(
        (each for each in comparison.sets if ranking and each.name == ranking[0].name), None
    )
    roles = {offer.row.reference: offer.role for offer in _offers(best or run.whole, run)[:2]}
    rows = [row for row in run.whole.done if row.reference in roles and row.psnr is not None]
    return [
        Example(row, "Hardest" if role.startswith("Lowest") else role)
        for reference, role in roles.items()
        for row in rows
        if row.reference == reference
    ][:MOST_EXAMPLES]


def _offers(dataset: Dataset, run: Run) -> list[Example]:
    """A dataset's examples, the most telling first."""
    measure = next((m for m in (run.chief, CHANGED) if m and dataset.has(m.column)), None)
    count = len(dataset.done)
    if measure is not None:
        picks = _worst_and_typical(dataset, measure)
    elif run.command == "compare":
        picks = []  # without a score there is no reference to show
    else:
        picks = [(count * eighth // 8, "Example") for eighth in (1, 5, 3, 7) if count]
    roles: dict[int, str] = {}
    for index, role in picks:
        roles.setdefault(index, role)
    return [Example(dataset.done[index], role) for index, role in roles.items()]


def _worst_and_typical(dataset: Dataset, measure: Measure) -> list[tuple[int, str]]:
    values = dataset.values(measure.column)
    order = np.argsort(-values if measure is CHANGED else values, kind="stable")
    order = order[: np.count_nonzero(~np.isnan(values))].tolist()
    if len(order) == 1:
        return [(order[0], "Example")]
    worst = "most changed" if measure is CHANGED else f"lowest {measure.label}"
    middle = len(order) // 2
    picks = [(order[0], worst[0].upper() + worst[1:]), (order[middle], "Typical")]
    if len(order) >= FEWEST_FOR_SECONDS:
        picks += [(order[1], f"Second {worst}"), (order[middle + 1], "Typical")]
    return picks
