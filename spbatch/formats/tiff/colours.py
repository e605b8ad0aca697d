"""Between the samples that a TIFF page stores and the intensities that are filtered."""

from __future__ import annotations

import numpy as np
from tifffile import TiffPage

from spbatch.core.errors import ImageError
from spbatch.core.tiles import Array
from spbatch.formats.metadata import Colour
from spbatch.formats.samples import GreyPalette, is_grey, looked_up
from spbatch.formats.tiff import tags
from spbatch.formats.tiff.page import Page

_COLOURS = {
    tags.RGB: (Colour.RGB, 3),
    tags.SEPARATED: (Colour.CMYK, 4),
    tags.YCBCR: (Colour.YCBCR, 3),
    tags.CIELAB: (Colour.LAB, 3),
    tags.ICCLAB: (Colour.LAB, 3),
    tags.WHITE_IS_ZERO: (Colour.INVERTED, 1),
}


class Colours:
    """`lookup_table` says that a colour map only displays the values, as in ImageJ."""

    def __init__(self, page: Page, found: TiffPage, lookup_table: bool) -> None:
        if page.photometric == tags.COLOUR_FILTER_ARRAY:
            raise ImageError("it is a camera's raw mosaic, in which neighbours differ in colour")
        self.dtype = page.dtype
        self.samples = page.shape[3]
        self.nodata = page.nodata
        packed = self.dtype.kind == "u" and page.bits < 8 * self.dtype.itemsize
        self._top = 2**page.bits - 1
        self.declared_max: int | None = self._top if packed else None
        self.colour, needed = _COLOURS.get(page.photometric, (Colour.GREY, 1))
        if self.samples < needed:
            self.colour = Colour.GREY
        self.alpha = _alpha(page, found.extrasamples) if self.samples > 1 else ()
        self._signed_chroma = page.photometric == tags.CIELAB and self.dtype.kind == "u"
        self.palette: Array | None = None
        """The colours to which indices are expanded."""
        self._greys: GreyPalette | None = None
        if page.photometric == tags.PALETTE and not lookup_table and self.dtype.kind == "u":
            self._read_palette(page, np.ravel(found.tags.valueof(tags.COLOUR_MAP, ())))

    def _read_palette(self, page: Page, entries: Array) -> None:
        if len(entries) < 3:
            return
        colours = entries[: len(entries) // 3 * 3].reshape(3, -1).T[: 2**page.bits]
        high, low = colours >> 8, colours & 255
        if not high.any():
            colours = low.astype(np.uint8)
        elif ((low == high) | (low == 0)).all():
            colours = high.astype(np.uint8)
        else:
            colours = colours.astype(np.uint16)
        if is_grey(colours) and self.samples == 1:
            self._greys = GreyPalette(colours[:, 0])
            self.dtype, self.declared_max = self._greys.values.dtype, self._greys.declared_max
            if self.nodata is not None and self.nodata < len(colours):
                self.nodata = int(self._greys.values[int(self.nodata)])
        else:
            self.palette, self.colour = colours, Colour.RGB
            self.dtype, self.declared_max, self.nodata = colours.dtype, None, None
            self.samples += 2
            self.alpha = tuple(sample + 2 for sample in self.alpha)

    @property
    def has_palette(self) -> bool:
        return self.palette is not None or self._greys is not None

    @property
    def signature(self) -> tuple[object, ...]:
        """Equal for pages that can be planes of one image."""
        return (
            self.dtype,
            self.samples,
            self.colour,
            self.alpha,
            self.declared_max,
            str(self.nodata),
        )

    def intensities(self, stored: Array, samples: slice) -> Array:
        """`samples` is the part of the S axis that is wanted, and for a palette not yet taken."""
        if self.palette is not None:
            colours = looked_up(self.palette, stored[..., 0])
            if self.samples > 3:
                further = stored[..., 1:].astype(np.uint32) * np.iinfo(self.dtype).max // self._top
                colours = np.concatenate([colours, further.astype(self.dtype)], axis=-1)
            return colours[..., samples]
        if self._greys is not None:
            return looked_up(self._greys.values, stored)
        return self._recentred(stored, samples)

    def stored(self, intensities: Array, samples: slice, notes: list[str]) -> Array:
        if self._greys is not None:
            return self._greys.indices(intensities, notes)
        return self._recentred(intensities, samples)

    def _recentred(self, block: Array, samples: slice) -> Array:
        """Flip the sign bit of CIELab's a and b, which orders them as unsigned numbers."""
        if not self._signed_chroma:
            return block
        sign = 1 << 8 * self.dtype.itemsize - 1
        flips = [sign * (sample in (1, 2)) for sample in range(samples.start, samples.stop)]
        return block ^ np.array(flips, self.dtype)


def _alpha(page: Page, extras: tuple[int, ...]) -> tuple[int, ...]:
    samples = page.shape[3]
    extras = extras[: samples - 1]
    if not extras and samples == 4 and page.photometric == tags.RGB:
        # Old writers leave the tag out; a Zeiss file of four channels is no such case.
        return () if page.planar else (3,)
    return tuple(
        index for index, kind in enumerate(extras, samples - len(extras)) if kind in (1, 2)
    )
