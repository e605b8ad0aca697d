"""Bring in the files that HDF5 inputs link to, and give each its share of the work."""

from __future__ import annotations

import dataclasses
import itertools
import posixpath
from typing import TYPE_CHECKING

from spbatch.core.errors import UsageError
from spbatch.engine.inputs import Input, Inventory
from spbatch.engine.plan.locations import stem_of
from spbatch.engine.state.storage import digest, storage_of
from spbatch.formats import is_hdf5

if TYPE_CHECKING:
    from spbatch.formats.hdf5.sets import LinkedFiles


def follow_links(inventory: Inventory, dataset: str | None, keeps_format: bool) -> None:
    """With `keeps_format` each file of a set is an input; else frames are read through links."""
    for item in inventory.inputs:
        item.frames = dataset
    items = {item.url: item for item in inventory.inputs if is_hdf5(item.url)}
    if not items:
        return
    from spbatch.formats.hdf5.sets import LinkedFiles

    linked = LinkedFiles(items, dataset)
    taken = {item.path.casefold() for item in inventory.inputs}
    for url, holder in linked.found.items():
        items[url] = _brought_along(url, items[holder], taken)
    if keeps_format:
        inventory.inputs += map(items.__getitem__, linked.found)
        inventory.inputs.sort(key=lambda item: item.path)
        _divide(items, linked)
        return
    for url, item in items.items():
        if versions := [items[each].version for each in linked.reached_from(url)]:
            item.linked_version = digest(versions)
    covered: set[str] = set()
    for url in items:
        if url not in covered and url not in linked.found:
            covered.update(other for other in linked.covered_by(url) if other not in linked.found)
    inventory.inputs = [item for item in inventory.inputs if item.url not in covered]
    if covered:
        inventory.passed_over["read through the files that link to them"] += len(covered)


def _divide(items: dict[str, Input], linked: LinkedFiles) -> None:
    for url, item in items.items():
        if (part := linked.part(url)) is None:
            continue
        paths = {name: items[target].path for name, target in linked.links(url).items()}
        folder = posixpath.dirname(f"/{item.path}")
        names = {name: posixpath.relpath(f"/{path}", folder) for name, path in paths.items()}
        changed = {old: new for old, new in names.items() if posixpath.normpath(old) != new}
        item.frames, item.links = dataclasses.replace(part, links=changed), (*paths.values(),)


def _brought_along(url: str, holder: Input, taken: set[str]) -> Input:
    """It keeps its place within the holder's dataset, or else goes beside the holder."""
    root, prefix = (each.removesuffix(holder.relative) for each in (holder.url, holder.path))
    relative = url.removeprefix(root)
    if relative == url or not holder.url.endswith(holder.relative):
        relative = f"{stem_of(holder.relative)}-linked/{posixpath.basename(url)}"
    stem, suffix = posixpath.splitext(relative)
    names = itertools.chain([relative], (f"{stem}-{n}{suffix}" for n in itertools.count(2)))
    relative = next(name for name in names if (prefix + name).casefold() not in taken)
    taken.add((prefix + relative).casefold())
    storage = storage_of(url)
    if (entry := storage.entry(url)) is None:
        raise UsageError(f"{url}, to which {holder.url} links, has just been removed")
    entry = storage.stamped(url, entry)
    facts = entry.size, entry.strict_stamp, entry.strict_stamp, entry.node
    return Input(url, prefix + relative, holder.dataset, relative, *facts, frames=holder.frames)
