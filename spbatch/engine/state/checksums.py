"""Tell whether a file still holds what it did, where its stamp cannot say."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

from spbatch.core.errors import ImageError
from spbatch.core.tiles import Array
from spbatch.engine.inputs import Input
from spbatch.engine.state.receipts import Sighting
from spbatch.engine.state.storage import storage_of
from spbatch.formats.files import byte_view, open_file
from spbatch.formats.remote.access import is_remote, is_web

_PIECE, _MOST_BYTES = 1 << 20, 512 << 20
"""Of a larger file, evenly spaced pieces are read."""


def files_of(item: Input) -> Iterator[tuple[str, Input]]:
    """An input and its reference, each with the name that it has in a sighting."""
    yield item.path, item
    if item.reference:
        yield f"/reference/{item.reference.path}", item.reference


def sightings_of(item: Input) -> list[Sighting]:
    """None for a file that cannot be read, has just changed, or has a stamp made of its content."""
    seen = []
    for name, file in files_of(item):
        if (is_web(file.url) or not is_remote(file.url)) and (found := checksum(file)) is not None:
            seen.append(Sighting(name, file.version, found, file.stamp))
    return seen


def checksum(item: Input) -> int | None:
    """Of a file or a zarr store, if it can be read and still has its stamp."""
    storage = storage_of(item.url)
    with suppress(OSError, ImageError):
        try:
            total = _of_file(item.url, _MOST_BYTES, 0)
        except IsADirectoryError:
            files, total = sorted(storage.files_under(item.url)), 0
            for file in files[:: item.size // _MOST_BYTES + 1]:
                total = _of_file(f"{item.url}/{file.name}", _MOST_BYTES // 8, total)
            for file in files:
                total = _crc(os.fsencode(f"{file.name} {file.size}"), total)
        return total if storage.version(item.url) == item.stamp else None
    return None


def of_pixels(pixels: Array) -> int:
    return _crc(byte_view(pixels), 0)


def _of_file(url: str, most: int, total: int) -> int:
    with closing(open_file(url)) as file:
        buffer = memoryview(bytearray(min(file.size, _PIECE)))
        starts = range(0, file.size, _PIECE)
        for start in sorted({*starts[:: (file.size - 1) // most + 1 or 1], *starts[-1:]}):
            file.read_into(start, piece := buffer[: file.size - start])
            total = _crc(piece, total)
    return total


def _crc(data: Any, total: int) -> int:
    from imagecodecs import deflate_crc32  # several times as fast as zlib's

    return deflate_crc32(data, total)
