"""Copy a TIFF with other pixels, keeping its directories and tags."""

from __future__ import annotations

import functools
import json
import math
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
from tifffile import TiffPage

from spbatch.core.planes import Region
from spbatch.core.tiles import Array
from spbatch.formats import views
from spbatch.formats.files import InputFile, LocalFile, OutputFile
from spbatch.formats.metadata import not_kept
from spbatch.formats.pyramid import Reduced
from spbatch.formats.raw import RawArray
from spbatch.formats.samples import PALETTE_EXPANDED
from spbatch.formats.source import Pixels
from spbatch.formats.tiff import tags
from spbatch.formats.tiff.directory import Directory, text_entry
from spbatch.formats.tiff.encoding import can_encode, codec_name
from spbatch.formats.tiff.layout import Frame, Layout
from spbatch.formats.tiff.page import Page
from spbatch.formats.tiff.parsing import Parsed
from spbatch.formats.tiff.writing import Assembly, append_pixels, fill_raw, with_bounded_strips


def rewrite(
    path: str, file: InputFile, parse: Callable[[], Parsed], layout: Layout, pages: Iterable[Pixels]
) -> list[str]:
    """`pages` has the new pixels of each frame of each series, in order."""
    bases = [frame for series in layout.series for frame in series.frames]
    frames = [each for base in bases for each in (base, *base.levels)]
    notes: list[str] = []
    contents = (
        pair
        for base, pixels in zip(bases, pages, strict=True)
        for pair in _with_levels(base, pixels, path)
    )
    with OutputFile(path) as output:
        kept = spans_between(frames, file.size)
        if kept is not None and all(map(_can_overwrite, frames)):
            # All else stays at its offset, so even structures unknown to us remain valid.
            for start, stop in kept:
                output.copy(file, start, stop, to=start)
            for frame, pixels in contents:
                coding = functools.partial(frame.colours.stored, notes=notes)
                fill_raw(output, frame.page, pixels, coding)
        else:
            _rebuild(output, parse(), frames, contents, notes)
    return list(dict.fromkeys(notes))


def _can_overwrite(frame: Frame) -> bool:
    page = frame.page
    same_samples = frame.colours.palette is None and (page.bits, page.dtype.kind) != (24, "f")
    return page.is_raw and same_samples and bool(page.offsets.all())


def has_fixed_places(frame: Frame) -> bool:
    """Whether each new sample can be written by itself, and nothing else is made from them."""
    is_simple = frame.page.is_plain and not (frame.levels or frame.colours.has_palette)
    return is_simple and _can_overwrite(frame)


def segment_spans(frames: list[Frame]) -> list[tuple[int, int]]:
    return sorted(
        (offset, offset + count)
        for frame in frames
        for offset, count in zip(frame.page.offsets.tolist(), frame.page.counts.tolist())  # noqa: B905
    )


def spans_between(frames: list[Frame], size: int) -> list[tuple[int, int]] | None:
    """The parts of the file that are not these frames' pixels; None if segments are shared."""
    spans, position = [], 0
    for start, stop in [*segment_spans(frames), (size, size)]:
        if start < position:
            return None
        if start > position:
            spans.append((position, start))
        position = stop
    return spans


def _rebuild(
    output: OutputFile,
    parsed: Parsed,
    frames: list[Frame],
    contents: Iterable[tuple[Frame, Pixels]],
    notes: list[str],
) -> None:
    file, by_place = parsed.file, {frame.page.place: frame for frame in reversed(frames)}
    lost: list[str] = []
    fresh: dict[int, tuple[Directory, Page]] = {}
    copied: list[Directory] = []

    def rebuilt(old: TiffPage, listed: bool = True) -> Directory:
        new = replace(parsed.directory(old, lost), listed=listed)
        if below := parsed.children[old.offset]:
            named = old.subifds or ()
            new.children[tags.SUB_IFDS] = [rebuilt(each, each.offset in named) for each in below]
        if old.offset in by_place:
            new, _ = fresh[old.offset] = _encodable(by_place[old.offset], old, new, notes)
        else:
            copied.append(new)
        return new

    chain = [rebuilt(page) for page in parsed.chain]
    exif = [each for top in chain for each in top.children.get(tags.EXIF, ())]
    keeps_front = (
        any(tags.MAKER_NOTE in directory.entries for directory in exif)
        or any(tags.JPEG_START in directory.entries for directory in copied)
        or parsed.has_inner_offsets()
    )
    if keeps_front:
        for start, stop in spans_between(frames, file.size) or [(0, file.size)]:
            output.copy(file, start, stop, to=start)

    assembly = Assembly(output, chain, dict(fresh.values()), keeps_front)
    for directory in copied:
        offsets, counts = map(directory.numbers, directory.segment_tags)
        pairs = zip(offsets.tolist(), counts.tolist(), strict=False)
        moved = [_copy_segment(output, file, *pair) for pair in pairs]
        assembly.place(directory, np.array(moved), counts[: len(moved)])
    for frame, pixels in contents:
        directory, page = fresh[frame.page.place]
        coding = functools.partial(frame.colours.stored, notes=notes)
        tables = append_pixels(output, page, pixels, coding, sparse=not frame.page.offsets.all())
        if frame is by_place[frame.page.place]:  # Planes without a directory just follow.
            assembly.place(directory, *tables)
    assembly.finish()
    if b"GDAL_STRUCTURAL_METADATA" in file.peek(0, 64):
        lost.append("GDAL's hints on the order of tiles")
    notes += not_kept(lost)


