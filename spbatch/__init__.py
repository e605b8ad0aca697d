"""Remove salt-and-pepper noise and hot pixels from large image sets."""

__version__ = "0.1.0"
