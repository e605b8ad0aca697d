"""Everything that can be reached from an HDF5 file, as plain data.

Links are followed here and never by HDF5, which would search the current folder, could not reach
a URL, and reads a virtual dataset's missing sources as fill values.
"""

from __future__ import annotations

import functools
import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import Any

import h5py
import hdf5plugin  # noqa: F401 (importing it registers the filters)
import numpy as np

from spbatch.core.errors import ImageError
from spbatch.formats.files import blaming_input, exists, open_file
from spbatch.formats.metadata import decoded_text
from spbatch.formats.remote.access import is_remote

_ATTRIBUTES = ("NX_class", "signal", "interpretation", "CLASS", "spbatch")
_MAX_OPEN_FILES, _MAX_LINKS = 32, 16


class BrokenLink(ImageError):
    def __init__(self, target: str, problem: str = "is missing") -> None:
        super().__init__(target, problem)
        self.target, self.problem = target, problem

    def __str__(self) -> str:
        return f"it links to {self.target}, which {self.problem}"


def real_url(url: str) -> str:
    """The same for all names of one file."""
    return url if is_remote(url) else os.path.realpath(url)


@dataclass(frozen=True)
class Place:
    """Where an object is. It is equal however the object was reached."""

    file: str
    address: int
    url: str = field(compare=False)
    path: str = field(compare=False)
    """Through hard links only."""


class Files(ExitStack):
    """The open files of a set, for reading only."""

    def __init__(self) -> None:
        super().__init__()
        self._open: dict[str, Any] = {}
        self._real_url = functools.cache(real_url)
        self.callback(self._close_all)

    def __getitem__(self, url: str) -> Any:
        if url not in self._open:
            source = self.enter_context(closing(open_file(url))).stream() if is_remote(url) else url
            with blaming_input("the file is truncated, or is no sound HDF5"):
                self._open[url] = h5py.File(source, "r")
            if len(self._open) > _MAX_OPEN_FILES:
                # HDF5 closes a file once nothing refers to it or to an object in it.
                del self._open[next(iter(self._open))]
        return self._open[url]

    def _close_all(self) -> None:
        while self._open:
            self._open.popitem()[1].close()

    def place(self, url: str, item: Any) -> Place:
        return Place(self._real_url(url), h5py.h5o.get_info(item.id).addr, url, item.name)

    def dataset(self, place: Place) -> Any:
        return self[place.url][place.path]

    def follow(self, url: str, group: Any, path: str, depth: int = 0) -> tuple[str, Any]:
        """The file and the object at `path`, seen from a group of the file `url`."""
        item = self[url] if path.startswith("/") else group
        for name in filter(lambda name: name not in ("", "."), path.split("/")):
            link = item.get(name, getlink=True) if isinstance(item, h5py.Group) else None
            if link is None or depth > _MAX_LINKS:
                raise BrokenLink(f"{path} in {posixpath.basename(url)}")
            if isinstance(link, h5py.ExternalLink):
                url, item = self.follow_into(url, link.filename, link.path, depth + 1)
            elif isinstance(link, h5py.SoftLink):
                url, item = self.follow(url, item, link.path, depth + 1)
            else:
                item = item[name]
        return url, item

    def follow_into(self, url: str, name: str, path: str, depth: int = 0) -> tuple[str, Any]:
        """As `follow`, into the file that `url` calls `name`."""
        if (target := linked_file(url, name)) is None:
            raise BrokenLink(name)
        try:
            root = self[target]
        except ImageError as error:
            raise BrokenLink(name, f"cannot be read: {error}") from error
        return self.follow(target, root, path, depth)


