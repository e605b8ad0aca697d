"""Pixels alone, in TIFF, PNG and zarr."""

import os

import numpy as np

from spbatch.errors import ImageError
from spbatch.formats.source import Source, Target
from spbatch.planes import ImageInfo


class Basic(Source):
    def __init__(self, kind, array, axes, chunks=None):
        self.kind, self.array = kind, array
        self.images = [ImageInfo(array.shape, array.dtype, axes, chunks=chunks)]

    def read(self, image, region):
        return np.asarray(self.array[region])

    def target(self, output_format):
        if output_format in ("same", self.kind):
            return Target(None, self.kind != "png")
        return plain_target(self.images, output_format)

    def write(self, path, images, output_format):
        kind = self.kind if output_format == "same" else output_format
        return write_plain(path, self.images, images, kind)


def open_source(url):
    try:
        if os.path.isdir(url):
            import zarr

            node = zarr.open(url, mode="r")
            array = node["0"] if isinstance(node, zarr.Group) else node
            return Basic("zarr", array, "QQQQYX"[-array.ndim :], array.chunks)
        with open(url, "rb") as file:
            head = file.read(4)
        if head == b"\x89PNG":
            import imagecodecs

            array = imagecodecs.imread(url, codec="png")
            return Basic("png", array, "YXS"[: array.ndim])
        import tifffile

        with tifffile.TiffFile(url) as tiff:
            series = tiff.series[0]
            return Basic("tiff", series.asarray(), series.axes, (1,) * series.ndim)
    except Exception as error:
        raise ImageError(f"cannot be read: {error}") from error


def plain_target(infos, output_format):
    suffix = {"tiff": ".tif", "png": ".png", "zarr": ".ome.zarr"}[output_format]
    return Target(suffix, output_format != "png")


def write_plain(path, infos, images, output_format):
    array = np.asarray(images[0][infos[0].whole])
    if output_format == "zarr":
        import zarr

        zarr.open_group(path, mode="w").create_array("0", data=array)
    elif output_format == "png":
        import imagecodecs

        with open(path, "wb") as file:
            file.write(imagecodecs.png_encode(array, level=1))
    else:
        import tifffile

        tifffile.imwrite(path, array, photometric="rgb" if "S" in infos[0].axes else "minisblack")
    return []
