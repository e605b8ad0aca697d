"""Group inputs, and the blocks of large ones, into tasks whose size suits the cluster."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Generic, TypeVar

from spbatch.core.planes import Region, shape_of
from spbatch.engine.inputs import Input
from spbatch.engine.job import Job

Work = TypeVar("Work")

SECONDS_A_FILE = 0.001
_BATCH_SECONDS = 0.5
_BATCHES_A_THREAD = 16
_SCHEDULER_SECONDS = 0.005
"""What a task costs a scheduler and its client, each of which has one thread for all of them."""
_FEWEST_FRAMES, _MOST_FRAMES = 12, 64


class Batches(Generic[Work]):
    """Work that is handed out in batches, each sized for the threads that there are by then."""

    def __init__(self, items: Sequence[Work], seconds: Sequence[float]) -> None:
        self._waiting = deque(zip(items, seconds, strict=True))
        self._total = self._left = sum(seconds)

    def take(self, threads: int) -> list[Work]:
        """The next batch; empty after the last."""
        batch: list[Work] = []
        room = self._seconds(threads)
        while self._waiting and (not batch or self._waiting[0][1] <= room):
            item, seconds = self._waiting.popleft()
            batch.append(item)
            room, self._left = room - seconds, self._left - seconds
        return batch

    def count(self, threads: int) -> int:
        """About how many are left."""
        if not self._waiting:
            return 0
        return min(len(self._waiting), max(math.ceil(self._left / self._seconds(threads)), 1))

    def all(self, threads: int) -> Iterator[list[Work]]:
        while batch := self.take(threads):
            yield batch

    def _seconds(self, threads: int) -> float:
        """Long enough for the scheduler to keep up with all threads, and short at the end."""
        threads = max(threads, 1)
        least = min(threads * _SCHEDULER_SECONDS, self._total / threads)
        usual = min(_BATCH_SECONDS, self._total / (threads * _BATCHES_A_THREAD))
        return max(usual, min(3 * least, self._left / (2 * threads)), least, 1e-9)


class _SeriesBatches(Batches[Input]):
    """A batch of a series also reads the frames beyond its ends, so it must be long."""

    def _seconds(self, threads: int) -> float:
        if not (frames := len(self._waiting)):
            return 0
        a_frame = self._left / frames
        share = self._total / max(threads, 1)
        even = share / math.ceil(share / (_MOST_FRAMES * a_frame)) + 0.999 * a_frame
        return max(super()._seconds(threads), even, (_FEWEST_FRAMES + 0.5) * a_frame)


def estimated_seconds(job: Job, item: Input) -> float:
    """From the file's size, a byte a pixel: its header is not read until a worker has it."""
    return SECONDS_A_FILE + item.size / 1e6 * job.seconds_per_megapixel


def input_batches(job: Job, items: Sequence[Input]) -> list[Batches[Input]]:
    """Those of the frames of series, and those of the other inputs."""
    kinds = (_SeriesBatches, True), (Batches[Input], False)
    groups = ((kind, [i for i in items if bool(i.neighbours) == linked]) for kind, linked in kinds)
    return [kind(group, [estimated_seconds(job, item) for item in group]) for kind, group in groups]


def block_batches(job: Job, steps: Sequence[Work], regions: Sequence[Region]) -> Batches[Work]:
    sizes = (math.prod(shape_of(region)) for region in regions)
    return Batches(steps, [size / 1e6 * job.seconds_per_megapixel for size in sizes])


def whole_seconds(job: Job, items: Sequence[Input], threads: int) -> float:
    """An image goes whole unless the other workers would stand idle for long meanwhile."""
    total = sum(estimated_seconds(job, item) for item in items)
    share = total / (2 * threads) if threads > 1 else float("inf")
    return min(max(share, 1.0), 30.0)