def linked_file(url: str, name: str) -> str | None:
    """The file that `url` calls `name`. As in HDF5, an absolute name is also tried beside it."""
    if name == ".":
        return url
    if is_remote(url):
        protocol, _, path = url.partition("://")
        relative = posixpath.basename(name) if name.startswith("/") else name
        tried = [f"{protocol}://{posixpath.normpath(posixpath.join(path, '..', relative))}"]
    else:
        folders = os.path.dirname(url), os.path.dirname(os.path.realpath(url))
        names = [name, os.path.basename(name)] if os.path.isabs(name) else [name]
        paths = (os.path.join(folder, each) for each in names for folder in folders)
        # Behind a symbolic link, `..` is not what the names suggest.
        tried = [
            os.path.realpath(path) if ".." in path else os.path.abspath(path) for path in paths
        ]
    return next(filter(exists, tried), None)


@dataclass(eq=False)
class Node:
    """A group, a dataset or a broken link. All links to one object give the same node."""

    place: Place | None = None
    broken: BrokenLink | None = None
    shape: tuple[int, ...] | None = None
    """None for all but arrays of numbers."""
    attributes: dict[str, str] = field(default_factory=dict)
    children: dict[str, Node] = field(default_factory=dict)
    paths: list[str] = field(default_factory=list)
    """Where it is seen from the root."""

    @property
    def nexus_class(self) -> str:
        return self.attributes.get("NX_class", "")


class Tree:
    def __init__(self, files: Files, url: str) -> None:
        self.files, self.url = files, url
        self.links: dict[str, str | None] = {}
        """For each file name in this file's own links: the file, if there is one."""
        self._nodes: dict[object, Node] = {}
        with blaming_input("its HDF5 structure is damaged"):
            self.root = self._node(url, files[url], "")

    def __iter__(self) -> Iterator[Node]:
        return iter(self._nodes.values())

    def at(self, path: str) -> Node | None:
        node: Node | None = self.root
        for name in filter(None, path.split("/")):
            node = node if node is None or node.broken else node.children.get(name)
        return node

    def _node(self, url: str, item: Any, path: str) -> Node:
        key = self.files.place(url, item)
        if key in self._nodes:
            self._nodes[key].paths.append(path)
            return self._nodes[key]
        node = self._nodes[key] = Node(key, paths=[path])
        node.attributes = {
            name: attribute(item, name) for name in _ATTRIBUTES if name in item.attrs
        }
        if isinstance(item, h5py.Group):
            names = sorted((name for name in item if isinstance(name, str)), key=_in_numeric_order)
            node.children = {name: self._child(url, item, name, f"{path}/{name}") for name in names}
        elif isinstance(item, h5py.Dataset):
            node.shape = item.shape if _holds_numbers(item) else None
            if url == self.url and item.is_virtual:
                plist = item.id.get_create_plist()
                for index in range(plist.get_virtual_count()):
                    self._note_link(plist.get_virtual_filename(index))
        return node

    def _child(self, url: str, group: Any, name: str, path: str) -> Node:
        link = group.get(name, getlink=True)
        if url == self.url and isinstance(link, h5py.ExternalLink):
            self._note_link(link.filename)
        try:
            if isinstance(link, h5py.HardLink):
                return self._node(url, group[name], path)
            return self._node(*self.files.follow(url, group, name), path)
        except BrokenLink as broken:
            node = self._nodes[path] = Node(broken=broken, paths=[path])
            return node

    def _note_link(self, name: str) -> None:
        if name != "." and name not in self.links:
            self.links[name] = linked_file(self.url, name)


def attribute(item: Any, name: str) -> str:
    """An attribute as text, be it bytes, a number or an array. Empty if there is none."""
    try:
        values = np.ravel(item.attrs.get(name, "")).tolist()
    except (OSError, TypeError):  # A type that h5py cannot convert.
        return ""
    return ":".join(decoded_text(each) if isinstance(each, bytes) else str(each) for each in values)


def _holds_numbers(dataset: Any) -> bool:
    try:
        return dataset.dtype.kind in "buif" and dataset.dtype.itemsize <= 8
    except (TypeError, ValueError):
        return False


def _in_numeric_order(name: str) -> list[Any]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name))]
