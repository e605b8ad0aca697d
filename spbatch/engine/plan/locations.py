"""What the names that a user types mean: extensions, patterns, and the default output."""

from __future__ import annotations

import contextlib
import itertools
import posixpath
import re
from collections.abc import Iterable, Iterator, Sequence

from spbatch.core.errors import UsageError
from spbatch.engine.state.storage import Location, absolute, cause, storage_of
from spbatch.formats import IMAGE_SUFFIXES, SHARED_SUFFIXES, YIELDING_SUFFIXES, ZARR_MARKERS
from spbatch.formats.remote.access import is_remote, is_web

_WILDCARD = re.compile(r"[*?\[]")
_SUFFIXES = {*IMAGE_SUFFIXES, *SHARED_SUFFIXES, ".zarr"}
_GZIPPED = (".fits", ".fit", ".fts", ".mrc", ".mrcs", ".map", ".ccp4", ".cbf", ".edf")


def stem_of(path: str) -> str:
    """`path` without its image extension, if it has one. `.ome.tif` and `.fits.gz` count as one."""
    stem, dot, suffix = path.rpartition(".")
    if suffix.lower() == "gz" and stem.lower().endswith(_GZIPPED):
        return stem.rpartition(".")[0]
    if dot + suffix.lower() not in _SUFFIXES:
        return path
    return stem[:-4] if stem.lower().endswith(".ome") else stem


def named(sources: Sequence[Location]) -> list[str]:
    if not sources:
        raise UsageError("no input was named")
    return list(dict.fromkeys(map(absolute, sources)))


def split_pattern(url: str) -> tuple[str, list[str]]:
    """The part of `url` that exists as it is written, and the levels of the pattern after it."""
    parts = [] if is_web(url) else url.split("/")
    for level, part in enumerate(parts):
        if _WILDCARD.search(part) and not storage_of(url).entry("/".join(parts[: level + 1])):
            return "/".join(parts[:level]), parts[level:]
    return url, []


def folder_of(source: str) -> str:
    """The folder that holds a file, or in which a pattern starts."""
    start, pattern = split_pattern(source)
    return start if pattern else posixpath.dirname(source)


def common_folder(folders: Iterable[str]) -> str | None:
    """None for folders that are not on one disk, or in one bucket."""
    levels = zip(*(folder.rstrip("/").split("/") for folder in folders), strict=False)
    parts = [names[0] for names in itertools.takewhile(lambda names: len(set(names)) == 1, levels)]
    common = "/".join(parts)
    return None if not parts or common.endswith((":", ":/")) else common


def lineage(url: str) -> Iterator[str]:
    """`url` and the folders above it, up to its bucket or the last below the root."""
    while url and not url.endswith((":", "/")):
        yield url
        url = url.rpartition("/")[0]


def outermost_store(url: str) -> str | None:
    """The zarr store that `url` is, or lies in."""
    storage, found = storage_of(url), None
    for folder in lineage(url):
        with contextlib.suppress(OSError):  # A user's rights may end below the top of a bucket.
            if any(storage.entry(f"{folder}/{marker}") for marker in ZARR_MARKERS):
                found = folder
    return found


def default_output(sources: Sequence[Location], ending: str) -> str:
    """`images-ending` beside the folder `images`, or beside the folder that holds the files."""
    urls, here = named(sources), absolute(".")
    if any(map(is_web, urls)):  # Nothing can be written beside these.
        name = f"{stem_of(posixpath.basename(urls[0]))}-" if len(urls) == 1 else ""
        return f"{here}/{name}{ending}"
    try:
        is_single = len(urls) == 1 and not split_pattern(urls[0])[1]
        beside = urls[0] if is_single else common_folder(map(folder_of, urls))
        beside = beside and (outermost_store(beside) or beside)
    except OSError as error:
        raise UsageError(f"cannot read {urls[0]}: {cause(error)}") from error
    # Beside a bucket lies another bucket, which may be anybody's.
    if beside is None or (is_remote(beside) and beside.count("/") < 3):
        raise UsageError("there is no obvious place for the output; name a folder with -o")
    # Beside the current folder is seldom where a user looks, or may write.
    if not is_single and f"{here}/".startswith(f"{beside}/"):
        return f"{here}/{ending}"
    # A folder may be called `scan.rec`, and its stored runs lie beside it under that name.
    may_be_folder = posixpath.splitext(beside)[1].lower() in YIELDING_SUFFIXES
    entry = storage_of(beside).entry(beside) if may_be_folder else None
    return f"{beside if entry and entry.kind == 'folder' else stem_of(beside)}-{ending}"
