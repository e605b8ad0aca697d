"""A file's planes, regions and metadata, in and out. Each format loads when it is first met."""

from __future__ import annotations

from spbatch.formats.basic import open_source, plain_target, write_plain
from spbatch.formats.source import Pixels, Source, Target

IMAGE_SUFFIXES = frozenset(
    ".tif .tiff .btf .tf8 .tf2 .png .apng .jpg .jpeg .jpe .jfif .bmp .dib .pbm .pgm .ppm .pnm"
    " .fits .fit .fts .fz".split()
)
ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")
OUTPUT_FORMATS = ("same", "tiff", "png", "zarr")
OUTPUT_SUFFIXES = (".tif", ".png", ".ome.zarr")


def looks_like_image(head: bytes) -> bool:
    return head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"\x89PNG\r\n\x1a\n"))


__all__ = ["Pixels", "Source", "Target", "open_source", "plain_target", "write_plain"]
