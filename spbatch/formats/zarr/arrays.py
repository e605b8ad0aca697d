"""Open, fill and shrink the arrays of a zarr store."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numcodecs
import numpy as np
import zarr
from zarr.codecs import GzipCodec, ShardingCodec
from zarr.errors import ZarrUserWarning

from spbatch.core.errors import ImageError
from spbatch.formats import views
from spbatch.formats.pyramid import Reduced
from spbatch.formats.remote.systems import zarr_store
from spbatch.formats.source import Pixels
from spbatch.formats.zarr.hierarchy import Document, Node, joined

SMALLEST_LEVEL = 256
"""A new pyramid ends once no side is longer."""

warnings.filterwarnings("ignore", "Numcodecs codecs are not in", ZarrUserWarning)
warnings.filterwarnings("ignore", "Found an empty list of filters", ZarrUserWarning)


def codec_documents(array: Document) -> Iterator[tuple[str, Document]]:
    """The name and settings of each of an array's filters and codecs, those in shards too."""
    listed = [*(array.get("filters") or ()), array.get("compressor"), *array.get("codecs", ())]
    for codec in listed:
        if isinstance(codec, dict):
            yield str(codec.get("id") or codec.get("name")), codec
            yield from codec_documents(codec.get("configuration", {}))


def open_array(url: str, node: Node, writable: bool = False) -> Any:
    for name, _ in codec_documents(node.array or {}):
        if "pickle" in name:
            raise ImageError("its chunks are pickles, and reading those would run their code")
        if name.startswith("imagecodecs"):
            from imagecodecs.numcodecs import register_codecs

            register_codecs(verbose=False)
    store = zarr_store(joined(url, node.path), read_only=not writable)
    array = zarr.open_array(store, mode="r+" if writable else "r", zarr_format=node.version)
    return _without_timestamps(array) if writable else array


def fill(array: Any, pixels: Pixels, plane_axes: Sequence[int]) -> None:
    """Write whole chunks or shards, many at a time."""
    # zarr makes two more copies of what it is given.
    budget = views.BLOCK_BYTES // 2
    # Its search for empty chunks costs more than compression: skip that where there are none.
    unchecked = array.with_config({"write_empty_chunks": True})
    empty = array.fill_value or 0
    for region in views.blocks(pixels, array.shards or array.chunks, plane_axes, budget):
        block = np.asarray(pixels[region], array.dtype)
        chunks = (block[cell] for cell in views.cells(views.whole(block.shape), array.chunks))
        all_used = all(((chunk != empty) & (chunk == chunk)).any() for chunk in chunks)
        try:
            (unchecked if all_used else array)[region] = block
        except (TypeError, ValueError, OverflowError) as error:  # Settings that only encoders read.
            raise ImageError(f"its codecs cannot be used: {error}") from error


def fill_pyramid(
    arrays: Sequence[Any], pixels: Pixels, plane_axes: Sequence[int], nodata: float | None
) -> None:
    """Write `pixels` to the first array, and shrink each further one from those before it."""
    fill(arrays[0], pixels, plane_axes)
    done: list[Pixels] = [pixels]
    for array in arrays[1:]:
        if 0 in array.shape:  # A writer halved a short axis once too often.
            continue
        if array.ndim != len(pixels.shape):
            raise ImageError("a level of its pyramid has other axes than the image")
        larger = [each for each in done if min(np.subtract(each.shape, array.shape)) >= 0]
        if not larger:
            raise ImageError("a level of its pyramid is larger than the image")
        fill(array, Reduced(larger[-1], array.shape, nodata), plane_axes)
        done.append(array)


def level_shapes(shape: Sequence[int], plane_axes: Sequence[int]) -> list[tuple[int, ...]]:
    """The shapes of a new pyramid, which halves Y and X at least once."""
    shapes = [tuple(shape)]
    while max(shapes[-1][axis] for axis in plane_axes) > (SMALLEST_LEVEL if shapes[1:] else 1):
        halved = enumerate(shapes[-1])
        shapes.append(tuple((n + 1) // 2 if axis in plane_axes else n for axis, n in halved))
    return shapes


def level_transforms(
    scale: Sequence[float], shift: Sequence[float], level: int, plane_axes: Sequence[int]
) -> list[Document]:
    """The OME transforms of a level of a new pyramid, from those of its full size."""
    sizes = [size * 2**level if axis in plane_axes else size for axis, size in enumerate(scale)]
    # A mean lies at the centre of the pixels that it covers.
    moves = [at + (new - old) / 2 for at, new, old in zip(shift, sizes, scale, strict=True)]
    return [{"type": "scale", "scale": sizes}, {"type": "translation", "translation": moves}]


def _without_timestamps(array: Any) -> Any:
    """The array with a gzip codec, if it has one, that leaves the time out of each chunk."""
    metadata = array.metadata
    if metadata.zarr_format == 3:
        changed = replace(metadata, codecs=[_timeless(codec) for codec in metadata.codecs])
    elif isinstance(metadata.compressor, numcodecs.GZip):
        changed = replace(metadata, compressor=_TimelessGzip(metadata.compressor.level))
    else:
        return array
    return zarr.Array(zarr.AsyncArray(changed, array.store_path))


def _timeless(codec: Any) -> Any:
    if isinstance(codec, ShardingCodec):
        return replace(codec, codecs=tuple(_timeless(inner) for inner in codec.codecs))
    return _TimelessGzipCodec(level=codec.level) if isinstance(codec, GzipCodec) else codec


class _TimelessGzip(numcodecs.GZip):  # type: ignore[misc]
    def encode(self, buffer: Any) -> bytes:
        data = super().encode(buffer)
        return data[:4] + bytes(4) + data[8:]


@dataclass(frozen=True, init=False)
class _TimelessGzipCodec(GzipCodec):
    async def _encode_single(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        data = _TimelessGzip(self.level).encode(chunk_bytes.as_numpy_array())
        return chunk_spec.prototype.buffer.from_bytes(data)
