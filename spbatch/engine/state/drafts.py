"""An uncompressed output into which the tasks of one machine write their own blocks."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from contextlib import closing

from spbatch.core.errors import ImageError
from spbatch.core.planes import Region
from spbatch.core.tiles import Array
from spbatch.engine.layout import Layout
from spbatch.engine.state.checksums import of_pixels
from spbatch.engine.state.staging import Staging
from spbatch.formats import Mould
from spbatch.formats.files import LocalFile, OutputFile


class Draft:
    """A block that was lost leaves no gap to be seen in the file, so each has a checksum."""

    def __init__(self, staging: Staging, mould: Mould) -> None:
        self._staging, self._mould = staging, mould

    def write(self, image: int, region: Region, pixels: Array) -> None:
        with self._present(), OutputFile(self._staging.draft, is_new=False) as output:
            self._mould.write(output, image, region, pixels)
        self._staging.record(_name(image, region), of_pixels(pixels))

    def read(self, image: int, region: Region) -> Array:
        with self._present(), closing(LocalFile(self._staging.draft)) as file:
            return self._mould.read(file, image, region)

    def sound_blocks(self, layout: Layout) -> Iterator[tuple[int, Region, Array]]:
        """Those that are as they were written. A power cut can lose any."""
        checksums = self._staging.recorded()
        for image, (info, block) in enumerate(zip(layout.images, layout.blocks or (), strict=True)):
            for region in info.blocks(block):
                if (checksum := checksums.get(_name(image, region))) is not None:
                    with contextlib.suppress(ImageError):  # beyond the end of the file
                        if of_pixels(pixels := self.read(image, region)) == checksum:
                            yield image, region, pixels

    def complete(self, path: str) -> None:
        """Give the whole file a second name, so that a crash from here on costs no block."""
        with self._present():
            try:
                os.link(self._staging.draft, path)
            except OSError:  # Not every file system has links.
                os.replace(self._staging.draft, path)
        with OutputFile(path, is_new=False) as output:
            self._mould.complete(output)

    @contextlib.contextmanager
    def _present(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError as error:
            raise ImageError(self._staging.DELETED) from error


def _name(image: int, region: Region) -> str:
    return f"checksum-{image}-{'.'.join(str(span.start) for span in region)}"
