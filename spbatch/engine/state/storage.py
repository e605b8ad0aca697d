"""The few file operations that a run needs, on a local disk or behind an fsspec URL."""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import shutil
import stat
import tempfile
import uuid
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

from spbatch.core.errors import UsageError
from spbatch.formats.remote.access import current, is_remote
from spbatch.formats.remote.systems import as_os_errors, file_system, stamps

Location = str | os.PathLike[str]

_SIZE_AND_TIME = re.compile(r"(\d+)-(\d+)(?:-\d+)?")
_CLOCK_TICKS = (1, 100, 10**3, 10**6, 10**9)
"""In nanoseconds, as file systems and archives keep time."""


class Entry(NamedTuple):
    """What a listing says of one name. Links are followed; `broken` cannot be looked at."""

    name: str
    kind: Literal["file", "folder", "special", "broken", "loop"]
    size: int = 0
    stamp: str = ""
    """Changes when the file is written."""
    strict_stamp: str = ""
    """Also changes when a program writes the file and then sets its time back."""
    node: Hashable = None
    """Equal for two names of one file."""


class Storage(ABC):
    """Failures are `OSError`s, whatever the back end."""

    @abstractmethod
    def entry(self, url: str) -> Entry | None:
        """Look at one name; None if it does not exist."""

    @abstractmethod
    def entries(self, folder: str) -> list[Entry]:
        """List a folder; empty if it does not exist."""

    @abstractmethod
    def files_under(self, folder: str) -> Iterator[Entry]:
        """Every file below a folder, named by its relative path."""

    @abstractmethod
    def read(self, url: str, length: int | None = None) -> bytes: ...

    @abstractmethod
    def write(self, url: str, content: bytes) -> None:
        """Write a small file, whole or not at all, making its folder if need be."""

    @abstractmethod
    def remove(self, url: str) -> None:
        """Remove a file or a whole folder, if it is there."""

    @abstractmethod
    def scratch(self, near: str) -> tempfile.TemporaryDirectory[str]:
        """A local folder whose files `publish` can move to the storage of the folder `near`."""

    @abstractmethod
    def publish(self, local: str, url: str) -> None:
        """Give a finished file or zarr store its final name."""

    @abstractmethod
    def free_bytes(self, folder: str) -> int | None: ...

    def stamped(self, url: str, entry: Entry) -> Entry:
        """`entry`, with the size and stamps of all its files if it is a folder (a zarr store)."""
        if entry.kind != "folder":
            return entry
        files = sorted(self.files_under(url), key=lambda file: file.name)
        return entry._replace(
            size=sum(file.size for file in files),
            stamp=digest([(file.name, file.stamp) for file in files]),
            strict_stamp=digest([(file.name, file.strict_stamp) for file in files]),
        )

    def stamp(self, url: str) -> str | None:
        entry = self.entry(url)
        return None if entry is None else self.stamped(url, entry).stamp

    def version(self, url: str) -> str | None:
        entry = self.entry(url)
        return None if entry is None else self.stamped(url, entry).strict_stamp


class LocalStorage(Storage):
    def entry(self, url: str) -> Entry | None:
        entry = _local_entry(os.path.basename(url), url)
        return None if entry.kind == "broken" and not os.path.lexists(url) else entry

    def entries(self, folder: str) -> list[Entry]:
        try:
            names = os.listdir(folder)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return [_local_entry(name, f"{folder}/{name}") for name in names]

    def files_under(self, folder: str) -> Iterator[Entry]:
        for parent, _, names in os.walk(folder):
            for name in names:
                path = f"{parent}/{name}"
                yield _local_entry(path[len(folder) + 1 :], path)

    def read(self, url: str, length: int | None = None) -> bytes:
        with open(url, "rb") as file:
            return file.read(length)

    def write(self, url: str, content: bytes) -> None:
        folder = os.path.dirname(url)
        os.makedirs(folder, exist_ok=True)
        aside = f"{folder}/.{uuid.uuid4().hex}.partial"
        try:
            with open(aside, "wb") as file:
                file.write(content)
            os.replace(aside, url)
        except BaseException:
            self.remove(aside)
            raise

    def remove(self, url: str) -> None:
        if os.path.isdir(url) and not os.path.islink(url):
            shutil.rmtree(url, ignore_errors=True)
        else:
            with contextlib.suppress(FileNotFoundError):
                os.remove(url)

    def scratch(self, near: str) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(dir=near, ignore_cleanup_errors=True)

    def publish(self, local: str, url: str) -> None:
        if os.path.isdir(local) and os.path.isdir(url):
            os.replace(url, f"{local}.replaced")
        try:
            os.replace(local, url)
        except FileNotFoundError:
            os.makedirs(os.path.dirname(url), exist_ok=True)
            os.replace(local, url)

    def free_bytes(self, folder: str) -> int:
        return shutil.disk_usage(folder).free


