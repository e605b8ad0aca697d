"""Make a map of a detector's bad pixels, from files or from an array."""

from __future__ import annotations

import functools
import itertools
import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from spbatch.api.maps import check_map_path, write_map
from spbatch.core.errors import ImageError, RunError, UsageError
from spbatch.core.intensity import checked_nodata
from spbatch.core.mosaic import split_mosaic
from spbatch.core.options import Option
from spbatch.core.planes import Block, ImageFacts, ImageInfo, Region, shape_of
from spbatch.core.tiles import Array
from spbatch.engine.arrays.operations import blocks_of
from spbatch.engine.job import checked_dataset
from spbatch.engine.plan.blocks import Budget
from spbatch.engine.plan.discovery import discover
from spbatch.engine.plan.frames import Plane, file_groups, plane_series, spread_out
from spbatch.engine.plan.linked_files import follow_links
from spbatch.engine.run.agenda import WorkerDied
from spbatch.engine.run.job_run import seeing_inputs
from spbatch.engine.run.neighbours import read_headers
from spbatch.engine.run.runner import Execution, Runner
from spbatch.engine.run.schedulers import open_runner
from spbatch.engine.state.storage import Location, absolute
from spbatch.formats import open_source
from spbatch.formats.remote.access import Access, granted
from spbatch.schemes.outliers import bad_pixels
from spbatch.schemes.outliers.bad_pixels import MapOptions

if TYPE_CHECKING:
    from distributed import Client

_ARRAY_BYTES = 10**9


@dataclass
class Findings:
    """A map, and what went into it."""

    kinds: Array
    series: list[int]
    """How many frames of each series were used."""
    failed: dict[str, str] = field(default_factory=dict)
    """Why, by URL."""


