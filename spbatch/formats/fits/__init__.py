"""FITS, with every image extension. astropy is needed only for tile-compressed ones."""

from spbatch.formats.fits.source import FitsSource as open_image

__all__ = ["open_image"]