def _local_entry(name: str, path: str) -> Entry:
    try:
        status = os.stat(path)
    except OSError:
        return Entry(name, "broken")
    node = status.st_dev, status.st_ino
    if stat.S_ISREG(status.st_mode):
        stamp = f"{status.st_size}-{status.st_mtime_ns}"
        return Entry(name, "file", status.st_size, stamp, f"{stamp}-{status.st_ctime_ns}", node)
    return Entry(name, "folder" if stat.S_ISDIR(status.st_mode) else "special", node=node)


class RemoteStorage(Storage):
    @as_os_errors()
    def entry(self, url: str) -> Entry | None:
        system, path = file_system(url)
        with contextlib.suppress(FileNotFoundError), as_os_errors():
            return _remote_entry(url, url.rpartition("/")[2], system.info(path))
        return None

    @as_os_errors()
    def entries(self, folder: str) -> list[Entry]:
        system, path = file_system(folder)
        try:
            return _named_within(folder, path, system.ls(path, detail=True))
        except FileNotFoundError:
            return []

    @as_os_errors()
    def files_under(self, folder: str) -> Iterator[Entry]:
        system, path = file_system(folder)
        return iter(_named_within(folder, path, system.find(path, detail=True).values()))

    @as_os_errors()
    def read(self, url: str, length: int | None = None) -> bytes:
        system, path = file_system(url)
        return system.cat_file(path, start=None if length is None else 0, end=length)[:length]

    @as_os_errors()
    def write(self, url: str, content: bytes) -> None:
        system, path = file_system(url)
        system.pipe_file(path, content)

    @as_os_errors()
    def remove(self, url: str) -> None:
        system, path = file_system(url)
        # Listed first, because `rm` would take brackets in a name for a pattern.
        for name in system.find(path):
            with contextlib.suppress(FileNotFoundError):
                system.rm_file(name)

    def scratch(self, near: str) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix="spbatch-", ignore_cleanup_errors=True)

    @as_os_errors()
    def publish(self, local: str, url: str) -> None:
        system, path = file_system(url)
        if not os.path.isdir(local):
            system.put_file(local, path)
            return
        # There is no rename here. The root's metadata goes last: until then this is no store.
        self.remove(url)
        names = [file.name for file in LocalStorage().files_under(local)]
        for name in sorted(names, key=lambda name: "/" not in name and not name[0].isdigit()):
            system.put_file(f"{local}/{name}", f"{path}/{name}")

    def free_bytes(self, folder: str) -> None:
        return None


def _named_within(folder: str, path: str, listing: Iterable[Mapping[str, Any]]) -> list[Entry]:
    named = ((each["name"][len(path.rstrip("/")) :].strip("/"), each) for each in listing)
    # Some tools store an empty object under the folder's own name.
    return [_remote_entry(f"{folder}/{name}", name, details) for name, details in named if name]


def _remote_entry(url: str, name: str, details: Mapping[str, Any]) -> Entry:
    node = url.partition("://")[2]
    if details["type"] == "directory":
        return Entry(name, "folder", node=node)
    return Entry(name, "file", details["size"] or 0, *stamps(details), node)


def storage_of(url: str) -> Storage:
    return RemoteStorage() if is_remote(url) else LocalStorage()


def untouched_stamp(stamp: str) -> str:
    """The strict stamp that a local file had straight after it was written."""
    found = _SIZE_AND_TIME.fullmatch(stamp)
    return f"{found[1]}-{found[2]}-{found[2]}" if found else stamp


def is_alike(recorded: str | None, found: str) -> bool:
    """Whether two stamps have one size and time. A copy or a mount may have coarsened the time."""
    if recorded == found:
        return True
    then, now = _SIZE_AND_TIME.fullmatch(recorded or ""), _SIZE_AND_TIME.fullmatch(found)
    if not then or not now or then[1] != now[1]:
        return False
    before, after = int(then[2]), int(now[2])
    return any(after == before - before % tick for tick in _CLOCK_TICKS)


def absolute(location: Location) -> str:
    """A path or URL that means the same to every worker, without secrets or a trailing slash."""
    text = os.fspath(location).removeprefix("file://")
    if not text:
        raise UsageError("a path is empty; write . for the current folder")
    if is_remote(text):
        return current().public(text).rstrip("/")
    return os.path.abspath(os.path.expanduser(text)).replace(os.sep, "/")


def cause(error: OSError) -> str:
    return error.strerror or str(error)


def digest(value: object) -> str:
    """A short, stable name for plain data."""
    return hashlib.blake2b(ascii(value).encode(), digest_size=12).hexdigest()