def find_bad_pixels(
    frames: Any,
    output: Location | None = None,
    *,
    nodata: float | None = None,
    bayer: bool | None = None,
    dataset: str | None = None,
    scheduler: Location | Client | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> Array:
    """Find a detector's hot, dead and flickering pixels, as `spbatch bad-pixels` does.

    Parameters
    ----------
    frames : array, or a path, URL or pattern, or several
        Darks, flats or any other series. An array has its frames along the first axis. A file
        that cannot be used is left out, with a warning.
    output : path or URL, optional
        A TIFF file to write the map to. A picture of it is written beside that.
    nodata, bayer, dataset, scheduler, storage_options
        As for `process`.
    overwrite : bool
        Allow an `output` that exists.
    **options
        `sigma` and `max_frames`, as for the command.

    Returns
    -------
    numpy.ndarray
        uint8, with 0 for a good pixel, and else the sum of 1 (hot), 2 (dead) and 4 (flickering).
        `denoise` and `process` take it as `bad_pixels`.

    Examples
    --------
    >>> darks = np.random.default_rng(0).poisson(100, (20, 32, 32))
    >>> darks[:, 5, 7] += 50
    >>> np.argwhere(find_bad_pixels(darks)).tolist()
    [[5, 7]]
    """
    settings = MapOptions.build(options, "find_bad_pixels")
    with granted(Access(storage_options)):
        if not hasattr(frames, "shape"):
            sources = [frames] if isinstance(frames, str | os.PathLike) else list(frames)
            if all(isinstance(source, str | os.PathLike) for source in sources):
                execution = Execution(scheduler=scheduler)
                found = map_files(
                    sources, output, settings, execution, nodata, bayer, overwrite, dataset
                )
                for url, cause in found.failed.items():
                    warnings.warn(f"{url} was left out: {cause}", stacklevel=2)
                return found.kinds
            frames = sources
        if output is not None:
            check_map_path(absolute(output), (), overwrite)
        kinds = _map_array(frames, settings, checked_nodata(nodata), bool(bayer))
        if output is not None:
            write_map(absolute(output), kinds)
        return kinds


def map_files(
    sources: Sequence[Location],
    output: Location | None,
    settings: MapOptions,
    execution: Execution,
    nodata: float | None,
    bayer: bool | None,
    overwrite: bool,
    dataset: str | None = None,
) -> Findings:
    told = checked_nodata(nodata), Option(None, "", bool).check("bayer", bayer)
    inventory, dataset = discover(sources), checked_dataset(dataset)
    follow_links(inventory, dataset, keeps_format=False)
    if output is not None:
        check_map_path(absolute(output), inventory.inputs, overwrite)
    groups = [spread_out(group, settings.max_frames) for group in file_groups(inventory.inputs)]
    with open_runner(execution) as runner, seeing_inputs(inventory, runner):
        read = read_headers([item for group in groups for item in group], runner)
        headers = {
            url: [info.told(*told) for info in found]
            for url, found in read.items()
            if not isinstance(found, str)
        }
        failed = {url: found for url, found in read.items() if isinstance(found, str)}
        failed |= _of_other_shapes(headers)
        urls = [[item.url for item in group] for group in groups]
        while usable := {url: infos for url, infos in headers.items() if url not in failed}:
            series = [spread_out(each, settings.max_frames) for each in plane_series(urls, usable)]
            kinds, unreadable = _map_series(series, settings, dataset, runner)
            if not unreadable:  # Else start again, so that all parts are made of the same frames.
                if output is not None:
                    write_map(absolute(output), kinds)
                return Findings(kinds, list(map(len, series)), failed)
            failed |= unreadable
    url, cause = min(failed.items())
    raise UsageError(f"no frame can be used; {url}: {cause}")


def _of_other_shapes(headers: dict[str, list[ImageInfo]]) -> dict[str, str]:
    shapes = Counter(info.plane_shape for infos in headers.values() for info in infos)
    usual = max(shapes, key=shapes.__getitem__, default=(0, 0))
    return {
        url: "its frames are {}x{} pixels, and the others {}x{}".format(*info.plane_shape, *usual)
        for url, infos in headers.items()
        for info in infos
        if info.plane_shape != usual
    }


def _map_series(
    series: list[list[Plane]], settings: MapOptions, dataset: str | None, runner: Runner
) -> tuple[Array, dict[str, str]]:
    budget = Budget(runner.memory_limit, runner.threads_a_process, 0)
    parts = [
        (planes, core)
        for planes in series
        for core in _cores(planes, budget.shared, runner.execution.tile)
    ]
    kinds, unreadable = np.zeros(series[0][0].info.plane_shape, np.uint8), {}

    def note(index: int, outcome: Array | dict[str, str] | WorkerDied) -> None:
        if isinstance(outcome, WorkerDied):
            raise RunError(f"a worker died on the series of {parts[index][0][0].url}")
        if isinstance(outcome, dict):
            unreadable.update(outcome)
        else:
            kinds[parts[index][1]] |= outcome

    runner.run(
        [functools.partial(_map_part_of_files, *part, settings, dataset) for part in parts], note
    )
    return kinds, unreadable


def _map_array(frames: Any, settings: MapOptions, nodata: float | None, bayer: bool) -> Array:
    source = blocks_of(frames, None, nodata=nodata, bayer=bayer)
    ((*planes,),) = plane_series([[""]], {"": [source.info]})
    planes = spread_out(planes, settings.max_frames)

    def read(window: Region) -> Iterable[Array]:
        return np.asarray(np.stack([source.image[*plane.place, *window] for plane in planes]))

    kinds = np.empty(source.info.plane_shape, np.uint8)
    for core in _cores(planes, _ARRAY_BYTES, None):
        kinds[core] = _map_part(planes, core, settings, read)
    return kinds


def _cores(planes: Sequence[Plane], memory: int, tile: int | None) -> Iterable[Region]:
    """Bands of whole rows, which files store together; squares where those would be too thin."""
    info = _frame_info(planes[0])
    pixels, margin = (
        memory // bad_pixels.bytes_a_pixel(len(planes)),
        2 * bad_pixels.HALO * info.period,
    )
    rows, side = pixels // info.shape[1] - margin, max(int(pixels**0.5) - margin, 32)
    return info.blocks(
        (rows, info.shape[1]) if rows >= margin and not tile else (tile or side,) * 2
    )


def _map_part_of_files(
    planes: Sequence[Plane], core: Region, settings: MapOptions, dataset: str | None
) -> Array | dict[str, str]:
    """The kinds of the core's pixels, or else the files that cannot be read, with the causes."""
    unreadable = {}

    def read(window: Region) -> Iterable[Array]:
        frames = []
        for url, own in itertools.groupby(planes, lambda plane: plane.url):
            try:
                with open_source(url, dataset) as source:
                    frames += [source.read(each.image, each.region(*window)) for each in own]
            except ImageError as error:
                unreadable[url] = str(error)
        if unreadable:
            raise ImageError
        return [frame.reshape(shape_of(window)) for frame in frames]

    try:
        return _map_part(planes, core, settings, read)
    except ImageError:
        return unreadable


def _map_part(
    planes: Sequence[Plane],
    core: Region,
    settings: MapOptions,
    read: Callable[[Region], Iterable[Array]],
) -> Array:
    info = _frame_info(planes[0])
    window = info.grown(core, bad_pixels.HALO)
    blocks = (Block(info, pixels, window, core) for pixels in read(window))
    tiles = [tile for block in blocks for *_, tile in block.tiles(ImageFacts((0, 1)))]
    if not info.bayer:
        return bad_pixels.classify(tiles, settings.sigma)
    kinds = np.empty(shape_of(core), np.uint8)
    for colour in zip(*map(split_mosaic, tiles), strict=True):
        kinds[colour[0][1]] = bad_pixels.classify([tile for *_, tile in colour], settings.sigma)
    return kinds


def _frame_info(plane: Plane) -> ImageInfo:
    info = plane.info
    return ImageInfo(info.plane_shape, info.dtype, "YX", nodata=info.nodata, bayer=info.bayer)
