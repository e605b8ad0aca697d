"""Find each file's neighbours in its series, and read them about once."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from spbatch.core.errors import ImageError
from spbatch.core.planes import ImageInfo, Region, shape_of
from spbatch.core.tiles import Array
from spbatch.engine.inputs import Input, Inventory
from spbatch.engine.job import Job
from spbatch.engine.plan.series import numbered_runs, series_among, with_neighbours
from spbatch.engine.run.agenda import WorkerDied
from spbatch.engine.run.runner import Runner
from spbatch.formats import Part, Source, open_source

Read = Callable[[int, Region], Array]
Header = list[ImageInfo] | str
"""A file's images, or why it cannot be read."""

_HEADERS_A_TASK = 256


def link_series(job: Job, inventory: Inventory, runner: Runner) -> Inventory:
    """The inventory with its files' neighbours, if the job needs them. This reads headers."""
    if not job.neighbours:
        return inventory
    runs = [run for run in numbered_runs(inventory.inputs + inventory.unsampled) if len(run) > 1]
    headers = read_headers([item for run in runs for item in run], runner)
    kinds = {
        url: tuple((info.shape, info.axes, info.dtype.name) for info in infos)
        for url, infos in headers.items()
        # A stack is a series of its own.
        if not isinstance(infos, str) and any(info.series_axis is None for info in infos)
    }
    return with_neighbours(inventory, series_among(runs, kinds), job.neighbours)


def read_headers(items: Sequence[Input], runner: Runner) -> dict[str, Header]:
    """By URL."""
    size = min(_HEADERS_A_TASK, len(items) // runner.threads + 1)
    files = [(item.url, item.frames) for item in items]
    groups = [files[start : start + size] for start in range(0, len(files), size)]
    headers: dict[str, Header] = {}
    outcomes = runner.gather([functools.partial(_headers, group) for group in groups])
    for group, outcome in zip(groups, outcomes, strict=True):
        if not isinstance(outcome, WorkerDied):
            headers |= zip((url for url, _ in group), outcome, strict=True)
            continue
        for url, frames in group:  # Alone, only the culprit is lost.
            (alone,) = runner.gather([functools.partial(_headers, [(url, frames)])])
            headers[url] = "its worker died" if isinstance(alone, WorkerDied) else alone[0]
    return headers


def _headers(files: Sequence[tuple[str, str | Part | None]]) -> list[Header]:
    headers: list[Header] = []
    for file in files:
        try:
            with _opened(*file) as source:
                header: Header = list(source.images) or "holds no image"
        except ImageError as error:
            header = str(error)
        # A series has one header over and over, which then travels and is held once.
        headers.append(headers[-1] if headers and headers[-1] == header else header)
    return headers


@contextlib.contextmanager
def _opened(url: str, frames: str | Part | None) -> Iterator[Source]:
    """Whatever is wrong with another file is an `ImageError`, which its own turn will report."""
    try:
        with open_source(url, frames) as source:
            yield source
    except (ImageError, MemoryError):
        raise
    except Exception as error:
        raise ImageError(f"unexpected {type(error).__name__}: {error}") from error


class RecentFrames:
    """The frames that a task has read last, which the next in the series need again."""

    def __init__(self) -> None:
        self._files: dict[str, dict[str, Array]] = {}

    def move_to(self, item: Input) -> None:
        """Forget what this input has no use for."""
        needed = {item.url, *(frame.url for frame in item.neighbours)}
        self._files = {url: held for url, held in self._files.items() if url in needed}

    def get(self, url: str, image: int, region: Region, read: Read) -> Array:
        regions = self._files.setdefault(url, {})
        if (key := repr((image, region))) not in regions:
            regions[key] = read(image, region)
        return regions[key]


def read_frame(
    url: str, image: int, region: Region, dtype: np.dtype[np.generic], frames: str | Part | None
) -> Array:
    """A region of a neighbour, or `ImageError`."""
    with _opened(url, frames) as source:
        pixels = source.read(image, region)
    if pixels.shape != shape_of(region) or pixels.dtype.name != dtype.name:
        raise ImageError("it has changed since its header was read")
    return pixels
