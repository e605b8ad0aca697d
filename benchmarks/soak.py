"""Kill a run's processes at seeded moments: `python -m benchmarks.soak [KILLS]`."""

from __future__ import annotations

import itertools
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import print_table
from tests import faults

HEADER = "inputs", "victim", "kills", "with work left", "partial", "differing", "tracebacks"


def rows(scratch: Path, kills: int) -> Iterator[list[object]]:
    seeds, each = itertools.count(), -(-kills // (len(faults.LOADS) * len(faults.VICTIMS)))
    for load in faults.LOADS:
        faults.prepare(scratch / load, load)
        for victim in faults.VICTIMS:
            counts = []
            for seed in itertools.islice(seeds, each):
                outcome = faults.trial(scratch / load, load, victim, seed)
                harms = len(outcome.partial), len(outcome.differing), "Traceback" in outcome.said
                counts.append((1, outcome.was_cut_short, *harms))
                if any(harms):
                    print(f"seed {seed}: {outcome}", file=sys.stderr)
            yield [load, victim, *map(sum, zip(*counts, strict=True))]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        print_table(HEADER, rows(Path(name), int(sys.argv[1]) if sys.argv[1:] else 300))
