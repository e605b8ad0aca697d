"""A file's planes, regions and metadata, in and out. Each format loads when it is first met."""

from spbatch.formats.convert import OUTPUT_FORMATS, OUTPUT_SUFFIXES, plain_target, write_plain
from spbatch.formats.detection import (
    HEAD_BYTES,
    IMAGE_SUFFIXES,
    SHARED_SUFFIXES,
    YIELDING_SUFFIXES,
    ZARR_MARKERS,
    is_hdf5,
    looks_like_image,
    open_source,
    unread_kind,
)
from spbatch.formats.hdf5 import Part
from spbatch.formats.source import ChunkCodec, Mould, Pixels, Source, Target

__all__ = [
    "HEAD_BYTES",
    "IMAGE_SUFFIXES",
    "OUTPUT_FORMATS",
    "OUTPUT_SUFFIXES",
    "SHARED_SUFFIXES",
    "YIELDING_SUFFIXES",
    "ZARR_MARKERS",
    "ChunkCodec",
    "Mould",
    "Part",
    "Pixels",
    "Source",
    "Target",
    "is_hdf5",
    "looks_like_image",
    "open_source",
    "plain_target",
    "unread_kind",
    "write_plain",
]
