"""TIFF and BigTIFF, with their OME, ImageJ and GeoTIFF flavours.

The directories are parsed here and not by tifffile, because an output keeps every tag as the
bytes that it had, and because opening must stay cheap. The codecs are those of imagecodecs.
"""

from spbatch.formats.files import InputFile
from spbatch.formats.source import Source


def open_image(file: InputFile) -> Source:
    from spbatch.formats.tiff.source import TiffSource

    return TiffSource(file)
