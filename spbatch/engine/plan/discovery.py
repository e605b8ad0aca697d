"""Turn the folders, files and patterns that a user names into a list of inputs."""

from __future__ import annotations

import contextlib
import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from spbatch.core.errors import UsageError
from spbatch.engine.inputs import Input, Inventory
from spbatch.engine.plan.folders import Walk, is_clutter, is_store
from spbatch.engine.plan.locations import common_folder, folder_of, named, split_pattern, stem_of
from spbatch.engine.state.names import MASK_FOLDER, REPORT_FOLDER, STATE_FOLDER
from spbatch.engine.state.storage import Entry, Location, cause, digest, storage_of
from spbatch.formats import HEAD_BYTES, SHARED_SUFFIXES, looks_like_image, unread_kind


def discover(sources: Sequence[Location], skipped: Sequence[str] = ()) -> Inventory:
    """Find the inputs. Each folder is a dataset; files named one by one make up another.

    The folders in `skipped`, such as the output, are not entered where they lie inside a source.
    """
    inventory = Inventory(named(sources))
    try:
        search = _Search(inventory, skipped)
        datasets = search.datasets()
    except OSError as error:
        where = error.filename or ", ".join(inventory.sources)
        raise UsageError(f"cannot read {where}: {cause(error)}") from error

    for name, (root, found) in zip(_distinct_names([*datasets]), datasets.items(), strict=True):
        prefix = f"{name}/" if len(datasets) > 1 else ""
        for path, entry in found.items():
            url, stamp = f"{root}/{path}", entry.strict_stamp
            facts = entry.size, stamp, stamp, entry.node
            inventory.inputs.append(
                Input(url, prefix + path, name, path, *facts, url in search.files)
            )
    inventory.inputs.sort(key=lambda item: item.path)
    note_folder_versions(inventory.inputs)
    return inventory


