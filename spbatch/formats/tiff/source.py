"""A TIFF file as a source of images."""

from __future__ import annotations

import functools
import itertools
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spbatch.core.planes import ImageInfo, Region, shape_of, within
from spbatch.core.tiles import Array
from spbatch.formats import views
from spbatch.formats.convert import FileSource
from spbatch.formats.files import InputFile, LocalFile, OutputFile
from spbatch.formats.metadata import Metadata
from spbatch.formats.source import Mould, Pixels
from spbatch.formats.tiff.layout import Frame, Layout, Series
from spbatch.formats.tiff.ome import require_members
from spbatch.formats.tiff.parsing import Parsed
from spbatch.formats.tiff.reading import least_read, read_frame
from spbatch.formats.tiff.rewriting import has_fixed_places, rewrite, segment_spans, spans_between

_PAGE_AXES = "ZYXS"
_REMEMBERED_FILES, _REMEMBERED_FROM_FRAMES = 4, 32
_layouts: dict[Hashable, Layout] = {}
_layouts_lock = threading.Lock()


class TiffSource(FileSource):
    format = "tiff"
    streams = True

    def __init__(self, file: InputFile) -> None:
        super().__init__(file)
        self._parse = functools.cache(functools.partial(Parsed, file))
        self._layout = _layout_of(file, self._parse)
        self._page_axes = [_page_axes(series) for series in self._layout.series]
        self.images = list(map(self._info, self._layout.series, self._page_axes))
        if any(map(_may_hide_a_plane, self._layout.series, self.images)):
            self.warnings = ["a plane was not filtered, since the file marks it as alpha"]
        if (ome := self._layout.ome) and ome.members:
            require_members(file, ome.members)
            self.related = [file.sibling(name) for name in ome.related]
            self.sidecars = [file.sibling(name) for name in ome.companions]

    def _info(self, series: Series, page_axes: str) -> ImageInfo:
        first = series.frames[0]
        colours = first.colours
        stack = [pair for pair in zip(series.axes, series.shape, strict=True) if pair[1] > 1]
        lengths = dict(zip(_PAGE_AXES, (*first.page.shape[:3], colours.samples), strict=True))
        whole_rows = not isinstance(self.file, LocalFile)
        # Pages of one series may be cut differently.
        kinds = {(f.page.segment, f.page.compression): f.page for f in series.frames}
        units = [least_read(page, whole_rows) for page in kinds.values()]
        unit = dict(zip(_PAGE_AXES, map(max, zip(*units, strict=True)), strict=True))
        declared_max = colours.declared_max
        if colours.dtype.kind == "u" and 0 < series.significant_bits < first.page.bits:
            declared_max = 2**series.significant_bits - 1
        info = ImageInfo(
            shape=(*[length for _, length in stack], *[lengths[axis] for axis in page_axes]),
            dtype=colours.dtype,
            axes="".join([axis for axis, _ in stack]) + page_axes,
            declared_max=declared_max,
            nodata=colours.nodata,
            alpha=colours.alpha,
            chunks=(1,) * len(stack) + tuple([unit[axis] for axis in page_axes]),
        )
        return _with_recorded_axes(info, series.recorded) if series.recorded else info

    def read(self, image: int, region: Region) -> Array:
        return self.read_from(self.file, image, region)

    def read_from(self, file: InputFile, image: int, region: Region) -> Array:
        """From this file, or from another in which every pixel has the same place."""
        frames, inside, order = self.pages(image, region)
        blocks = (read_frame(file, frame, inside).transpose(order) for frame in frames)
        if len(frames) == 1:
            return next(blocks).reshape(shape_of(region))
        result = np.empty(shape_of(region), self.images[image].dtype)
        for plane, block in zip(result.reshape(len(frames), -1), blocks, strict=True):
            plane.reshape(block.shape)[...] = block
        return result

    def pages(self, image: int, region: Region) -> tuple[list[Frame], Region, tuple[int, ...]]:
        """The frames that hold a region, its part of each, and the image's order of their axes."""
        page_axes, numbers = self._page_axes[image], [0]
        depth = len(region) - len(page_axes)
        for span, length in zip(region[:depth], self.images[image].shape, strict=False):
            numbers = [n * length + at for n in numbers for at in range(span.start, span.stop)]
        spans = dict(zip(page_axes, region[depth:], strict=True))
        inside = tuple([spans.get(axis, slice(0, 1)) for axis in _PAGE_AXES])
        frames = self._layout.series[image].frames
        order = (3, 0, 1, 2) if page_axes[0] == "S" else (0, 1, 2, 3)
        return [frames[number] for number in numbers], inside, order

    def own_mould(self) -> Mould | None:
        frames = [frame for series in self._layout.series for frame in series.frames]
        if not all(map(has_fixed_places, frames)):
            return None
        is_apart = spans_between(frames, self.file.size) is not None
        return _Mould(self, frames) if is_apart else None

    def rewrite(self, path: str, images: Sequence[Pixels]) -> list[str]:
        def pages(pixels: Pixels, page_axes: str) -> Iterator[Pixels]:
            depth = len(pixels.shape) - len(page_axes)
            groups = views.axis_groups(" " * depth + page_axes, _PAGE_AXES)
            return views.pages_of(pixels, range(depth), groups)

        every_page = itertools.chain.from_iterable(map(pages, images, self._page_axes))
        return rewrite(path, self.file, self._parse, self._layout, every_page)

    def metadata(self) -> list[Metadata]:
        from spbatch.formats.tiff.exchange import series_metadata

        pairs = zip(self._layout.series, self.images, strict=True)
        return [
            series_metadata(self._parse(), self._layout, series, info) for series, info in pairs
        ]


