"""Tile-compressed FITS images, through astropy."""

from __future__ import annotations

import io
import warnings
from typing import Any

import numpy as np

from spbatch.errors import ImageError
from spbatch.formats.files import InputFile, MemoryFile, blaming_input
from spbatch.formats.fits.units import SUM_KEYS, Unit, read_units
from spbatch.planes import Region
from spbatch.tiles import Array

try:
    from astropy.io import fits
except ImportError:
    raise ImageError(
        "it is tile-compressed FITS, which needs astropy: pip install 'spbatch[astropy]'"
    ) from None

# Remarks on the style of old headers are of no use in a batch, and a filter that is set and
# lifted around each call would not be safe among threads.
warnings.filterwarnings("ignore", category=fits.verify.VerifyWarning)
warnings.filterwarnings("ignore", module=r"astropy\.io\.fits")

_LOSSLESS_FOR_INTEGERS = ("RICE_1", "RICE_ONE", "GZIP_1", "GZIP_2", "NOCOMPRESS")


def _opened(file: InputFile) -> Any:
    return fits.open(file.stream(), memmap=False, do_not_scale_image_data=True, uint=False)


def read_tiles(file: InputFile, index: int, region: Region) -> Array:
    """The stored values of a region, not scaled."""
    with blaming_input("its compressed tiles are damaged"), _opened(file) as units:
        block = np.asarray(units[index].section[region])
    return block.astype(block.dtype.newbyteorder("="), copy=False)


def compressed(
    file: InputFile, index: int, unit: Unit, stored: Array, notes: list[str]
) -> tuple[Unit, bytes]:
    """A new unit like `unit`, compressed without loss, and its data."""
    with blaming_input("its compressed header is damaged"), _opened(file) as units:
        header, tile_shape = units[index].header.copy(), units[index].tile_shape
    old = method = unit.values.get("ZCMPTYPE", "")
    if stored.dtype.kind == "f":
        if "ZSCALE" in unit.values.values() or "ZSCALE" in unit.values:
            notes.append("quantised floats were written without loss, as GZIP_2")
            method = "GZIP_2"
    elif method not in _LOSSLESS_FOR_INTEGERS:
        method = "RICE_1" if stored.itemsize < 8 else "GZIP_2"
        notes.append(f"{old} compression became {method}")
    image = fits.CompImageHDU(
        stored, header, compression_type=method, tile_shape=tile_shape, quantize_level=0
    )
    # astropy drops the scaling cards of data that it is handed.
    for key in ("BSCALE", "BZERO", "BLANK"):
        if key in header:
            image.header[key] = header[key], header.comments[key]
    for key in SUM_KEYS:
        image.header.remove(key, ignore_missing=True)
    buffer = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), image]).writeto(buffer, output_verify="ignore")
    content = buffer.getvalue()
    *_, new = read_units(MemoryFile(content))
    data = bytearray(content[new.start :])
    if method.startswith("GZIP"):
        _clear_timestamps(new, data)
    return new.with_blank_cards([key for key in SUM_KEYS if key in unit.values]), bytes(data)


def _clear_timestamps(unit: Unit, data: bytearray) -> None:
    """Zero the time in each tile's gzip header, so that a run can be repeated byte for byte."""
    rows, width = unit.shape()
    descriptor = np.dtype(">i8" if "Q" in unit.values["TFORM1"] else ">i4")
    heap = unit.integer("THEAP", rows * width)
    offsets = np.ndarray(rows, descriptor, data, descriptor.itemsize, (width,))
    for offset in offsets.tolist():
        data[heap + offset + 4 : heap + offset + 8] = bytes(4)