def _copy_segment(output: OutputFile, file: InputFile, offset: int, count: int) -> int:
    if not offset:
        return 0
    start = output.end
    output.copy(file, offset, offset + count, to=start)
    return start


def _encodable(
    frame: Frame, found: TiffPage, directory: Directory, notes: list[str]
) -> tuple[Directory, Page]:
    """The directory and page, changed where their own encoding cannot hold the new pixels."""
    old, colours = frame.page, frame.colours
    page, entries, encodable = replace(old, subsampled=False, bit_fields=False), {}, can_encode(old)
    dropped: set[int] = {288, 289}  # The list of free space.
    if not old.tiled or tags.TILE_WIDTH not in directory.entries:
        # Reading joins raw strips, and cuts up those of a Hamamatsu slide.
        rows = found.rowsperstrip or old.shape[1]
        page = replace(page, tiled=False, segment=(1, rows, old.shape[2], old.segment[3]))
    if colours.palette is not None:
        notes.append(PALETTE_EXPANDED)
        shape, segment = ((*each[:3], colours.samples) for each in (page.shape, page.segment))
        page = replace(page, shape=shape, segment=segment, dtype=colours.dtype, nodata=None)
        page.bits, page.photometric, page.reversed_bits = 8 * page.dtype.itemsize, tags.RGB, False
        dropped |= {tags.COLOUR_MAP, tags.SAMPLE_FORMAT, tags.NODATA, *tags.VALUE_LIMITS}
        notes += not_kept(["the palette's nodata index"] * (old.nodata is not None))
        encodable &= old.compression not in tags.FAXES
        if old.shape[3] == 1 and (found.shaped_description or "").startswith("{"):
            entries[tags.DESCRIPTION] = text_entry(_with_samples(found, colours.samples))
    elif old.bit_fields or (old.bits, old.dtype.kind) == (24, "f"):
        page.bits = 8 * page.dtype.itemsize
        notes.append(f"samples were widened to {page.bits} bits")
    elif old.bits % 8:
        page.predictor = 1
    if old.decodes_to_rgb:
        notes.append("YCbCr was written as RGB")
        page.photometric = tags.RGB
        dropped |= tags.YCBCR_ONLY
    if not encodable:
        notes.append(f"{codec_name(old)} compression became lossless deflate")
        page.compression, page.reversed_bits = tags.DEFLATE, False
        page.predictor = 2 if page.dtype.kind != "f" and old.bits in (8, 16, 32) else 1
        dropped |= tags.JPEG_ONLY | tags.CODEC_OPTIONS
        dropped |= {tags.SUBSAMPLING} if old.photometric != tags.YCBCR else set()
    elif old.compression == tags.FAX3:
        dropped.add(tags.T4_OPTIONS)
    page.is_raw = page.compression == tags.RAW
    page = with_bounded_strips(page)

    # A tag is written anew only if its meaning has changed, or if readers had to guess it.
    before, after = old.entries(), page.entries()
    needed = {*directory.segment_tags, *(() if encodable else after.keys() - {*directory.entries})}
    entries |= {tag: new for tag, new in after.items() if tag in needed or new != before.get(tag)}
    if page.segment[1] == found.rowsperstrip and tags.ROWS_PER_STRIP in directory.entries:
        entries.pop(tags.ROWS_PER_STRIP, None)
    return directory.changed(entries, dropped | before.keys() - after.keys()), page


def _with_samples(found: TiffPage, count: int) -> str:
    """tifffile's record of an array's shape, once a palette has given each pixel samples."""
    try:
        fields = json.loads(found.shaped_description or "")
        fields["shape"] = [*fields["shape"], count]
    except (ValueError, TypeError, KeyError):
        return found.description
    if "axes" in fields:
        fields["axes"] = str(fields["axes"]).replace("S", "Q") + "S"
    return json.dumps(fields)


def _with_levels(base: Frame, pixels: Pixels, path: str) -> Iterator[tuple[Frame, Pixels]]:
    """A frame and its levels with their pixels, smallest first as cloud readers like them."""
    if not base.levels:
        yield base, pixels
        return
    pyramid = [(base, pixels)]
    with ExitStack() as cleanup:
        for level in sorted(base.levels, key=lambda level: -math.prod(level.page.shape[:3])):
            shape = (*level.page.shape[:3], base.colours.samples)
            larger = next(
                each for _, each in reversed(pyramid) if min(np.subtract(each.shape, shape)) >= 0
            )
            reduced = Reduced(larger, shape, base.colours.nodata)
            if math.prod(shape) * pixels.dtype.itemsize <= views.BLOCK_BYTES // 4:
                pyramid.append((level, views.loaded(reduced)))
            else:
                pyramid.append((level, _Spooled(reduced, path, cleanup)))
        yield from reversed(pyramid)


class _Spooled:
    """A level that is computed once, and kept in a temporary file beside the output."""

    def __init__(self, pixels: Pixels, beside: str, cleanup: ExitStack) -> None:
        self.shape, self.dtype = pixels.shape, pixels.dtype
        self._array = RawArray(0, self.shape, self.dtype)
        folder, name = os.path.split(os.path.abspath(beside))
        scratch = cleanup.enter_context(tempfile.TemporaryDirectory(prefix=name, dir=folder))
        with OutputFile(os.path.join(scratch, "level")) as output:
            for region in views.blocks(pixels, (1, 1, 1, self.shape[3]), (1, 2)):
                self._array.write(output, region, pixels[region])
        self._file = LocalFile(output.path)
        cleanup.callback(self._file.close)

    def __getitem__(self, region: Region) -> Array:
        return self._array.read(self._file, region)
