"""PNG and animated PNG. libpng decodes the pixels; the chunks are handled here, to keep them."""

from spbatch.formats.files import InputFile
from spbatch.formats.source import Source


def open_image(file: InputFile) -> Source:
    from spbatch.formats.png.source import PngSource

    return PngSource(file)
