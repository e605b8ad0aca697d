"""NumPy's `.npy`. The header is kept, and the array is read by regions."""

from __future__ import annotations

from collections.abc import Sequence

from numpy.lib import format as npy

from spbatch.core.errors import ImageError
from spbatch.core.planes import ImageInfo, Region
from spbatch.core.tiles import Array
from spbatch.formats import views
from spbatch.formats.convert import FileSource
from spbatch.formats.files import InputFile, OutputFile
from spbatch.formats.metadata import Metadata, assumed_alpha, assumed_axes, assumed_metadata
from spbatch.formats.raw import RawArray, RawMould, raw_chunks
from spbatch.formats.source import Pixels


class NpySource(FileSource):
    format = "npy"
    streams = True

    def __init__(self, file: InputFile) -> None:
        super().__init__(file)
        stream = file.stream()
        major, _ = npy.read_magic(stream)
        read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(stream)
        if dtype.hasobject:
            raise ImageError("it holds pickles, and reading those would run their code")
        if dtype.kind not in "buif" or dtype.itemsize > 8:
            raise ImageError(f"its values are {dtype.name}, which spbatch cannot filter")
        if len(shape) < 2 or min(shape) < 1:
            raise ImageError(f"it holds no image, but an array of the shape {shape}")
        self._step = step = -1 if is_fortran else 1
        """Fortran order is C order with the axes reversed."""
        self._raw = RawArray(stream.tell(), shape[::step], dtype)
        file.require(self._raw.end, f"its {' x '.join(f'{n:,}' for n in shape)} values")
        axes = assumed_axes(shape)
        chunks = raw_chunks(file, shape[::step], axes[::step])
        alpha = assumed_alpha(shape, axes, dtype)
        native = dtype.newbyteorder("=")
        self.images = [
            ImageInfo(shape, native, axes, alpha=alpha, chunks=chunks and chunks[::step])
        ]

    def read(self, image: int, region: Region) -> Array:
        block = self._raw.read(self.file, region[:: self._step])
        return block if self._step == 1 else block.T

    def rewrite(self, path: str, images: Sequence[Pixels]) -> list[str]:
        order = range(len(self._raw.shape))[:: self._step]
        stored = views.Rearranged(images[0], [(axis,) for axis in order])
        with OutputFile(path) as output:
            output.copy_around(self.file, [(self._raw.offset, self._raw.end)])
            self._raw.fill(output, stored, sorted(map(order.index, self.images[0].plane_axes)))
        return []

    def own_mould(self) -> RawMould | None:
        return RawMould(self.file, self._raw) if self._step == 1 else None

    def metadata(self) -> list[Metadata]:
        return [assumed_metadata(self.images[0])]


open_image = NpySource
