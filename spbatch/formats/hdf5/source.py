"""An HDF5 file as a source: of the frames that its readers see, or of its part in a linked set."""

from __future__ import annotations

from collections.abc import Sequence

from spbatch.core.errors import ImageError
from spbatch.core.planes import Region
from spbatch.core.tiles import Array
from spbatch.formats.convert import FileSource
from spbatch.formats.files import InputFile, blaming_input
from spbatch.formats.hdf5.part import Part
from spbatch.formats.hdf5.rewriting import rewrite
from spbatch.formats.hdf5.stack import Stack
from spbatch.formats.hdf5.survey import surveyed
from spbatch.formats.hdf5.tree import Files, attribute
from spbatch.formats.metadata import Colour, Metadata, assumed_metadata
from spbatch.formats.remote.access import is_remote
from spbatch.formats.source import ChunkCodec, Pixels


class Hdf5Source(FileSource):
    format = "hdf5"
    streams = True

    def __init__(self, file: InputFile, frames: str | Part | None) -> None:
        super().__init__(file)
        self._files = Files()
        self._stacks: list[Stack] = []
        try:
            self._open(frames)
        except BaseException:
            self.close()
            raise
        self.images = [stack.info for stack in self._stacks]

    def _open(self, frames: str | Part | None) -> None:
        url = self.file.url
        if isinstance(frames, Part):
            found = [(url, each) for each in frames.frames]
            self.warnings, self._links, self._is_own = frames.notes, frames.links, True
        else:
            survey = surveyed(self._files, url, frames)
            if survey.error:
                raise survey.error
            found = [(place.url, each) for place, each in survey.seen.items()]
            self.warnings, self._links = survey.notes, {}
            is_stored = survey.seen.keys() == survey.stored.keys()
            self._is_own = is_stored and all(holder == url for holder, _ in found)
        for holder, each in found:
            dataset = self._files[holder][each.path]
            if is_remote(holder) and dataset.is_virtual:
                raise ImageError(f"its virtual dataset {each.path} can be read only on a disk")
            self._stacks.append(Stack(holder, dataset, each))

    def read(self, image: int, region: Region) -> Array:
        return self._stacks[image].read(region)

    def codec(self, image: int) -> ChunkCodec | None:
        return self._stacks[image] if self._stacks[image].filters else None

    def rewrite(self, path: str, images: Sequence[Pixels]) -> list[str]:
        if not self._is_own:
            raise ImageError("its frames lie behind links, so each file must be written by itself")
        return rewrite(path, self.file, self._stacks, images, self._links, self.threads)

    def metadata(self) -> list[Metadata]:
        with blaming_input("its attributes are damaged"):
            return list(map(_metadata, self._stacks))

    def close(self) -> None:
        self._stacks.clear()
        self._files.close()
        super().close()


def _metadata(stack: Stack) -> Metadata:
    dataset, own, metadata = stack.dataset, stack.own, assumed_metadata(stack.info)
    if own:
        facts = {key: own[key] for key in ("spacing", "name", "channels", "text") if key in own}
        return Metadata(Colour(own["colour"]), **facts)
    metadata.name = dataset.name
    for axis, size in zip(
        "XYZ", attribute(dataset, "element_size_um").split(":")[::-1], strict=False
    ):
        if axis in stack.info.axes:
            metadata.set_spacing(axis, size, "um")
    if dataset.attrs:
        lines = (f"{name} = {attribute(dataset, name)}" for name in dataset.attrs)
        metadata.text["Attributes"] = "\n".join(lines)
    metadata.others.append("the file's other datasets and attributes")
    return metadata


open_image = Hdf5Source
