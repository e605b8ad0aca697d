"""Turn the folders, files and patterns that a user names into a list of inputs."""

from __future__ import annotations

import itertools
import os
import posixpath
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

from spbatch.engine.storage import Entry, Location, absolute, cause, storage_of
from spbatch.engine.walking import MASK_FOLDER, REPORT_FOLDER, Walk, is_clutter, is_store
from spbatch.errors import UsageError
from spbatch.formats import IMAGE_SUFFIXES, looks_like_image
from spbatch.formats.files import is_remote

_PATTERN = re.compile(r"[*?\[]")
_SNIFFED_BYTES = 32
_GZIPPED_FITS = (".fits.gz", ".fit.gz", ".fts.gz")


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
    node: Hashable
    stem: str = ""
    """Its output's path without the extension, should the format change."""
    reference: Input | None = None
    score_note: str = ""
    """Why it has no reference."""


@dataclass
class Inventory:
    """What was found under the names that a user gave."""

    sources: list[str]
    inputs: list[Input] = field(default_factory=list)
    passed_over: Counter[str] = field(default_factory=Counter)
    folders: list[str] = field(default_factory=list)
    """The folders and zarr stores among the sources."""
    reference: Inventory | None = None


def discover(sources: Sequence[Location], skipped: Sequence[str] = ()) -> Inventory:
    """Find the inputs. Each folder is a dataset; files named one by one make up another.

    The folders in `skipped`, such as the output, are not entered where they lie inside a source.
    """
    inventory = Inventory(_named(sources))
    try:
        datasets = _datasets(inventory, skipped)
    except OSError as error:
        where = error.filename or ", ".join(inventory.sources)
        raise UsageError(f"cannot read {where}: {cause(error)}") from error

    for name, (root, found) in zip(_distinct_names([*datasets]), datasets.items(), strict=True):
        prefix = f"{name}/" if len(datasets) > 1 else ""
        inventory.inputs += [
            Input(f"{root}/{path}", prefix + path, name, path, it.size, it.strict_stamp, it.node)
            for path, it in found.items()
        ]
    inventory.inputs.sort(key=lambda item: item.path)
    return inventory


def default_output(sources: Sequence[Location], ending: str) -> str:
    """`images-ending` beside the folder `images`, or beside the folder that holds the files."""
    urls = _named(sources)
    if len(urls) == 1 and not _is_pattern(urls[0]):
        stem, suffix = posixpath.splitext(os.path.basename(urls[0]))
        if suffix.lower() in {*IMAGE_SUFFIXES, ".zarr"}:
            return f"{posixpath.dirname(urls[0])}/{stem.removesuffix('.ome')}-{ending}"
        return f"{urls[0]}-{ending}"
    shared, here = _common_folder(map(_folder_of, urls)), absolute(".")
    # Beside the current folder is seldom where a user looks, or may write.
    return f"{here}/{ending}" if f"{here}/".startswith(f"{shared}/") else f"{shared}-{ending}"


def _named(sources: Sequence[Location]) -> list[str]:
    if not sources:
        raise UsageError("no input was named")
    return list(dict.fromkeys(map(absolute, sources)))


