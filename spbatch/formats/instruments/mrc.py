"""MRC and CCP4, by mrcfile's layout of the header. Only the pixels and their statistics change."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import closing
from typing import Any

import numpy as np

from spbatch.core.errors import ImageError
from spbatch.core.planes import ImageInfo, Region
from spbatch.core.tiles import Array
from spbatch.formats import views
from spbatch.formats.convert import FileSource
from spbatch.formats.files import InputFile, LocalFile, OutputFile
from spbatch.formats.libraries import needing
from spbatch.formats.metadata import Metadata, decoded_text
from spbatch.formats.raw import RawArray, RawMould, raw_chunks
from spbatch.formats.source import Pixels

with needing("mrcfile", "MRC"):
    from mrcfile import utils
    from mrcfile.dtypes import HEADER_DTYPE

_IMOD_STAMP, _IMOD_OFFSET = 1146047817, 152
_STATISTICS_BYTES = 4 << 20


class MrcSource(FileSource):
    format = "mrc"
    streams = True

    def __init__(self, file: InputFile) -> None:
        super().__init__(file)
        self._header = header = _read_header(file)
        dtype = _dtype(header)
        shape = (int(header.nz), int(header.ny), int(header.nx))
        if not utils.spacegroup_is_volume_stack(header.ispg) or header.nz % max(header.mz, 1) == 0:
            shape = utils.data_shape_from_header(header)
        axes = "QZYX"[-len(shape) :]
        self._raw = RawArray(HEADER_DTYPE.itemsize + int(header.nsymbt), shape, dtype)
        file.require(self._raw.end, f"its {header.nx:,} x {header.ny:,} x {header.nz:,} values")
        chunks = raw_chunks(file, shape, axes)
        self.images = [ImageInfo(shape, dtype.newbyteorder("="), axes, chunks=chunks)]

    def read(self, image: int, region: Region) -> Array:
        return self._raw.read(self.file, region)

    def rewrite(self, path: str, images: Sequence[Pixels]) -> list[str]:
        statistics = _Statistics()
        with OutputFile(path) as output:
            output.copy_around(self.file, [(self._raw.offset, self._raw.end)])
            self._raw.fill(output, images[0], self.images[0].plane_axes, statistics.add)
            statistics.write(output, self._header)
        return []

    def own_mould(self) -> RawMould:
        return _Mould(self.file, self._raw)

    def metadata(self) -> list[Metadata]:
        header, metadata = self._header, Metadata()
        lengths, counts = header.cella.item(), (header.mx, header.my, header.mz)
        # The cell is given along the specimen's axes, in whichever order the file stores those.
        for axis, along in zip("XYZ", (header.mapc, header.mapr, header.maps), strict=True):
            if axis in self.images[0].axes and 1 <= along <= 3 and counts[along - 1] > 0:
                metadata.set_spacing(axis, lengths[along - 1] / int(counts[along - 1]), "å")
        labels = [decoded_text(label).strip() for label in header.label[: max(header.nlabl, 0)]]
        if any(labels):
            metadata.text["MRC labels"] = "\n".join(labels)
        metadata.others += ["the extended header"] * bool(header.nsymbt)
        starts = (*header.origin.item(), header.nxstart, header.nystart, header.nzstart)
        metadata.others += ["the origin"] * any(starts)
        return [metadata]


class _Mould(RawMould):
    def complete(self, output: OutputFile) -> None:
        super().complete(output)
        statistics, shape = _Statistics(), self.array.shape
        with closing(LocalFile(output.path)) as written:
            for region in views.blocks(self.array, (1,) * len(shape), ()):
                statistics.add(self.array.read(written, region))
        statistics.write(output, _read_header(self.original))


def _read_header(file: InputFile) -> Any:
    """In the byte order that makes sense: many writers get the machine stamp wrong."""
    data = file.read(0, HEADER_DTYPE.itemsize, "its header")
    headers = [
        np.frombuffer(data, HEADER_DTYPE.newbyteorder(order)).reshape(()).view(np.recarray)
        for order in "<>"
    ]
    sound = [h for h in headers if min(h.nx, h.ny, h.nz) > 0 and h.nsymbt >= 0 <= h.mode < 256]
    if not sound:
        raise ImageError("the file is not an image: its MRC header gives no size or mode")
    return min(sound, key=lambda header: int(header.nx) * int(header.ny) * int(header.nz))


def _dtype(header: Any) -> np.dtype[Any]:
    try:
        dtype = utils.dtype_from_mode(header.mode)
    except ValueError:
        raise ImageError(f"it has MRC mode {header.mode}, which spbatch cannot read") from None
    if dtype.kind == "c":
        raise ImageError("its pixels are complex, which spbatch cannot filter")
    if dtype.itemsize > 1:
        return dtype.newbyteorder(header.mode.dtype.byteorder)
    # The standard's bytes are signed. IMOD's need not be, nor are those that reach over 127.
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_OFFSET)
    is_unsigned = not flags & 1 if stamp == _IMOD_STAMP else header.dmin >= 0 and header.dmax > 127
    return np.dtype(np.uint8) if is_unsigned else dtype


class _Statistics:
    """The least, greatest and mean finite value and the deviation, gathered block by block."""

    def __init__(self) -> None:
        self._parts: list[tuple[float, ...]] = []

    def add(self, block: Array) -> None:
        for region in views.blocks(block, (1,) * block.ndim, (), _STATISTICS_BYTES):
            part = block[region].astype(np.float64)
            if (part := part[np.isfinite(part)]).size:
                self._parts.append((part.size, part.min(), part.max(), part.mean(), part.var()))

    def write(self, output: OutputFile, header: Any) -> None:
        header = header.copy()
        header.dmin, header.dmax, header.dmean, header.rms = self._values()
        output.write(0, header.tobytes())

    def _values(self) -> tuple[float, ...]:
        if not self._parts:
            return 0, -1, -2, -1  # The standard's way of saying that they are unknown.
        sizes, lows, highs, means, variances = np.transpose(self._parts)
        mean = np.average(means, weights=sizes)
        variance = np.average(variances + (means - mean) ** 2, weights=sizes)
        return lows.min(), highs.max(), mean, math.sqrt(variance)


open_image = MrcSource