class _Mould(NamedTuple):
    source: TiffSource
    frames: list[Frame]

    def write(self, output: OutputFile, image: int, region: Region, pixels: Array) -> None:
        frames, inside, order = self.source.pages(image, region)
        pages = pixels.reshape(len(frames), *(shape_of(inside)[axis] for axis in order))
        for frame, block in zip(frames, pages, strict=True):
            stored = frame.colours.stored(block.transpose(np.argsort(order)), inside[3], [])
            for cell in views.cells(inside, frame.page.segment):
                index, part = frame.page.locate(cell)
                frame.page.raw_segment(index).write(output, part, stored[within(cell, inside)])

    def read(self, written: InputFile, image: int, region: Region) -> Array:
        return self.source.read_from(written, image, region)

    def complete(self, output: OutputFile) -> None:
        output.fill_around(self.source.file, segment_spans(self.frames))


def _page_axes(series: Series) -> str:
    frame = series.frames[0]
    plane = "ZYX" if frame.page.shape[0] > 1 else "YX"
    if frame.colours.samples == 1:
        return plane
    return "S" + plane if frame.page.planar else plane + "S"


def _with_recorded_axes(info: ImageInfo, recorded: list[tuple[str, int]]) -> ImageInfo:
    """`info` with the axes that the writer named, where the pages disagree with them.

    tifffile cuts an array into pages by its shape alone: YXC with five channels becomes a page
    for each row, and ZYX with four planes one RGBA page.
    """
    names = [name for name, length in recorded if length > 1]
    fits = [n for _, n in recorded if n > 1] == [length for length in info.shape if length > 1]
    if not fits or names.count("Y") != 1 or names.count("X") != 1 or names.count("S") > 1:
        return info
    letters = [names.pop(0) if length > 1 else "Q" for length in info.shape]
    y, x = sorted(map(letters.index, "YX"))
    letters[y], letters[x] = "YX"
    if "S" in info.axes and "S" not in letters:
        at = info.axes.index("S")
        # Channels may well be colours, but a fourth plane of them is no alpha.
        if letters[at] == "C" and not (info.alpha and at < y):
            letters[at] = "S"
    axes = "".join(letters)
    return replace(info, axes=axes, alpha=info.alpha * (axes.find("S") == info.axes.find("S")))


def _may_hide_a_plane(series: Series, info: ImageInfo) -> bool:
    """tifffile stores any four planes as RGBA, unless it is told otherwise."""
    unnamed = series.recorded is not None and "S" not in dict(series.recorded)
    return unnamed and bool(info.alpha) and info.axes[-1] != "S"


def _layout_of(file: InputFile, parse: Callable[[], Parsed]) -> Layout:
    """Remembers long stacks, which each of their many tasks would otherwise parse anew."""
    layout = _layouts.get(file.version)
    if layout is None:
        layout = Layout(parse())
        if sum(len(series.frames) for series in layout.series) >= _REMEMBERED_FROM_FRAMES:
            with _layouts_lock:
                _layouts[file.version] = layout
                if len(_layouts) > _REMEMBERED_FILES:
                    del _layouts[next(iter(_layouts))]
    return layout


open_image = TiffSource
