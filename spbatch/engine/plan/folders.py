"""Walk a folder as people leave it: with clutter, links, loops and zarr stores."""

from __future__ import annotations

import fnmatch
import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence

from spbatch.engine.state.storage import Entry, storage_of
from spbatch.formats import ZARR_MARKERS
from spbatch.formats.remote.access import is_remote

_SYSTEM_NAMES = {"thumbs.db", "desktop.ini", "__macosx", "@eadir", "lost+found", "$recycle.bin"}

Nodes = frozenset[Hashable]


def is_clutter(name: str) -> bool:
    return name.startswith(".") or name.lower() in _SYSTEM_NAMES


def is_store(entries: Iterable[Entry]) -> bool:
    """Whether a folder with these entries is a zarr store, and so one image file."""
    return any(entry.name in ZARR_MARKERS for entry in entries)


class Walk:
    """Goes down from `root`, into the folders that `enters` accepts by URL and entry."""

    def __init__(self, root: str, enters: Callable[[str, Entry], bool]) -> None:
        self._root = root
        self._storage = storage_of(root)
        self._enters = enters

    def __iter__(self) -> Iterator[tuple[str, Entry]]:
        """Each file and zarr store, with its path from the root.

        A folder that cannot be listed comes as `broken`, and a link that leads back as `loop`.
        """
        return self._descend("", self._storage.entries(self._root), self._lineage())

    def matches(self, pattern: Sequence[str]) -> Iterator[str]:
        """The URLs of the files and folders that match, a level for each part; `**` is any."""
        return self._match(self._root, pattern, self._lineage())

    def _descend(
        self, prefix: str, entries: list[Entry], ancestors: Nodes
    ) -> Iterator[tuple[str, Entry]]:
        for entry in entries:
            path = prefix + entry.name
            if entry.kind != "folder":
                yield path, entry
            elif entry.node in ancestors:
                yield path, entry._replace(kind="loop")
            elif self._enters(f"{self._root}/{path}", entry):
                yield from self._enter(path, entry, ancestors)

    def _enter(self, path: str, folder: Entry, ancestors: Nodes) -> Iterator[tuple[str, Entry]]:
        url = f"{self._root}/{path}"
        try:
            entries = self._storage.entries(url)
            store = self._storage.stamped(url, folder) if is_store(entries) else None
        except OSError:
            yield path, folder._replace(kind="broken")
            return
        if store:
            yield path, store
        else:
            yield from self._descend(f"{path}/", entries, ancestors | {folder.node})

    def _match(self, folder: str, pattern: Sequence[str], ancestors: Nodes) -> Iterator[str]:
        part, *rest = pattern
        entries = self._storage.entries(folder or "/")
        if part == "**":
            if is_store(entries):
                return
            yield from self._match(folder, rest or ["*"], ancestors)
        for entry in entries:
            url, is_folder = f"{folder}/{entry.name}", entry.kind == "folder"
            if not fnmatch.fnmatchcase(entry.name, part) or entry.node in ancestors:
                continue
            if part != "**" and not rest:
                yield url
            elif is_folder and self._enters(url, entry):
                deeper = pattern if part == "**" else rest
                yield from self._match(url, deeper, ancestors | {entry.node})

    def _lineage(self) -> Nodes:
        """The root and the folders above it: a link to any of them leads back here."""
        if is_remote(self._root):
            return frozenset()
        folders = [os.path.realpath(self._root)]
        while (parent := os.path.dirname(folders[-1])) != folders[-1]:
            folders.append(parent)
        return frozenset(entry.node for entry in map(self._storage.entry, folders) if entry)
