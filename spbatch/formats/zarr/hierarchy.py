"""The nodes of a zarr store and its files, from its metadata documents alone."""

from __future__ import annotations

import json
import os
import posixpath
from collections.abc import Hashable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any, Literal

from spbatch.formats.files import blaming_input, open_file
from spbatch.formats.remote.access import is_remote
from spbatch.formats.remote.systems import file_system

Document = dict[str, Any]
DOCUMENTS = ("zarr.json", ".zarray", ".zgroup", ".zattrs")


@dataclass
class Node:
    """A group or an array; `path` is empty for the root."""

    path: str
    documents: dict[str, Document]

    @property
    def version(self) -> Literal[2, 3]:
        return 3 if "zarr.json" in self.documents else 2

    @property
    def array(self) -> Document | None:
        """The array's metadata; None for a group."""
        if self.version == 2:
            return self.documents.get(".zarray")
        document = self.documents["zarr.json"]
        return document if document.get("node_type") == "array" else None

    @property
    def attributes(self) -> Document:
        if self.version == 2:
            return self.documents.get(".zattrs") or {}
        return self.documents["zarr.json"].get("attributes") or {}

    @property
    def ome(self) -> Document:
        """The OME attributes, which 0.5 keeps under a key of their own."""
        return self.attributes.get("ome", self.attributes)


def joined(*parts: str) -> str:
    return "/".join(part.rstrip("/") for part in parts if part)


def entries(url: str) -> list[tuple[str, int | None]]:
    """The names in a folder, sorted, each with its size or for a folder None."""
    with blaming_input("the store cannot be listed"):
        if not is_remote(url):
            with os.scandir(url) as found:
                return sorted((e.name, None if e.is_dir() else e.stat().st_size) for e in found)
        system, path = file_system(url)
        return sorted(
            (posixpath.basename(name), None if entry["type"] == "directory" else entry["size"])
            for entry in system.ls(path, detail=True)
            if (name := entry["name"].rstrip("/")) != path.rstrip("/")
        )


def files_under(url: str, path: str, skipped: frozenset[str]) -> Iterator[tuple[str, int]]:
    """The path and size of each file under `path`, but for the chunks of the arrays `skipped`."""
    for name, size in entries(joined(url, path)):
        if path in skipped and name not in DOCUMENTS:
            continue
        if size is None:
            yield from files_under(url, joined(path, name), skipped)
        else:
            yield joined(path, name), size


def read_document(url: str) -> Document | None:
    with blaming_input(f"its {posixpath.basename(url)} cannot be read"):
        try:
            file = open_file(url)
        except FileNotFoundError:
            return None
        try:
            return dict(json.loads(file.read(0, file.size)))
        finally:
            file.close()


def read_nodes(url: str, path: str = "") -> Iterator[Node]:
    """Every node from `path` down. The chunks of an array are never listed."""
    documents = {}
    for name in DOCUMENTS:
        if (document := read_document(joined(url, path, name))) is not None:
            documents[name] = document
            if name == "zarr.json":
                break
    node = Node(path, documents)
    if documents:
        yield node
    if node.array is None:
        # Numbered series and fields are in the order of their numbers.
        for name, size in sorted(entries(joined(url, path)), key=lambda entry: len(entry[0])):
            if size is None:
                yield from read_nodes(url, joined(path, name))


def version_of(url: str) -> Hashable:
    """Changes when the store's root is written anew; None if that has no metadata."""
    for name in DOCUMENTS:
        with suppress(FileNotFoundError), closing(open_file(joined(url, name))) as file:
            return file.version
    return None