class _Search:
    def __init__(self, inventory: Inventory, skipped: Sequence[str]) -> None:
        self.files: dict[str, Entry] = {}
        self._inventory = inventory
        self._skipped = {entry.node for url in skipped if (entry := storage_of(url).entry(url))}

    def datasets(self) -> dict[str, dict[str, Entry]]:
        """The images of each dataset by relative path, under the dataset's folder."""
        inventory = self._inventory
        datasets: dict[str, dict[str, Entry]] = {}
        homes = set()
        for source, url, entry in self._named_entries():
            storage, is_alone = storage_of(url), inventory.sources == [url]
            if entry.kind == "folder" and not is_store(storage.entries(url)):
                # A shell's `*` brings along the output of the last such run.
                is_ours = entry.node in self._skipped and _holds_results(url)
                if (is_ours and not is_alone) or (url != source and not self._enters(url, entry)):
                    continue
                inventory.folders.append(url)
                if found := self._images_under(url):
                    datasets[url] = found
                elif url == source:
                    raise self._no_images(url)
            # One file is tried whatever it looks like; several are sifted.
            elif (is_alone and entry.kind != "special") or self._is_image(url, entry):
                self.files[url] = storage.stamped(url, entry)
                homes.add(source)

        if self.files:
            root = common_folder(map(folder_of, homes))
            if root is None:
                raise UsageError("files named one by one must lie on one disk or in one bucket")
            # Files beside folders, as from `images/*`: the folders are then parts of one dataset.
            loose = dict(self.files)
            for folder in [folder for folder in datasets if folder.startswith(f"{root}/")]:
                loose |= {f"{folder}/{path}": entry for path, entry in datasets.pop(folder).items()}
            found = datasets.setdefault(root, {})
            found |= {url[len(root) + 1 :]: entry for url, entry in loose.items()}
        if not datasets:
            raise self._no_images(", ".join(inventory.sources))
        return datasets

    def _named_entries(self) -> Iterator[tuple[str, str, Entry]]:
        """Each source, with the URL and entry of everything that it names."""
        for source in self._inventory.sources:
            start, pattern = split_pattern(source)
            urls = _outermost(Walk(start, self._enters).matches(pattern)) if pattern else [source]
            if not urls:
                raise UsageError(f"nothing matches {source}")
            for url in urls:
                try:
                    entry = storage_of(url).entry(url)
                except OSError:
                    name = url.rpartition("/")[2]
                    if self._inventory.sources == [url] or stem_of(name) == name:
                        raise
                    entry = Entry(name, "broken")  # It gets a row, and fails with its cause.
                if entry is None:
                    raise UsageError(f"{url} does not exist")
                yield source, url, entry

    def _no_images(self, where: str) -> UsageError:
        reasons = ", ".join(f"{n} {why}" for why, n in self._inventory.passed_over.items())
        problem = f"no images in {where}"
        if kinds := ", ".join(f"{n} {kind}" for kind, n in sorted(self._inventory.unread.items())):
            problem += f" that spbatch can read (it does not read {kinds}; convert them to TIFF)"
        return UsageError(problem + (f"; passed over {reasons}" if reasons else ""))

    def _images_under(self, root: str) -> dict[str, Entry]:
        walk = Walk(root, self._enters)
        return {path: entry for path, entry in walk if self._is_image(f"{root}/{path}", entry)}

    def _enters(self, url: str, folder: Entry) -> bool:
        if (
            folder.name in (STATE_FOLDER, REPORT_FOLDER, MASK_FOLDER)
            or folder.node in self._skipped
        ):
            return False
        if is_clutter(folder.name):
            return self._pass_over("hidden or system files")
        return self._pass_over("folders of earlier results") if _holds_results(url) else True

    def _is_image(self, url: str, entry: Entry) -> bool:
        """Whether to give this a row. What cannot be read gets one, and fails with its cause."""
        if is_clutter(entry.name):
            return self._pass_over("hidden or system files")
        if entry.kind == "loop":
            return self._pass_over("links that loop")
        is_folder = entry.kind == "folder" or (entry.kind == "broken" and entry.node is not None)
        suffix = entry.name[len(stem_of(entry.name)) :].lower()
        if is_folder or (entry.kind != "special" and suffix and suffix not in SHARED_SUFFIXES):
            return True
        if entry.kind == "broken":
            return self._pass_over("broken links")
        try:
            head = storage_of(url).read(url, HEAD_BYTES) if entry.size else b""
        except OSError:
            return self._pass_over("unreadable files")
        if looks_like_image(head):
            return True
        if head and (kind := unread_kind(entry.name, head)):
            self._inventory.unread[kind] += 1
            return False
        return self._pass_over("not images")

    def _pass_over(self, reason: str) -> bool:
        self._inventory.passed_over[reason] += 1
        return False


def _holds_results(folder: str) -> bool:
    """Whether this is an output folder, other than one of noisy images to be cleaned."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads(storage_of(folder).read(f"{folder}/{STATE_FOLDER}/run.json"))
        return bool(record["settings"]["command"] != "noise")
    return False


def _outermost(urls: Iterator[str]) -> list[str]:
    """The URLs, less those that lie inside another."""
    kept: list[str] = []
    for url in sorted(set(urls), key=lambda url: f"{url}/"):
        if not kept or not url.startswith(f"{kept[-1]}/"):
            kept.append(url)
    return kept


def note_folder_versions(inputs: list[Input]) -> None:
    folders = defaultdict(list)
    for item in inputs:
        folders[item.url.rpartition("/")[0]].append(item)
    for neighbours in folders.values():
        version = digest([item.version for item in neighbours])
        for item in neighbours:
            item.folder_version = version


def _distinct_names(folders: list[str]) -> list[str]:
    """Each folder's name, with as much of its path as tells it from the others."""
    paths = [[part for part in folder.split("/") if part] or ["root"] for folder in folders]
    depths = [1] * len(paths)
    while True:
        names = ["-".join(path[-depth:]) for path, depth in zip(paths, depths, strict=True)]
        counts = Counter(name.casefold() for name in names)
        clashing = [i for i, name in enumerate(names) if counts[name.casefold()] > 1]
        if not clashing:
            return names
        if all(depths[i] >= len(paths[i]) for i in clashing):
            return [f"{name}-{i + 1}" if i in clashing else name for i, name in enumerate(names)]
        for i in clashing:
            depths[i] += 1
