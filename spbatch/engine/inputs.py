"""The files that a run works on."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from spbatch.formats import Part


class Frame(NamedTuple):
    """Another file of an input's series."""

    offset: int
    """How many frames later it is."""
    url: str
    path: str
    version: str
    frames: str | Part | None = None


@dataclass(slots=True)
class Input:
    """One file or zarr store, which gets one row."""

    url: str
    path: str
    """Relative to its folder; with several datasets, behind the name of its own."""
    dataset: str
    relative: str
    """Relative to its folder."""
    size: int
    stamp: str
    """Its entry's `strict_stamp`."""
    version: str
    """The `stamp` that it had when the output folder first met this content."""
    node: Hashable
    named_by_itself: bool = False
    """Whether it was named or matched as a file, rather than found in a folder."""
    folder_version: str = ""
    """Changes with any input in the same folder, where the rest of a multi-file image lies."""
    stem: str = ""
    """Its output's path without the extension, should the format change."""
    reference: Input | None = None
    score_note: str = ""
    """Why it has no reference."""
    neighbours: tuple[Frame, ...] = ()
    frames: str | Part | None = None
    """For an HDF5 file: the dataset that the user picked, or its part in a set of linked files."""
    links: tuple[str, ...] = ()
    """The paths of the inputs to whose outputs its own output links."""
    linked_version: str = ""
    """Changes with the files that its frames are read from, where those are no inputs."""

    def __reduce__(self) -> tuple[Any, ...]:
        """By position, since a client may pickle thousands a second."""
        return Input, _values(self)


_values = operator.attrgetter(*(each.name for each in fields(Input)))


@dataclass
class Inventory:
    """What was found under the names that a user gave."""

    sources: list[str]
    inputs: list[Input] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)
    folders: list[str] = field(default_factory=list)
    """The folders that were searched."""
    unread: Counter[str] = field(default_factory=Counter)
    """Files that look like images in a format that spbatch does not read, by format."""
    reference: Inventory | None = None
    unsampled: list[Input] = field(default_factory=list)
    """Files that a sample has left out. They still serve as the neighbours of those in it."""
