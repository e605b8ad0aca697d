"""Walk a folder as people leave it: with clutter, links, loops and zarr stores."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator

from spbatch.engine.storage import Entry, storage_of
from spbatch.formats import ZARR_MARKERS
from spbatch.formats.files import is_remote

STATE_FOLDER = ".spbatch"
REPORT_FOLDER = "spbatch-report"
MASK_FOLDER = "spbatch-masks"

_SYSTEM_NAMES = {"thumbs.db", "desktop.ini", "__macosx", "@eadir", "lost+found", "$recycle.bin"}


def is_clutter(name: str) -> bool:
    return name.startswith(".") or name.lower() in _SYSTEM_NAMES


def is_store(entries: Iterable[Entry]) -> bool:
    """Whether a folder with these entries is a zarr store, and so one image file."""
    return any(entry.name in ZARR_MARKERS for entry in entries)


class Walk:
    """The files and zarr stores below `root`. A folder that cannot be listed is `broken`."""

    def __init__(
        self, root: str, skipped_names: Iterable[str] = (), skipped_nodes: Iterable[Hashable] = ()
    ) -> None:
        self._root = root
        self._storage = storage_of(root)
        self._skipped_names = {STATE_FOLDER, REPORT_FOLDER, *skipped_names}
        self._skipped_nodes = set(skipped_nodes)
        self.passed_over: Counter[str] = Counter()

    def __iter__(self) -> Iterator[tuple[str, Entry]]:
        """Each entry, with its path from the root."""
        return self._descend("", self._storage.entries(self._root), self._lineage())

    def _descend(
        self, prefix: str, entries: list[Entry], ancestors: frozenset[Hashable]
    ) -> Iterator[tuple[str, Entry]]:
        for entry in entries:
            if entry.name in self._skipped_names:
                continue
            if is_clutter(entry.name):
                self.passed_over["hidden or system files"] += 1
            elif entry.kind != "folder":
                yield prefix + entry.name, entry
            elif entry.node in ancestors:
                self.passed_over["links that loop"] += 1
            elif entry.node not in self._skipped_nodes:
                yield from self._enter(prefix + entry.name, entry, ancestors)

    def _enter(
        self, path: str, folder: Entry, ancestors: frozenset[Hashable]
    ) -> Iterator[tuple[str, Entry]]:
        url = f"{self._root}/{path}"
        try:
            entries = self._storage.entries(url)
        except OSError:
            yield path, folder._replace(kind="broken")
            return
        if is_store(entries):
            yield path, self._storage.stamped(url, folder)
        else:
            yield from self._descend(f"{path}/", entries, ancestors | {folder.node})

    def _lineage(self) -> frozenset[Hashable]:
        """The root and the folders above it: a link to any of them leads back here."""
        if is_remote(self._root):
            return frozenset()
        folders = [os.path.realpath(self._root)]
        while (parent := os.path.dirname(folders[-1])) != folders[-1]:
            folders.append(parent)
        return frozenset(entry.node for entry in map(self._storage.entry, folders) if entry)