def _datasets(inventory: Inventory, skipped: Sequence[str]) -> dict[str, dict[str, Entry]]:
    """The images of each dataset by relative path, under the dataset's folder."""
    skipped_nodes = {entry.node for url in skipped if (entry := storage_of(url).entry(url))}
    datasets: dict[str, dict[str, Entry]] = {}
    loose: dict[str, Entry] = {}
    loose_folders = []
    for source in inventory.sources:
        storage = storage_of(source)
        is_pattern = _is_pattern(source)
        matches = _matches(source, skipped) if is_pattern else [source]
        for url in matches:
            entry = storage.entry(url)
            if entry is None:
                raise UsageError(f"{url} does not exist")
            if entry.kind == "folder":
                inventory.folders.append(url)
                if not is_store(storage.entries(url)):
                    datasets[url] = _images_under(url, skipped_nodes, inventory.passed_over)
                    continue
            # One file named by itself is tried whatever it looks like; a shell's `*` is sifted.
            alone = len(inventory.sources) == 1 and not is_pattern and entry.kind != "special"
            if alone or _is_image(url, entry, inventory.passed_over):
                loose[url] = storage.stamped(url, entry)
                loose_folders.append(_folder_of(source))

    if loose:
        # Files beside folders, as from `images/*`: the folders are then parts of one dataset.
        root = _common_folder(loose_folders)
        for folder in [folder for folder in datasets if folder.startswith(f"{root}/")]:
            loose |= {f"{folder}/{path}": entry for path, entry in datasets.pop(folder).items()}
        found = datasets.setdefault(root, {})
        found |= {url[len(root) + 1 :]: entry for url, entry in loose.items()}
    empty = [folder for folder, found in datasets.items() if not found]
    if empty or not datasets:
        count = inventory.passed_over.total()
        others = f" ({count} other files were passed over)" if count else ""
        raise UsageError(f"no images in {', '.join(empty or inventory.sources)}{others}")
    return datasets


def _is_pattern(url: str) -> bool:
    return _PATTERN.search(url) is not None and storage_of(url).entry(url) is None


def _matches(pattern: str, skipped: Sequence[str]) -> list[str]:
    """What a pattern matches, less what spbatch wrote and what lies inside another match."""
    matches: list[str] = []
    for url in sorted(map(absolute, storage_of(pattern).glob(pattern)), key=lambda u: u + "/"):
        ours = {REPORT_FOLDER, MASK_FOLDER} & set(url.split("/"))
        outer = [
            *(folder for folder in skipped if not pattern.startswith(f"{folder}/")),
            *matches[-1:],
        ]
        if not ours and not any(f"{url}/".startswith(f"{folder}/") for folder in outer):
            matches.append(url)
    if not matches:
        raise UsageError(f"nothing matches {pattern}")
    return matches


def _images_under(root: str, skipped: set[Hashable], passed_over: Counter[str]) -> dict[str, Entry]:
    walk = Walk(root, [MASK_FOLDER], skipped)
    found = {path: entry for path, entry in walk if _is_image(f"{root}/{path}", entry, passed_over)}
    passed_over += walk.passed_over
    return found


def _is_image(url: str, entry: Entry, passed_over: Counter[str]) -> bool:
    """Whether to give this a row. What cannot be looked at gets one, and fails with its cause."""
    if is_clutter(entry.name):
        passed_over["hidden or system files"] += 1
        return False
    name = entry.name.lower()
    suffix = ".fits" if name.endswith(_GZIPPED_FITS) else name[name.rfind(".") :]
    if entry.kind == "folder" or (entry.kind == "broken" and entry.node is not None):
        return True
    if entry.kind != "special" and suffix in IMAGE_SUFFIXES:
        return True
    if entry.kind == "file" and entry.size:
        try:
            if looks_like_image(storage_of(url).read(url, _SNIFFED_BYTES)):
                return True
        except OSError:
            passed_over["unreadable files"] += 1
            return False
    passed_over["not images in a supported format"] += 1
    return False


def _folder_of(source: str) -> str:
    """The folder that holds a file, or in which a pattern starts."""
    return posixpath.dirname(_PATTERN.split(source)[0] if _is_pattern(source) else source)


def _common_folder(folders: Iterable[str]) -> str:
    levels = zip(*(folder.rstrip("/").split("/") for folder in folders), strict=False)
    parts = [names[0] for names in itertools.takewhile(lambda names: len(set(names)) == 1, levels)]
    common = "/".join(parts)
    if not parts or (common.endswith(":/") and not is_remote(common)):
        raise UsageError("files named one by one must lie on one disk or in one bucket")
    return common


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
