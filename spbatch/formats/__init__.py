"""A file's planes, regions and metadata, in and out. Each format loads when it is first met."""

from spbatch.formats.convert import OUTPUT_FORMATS, OUTPUT_SUFFIXES, plain_target, write_plain
from spbatch.formats.detection import IMAGE_SUFFIXES, ZARR_MARKERS, looks_like_image, open_source
from spbatch.formats.source import Pixels, Source, Target

__all__ = [
    "IMAGE_SUFFIXES",
    "OUTPUT_FORMATS",
    "OUTPUT_SUFFIXES",
    "ZARR_MARKERS",
    "Pixels",
    "Source",
    "Target",
    "looks_like_image",
    "open_source",
    "plain_target",
    "write_plain",
]
