"""Write images in a format other than their own, or that have none."""

from __future__ import annotations

import gzip
import os
import shutil
from abc import abstractmethod
from collections.abc import Sequence

from spbatch.core.planes import ImageInfo
from spbatch.formats.chunk_files import directly
from spbatch.formats.files import Gunzipped, InputFile
from spbatch.formats.metadata import Metadata, assumed_metadata
from spbatch.formats.source import Mould, Pixels, Source, Target

_TARGETS = {
    "tiff": Target(".tif", streams=True),
    "png": Target(".png", streams=False),
    "zarr": Target(".ome.zarr", streams=True),
    "hdf5": Target(".h5", streams=True),
}
OUTPUT_FORMATS = ("same", *_TARGETS)
OUTPUT_SUFFIXES = tuple(str(target.suffix) for target in _TARGETS.values())


def plain_target(
    infos: Sequence[ImageInfo], output_format: str, metadata: Sequence[Metadata] | None = None
) -> Target:
    """Say how `write_plain` would store these images, or raise `ImageError` if it cannot."""
    if output_format == "png":
        from spbatch.formats.png.plain import check_fits_png

        check_fits_png(infos, metadata or [assumed_metadata(info) for info in infos])
    return _TARGETS[output_format]


def write_plain(
    path: str,
    infos: Sequence[ImageInfo],
    images: Sequence[Pixels],
    output_format: str,
    metadata: Sequence[Metadata] | None = None,
) -> list[str]:
    """Write a new tiff, png, zarr or hdf5; return what it could not keep."""
    metadata = metadata or [assumed_metadata(info) for info in infos]
    plain_target(infos, output_format, metadata)
    images = [directly(pixels) for pixels in images]
    if output_format == "png":
        from spbatch.formats.png.plain import write_png

        return write_png(path, infos[0], images[0], metadata[0])
    if output_format == "zarr":
        from spbatch.formats.zarr.plain import write_ome_zarr

        return write_ome_zarr(path, infos, images, metadata)
    if output_format == "hdf5":
        from spbatch.formats.hdf5.plain import write_hdf5

        return write_hdf5(path, infos, images, metadata)
    from spbatch.formats.tiff.plain import write_tiff

    return write_tiff(path, infos, images, metadata)


class ConvertibleSource(Source):
    """A source that rewrites its own format, and reaches the others through `Metadata`."""

    format: str
    streams: bool
    """Whether `rewrite` works in bounded memory."""

    @abstractmethod
    def metadata(self) -> list[Metadata]:
        """What to carry into another format, for each image."""

    @abstractmethod
    def rewrite(self, path: str, images: Sequence[Pixels]) -> list[str]:
        """`write`, in the source's own format."""

    def target(self, output_format: str) -> Target:
        if output_format in ("same", self.format):
            return Target(None, self.streams)
        return plain_target(self.images, output_format, self.metadata())

    def write(self, path: str, images: Sequence[Pixels], output_format: str) -> list[str]:
        if output_format in ("same", self.format):
            notes = self.rewrite(path, [directly(pixels) for pixels in images])
        else:
            notes = write_plain(path, self.images, images, output_format, self.metadata())
        return [*notes, *self.warnings]


class FileSource(ConvertibleSource):
    """A source that is one file."""

    def __init__(self, file: InputFile) -> None:
        self.file = file

    def write(self, path: str, images: Sequence[Pixels], output_format: str) -> list[str]:
        if not isinstance(self.file, Gunzipped) or output_format != "same":
            return super().write(path, images, output_format)
        plain = f"{path}.plain"
        try:
            notes = super().write(plain, images, output_format)
            with open(plain, "rb") as source, open(path, "wb") as destination:
                packer = gzip.GzipFile("", "wb", compresslevel=1, fileobj=destination, mtime=0)
                with packer:
                    shutil.copyfileobj(source, packer)
        finally:
            if os.path.exists(plain):
                os.remove(plain)
        return notes

    def mould(self, output_format: str) -> Mould | None:
        is_kept = output_format in ("same", self.format) and not isinstance(self.file, Gunzipped)
        return self.own_mould() if is_kept else None

    def own_mould(self) -> Mould | None:
        """`mould`, in the source's own format."""
        return None

    def close(self) -> None:
        self.file.close()
