"""The bytes of a file, by position. Faults of an input become `ImageError`; an output's do not."""

from __future__ import annotations

import gzip
import io
import os
import posixpath
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Self

import numpy as np

from spbatch.core.errors import ImageError
from spbatch.core.tiles import Array
from spbatch.formats.remote.access import is_remote, redacted
from spbatch.formats.remote.systems import file_system

COPY_BYTES = 8 << 20
MAX_INFLATION = 1032
"""The most by which deflate can shrink anything."""


@contextmanager
def blaming_input(failure: str) -> Iterator[None]:
    """Turn whatever a decoder or a file system raises into `ImageError`. Never wrap a write."""
    try:
        yield
    except (ImageError, MemoryError):
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise ImageError(f"{failure}: {redacted(cause)}") from error


def open_file(url: str) -> InputFile:
    """Open a local path or a URL. Raises `IsADirectoryError` for a folder."""
    if not is_remote(url):
        return LocalFile(url)
    from spbatch.formats.remote.files import open_remote

    return open_remote(url)


def exists(url: str) -> bool:
    """Whether there is such a file, and it can be opened."""
    try:
        open_file(url).close()
    except OSError:
        return False
    return True


class InputFile(ABC):
    """Random access to an input. A read gives all the bytes asked for, or raises."""

    url = ""
    size: int
    version: Hashable = None
    """Changes when the content does."""
    read_ahead = 8 << 10
    """How many bytes cost less to read than one more request."""
    _held = (0, b"")

    @abstractmethod
    def _fill(self, offset: int, buffer: memoryview) -> int:
        """Read into the start of `buffer`; return the count."""

    def close(self) -> None:  # noqa: B027 (not every file holds a handle)
        """Release the file."""

    def require(self, end: int, what: str = "its data") -> None:
        """Refuse a file that is shorter than its header says."""
        if end > self.size:
            raise ImageError(
                f"the file is truncated or its header is wrong: {what} should reach byte"
                f" {end:,}, and it has {self.size:,}"
            )

    def read_into(self, offset: int, buffer: memoryview) -> None:
        while buffer:
            try:
                count = self._fill(offset, buffer)
            except OSError as error:
                raise ImageError(f"cannot be read: {error.strerror or error}") from error
            if count == 0:
                raise ImageError(f"the file is truncated: it ends at byte {offset:,}")
            offset, buffer = offset + count, buffer[count:]

    def read_runs(self, starts: Sequence[int], run: int, buffer: memoryview) -> None:
        """Fill `buffer` with the `run` bytes at each of `starts`."""
        for start, place in zip(starts, range(0, len(buffer), run), strict=True):
            self.read_into(start, buffer[place : place + run])

    def read(self, offset: int, count: int, what: str = "its data") -> bytes:
        self.require(offset + count, what)
        start, held = self._held
        if not start <= offset <= start + len(held) - count:
            buffer = bytearray(min(max(count, self.read_ahead), self.size - offset))
            self.read_into(offset, memoryview(buffer))
            if count > self.read_ahead:
                return bytes(buffer)
            start, held = self._held = offset, bytes(buffer)
        return held[offset - start : offset - start + count]

    def peek(self, offset: int, count: int) -> bytes:
        """Like `read`, but stops at the end of the file."""
        return self.read(offset, min(count, self.size - offset)) if offset < self.size else b""

    def stream(self) -> io.BufferedReader:
        """A file object, for libraries that want one."""
        return io.BufferedReader(_Stream(self))

    @property
    def name(self) -> str:
        return os.path.basename(self.url)

    def sibling(self, name: str) -> str:
        """The URL of a file in the same folder."""
        return self.url.removesuffix(self.name) + name

    def names_beside(self) -> set[str]:
        """The names in this file's folder."""
        with blaming_input("its folder cannot be listed"):
            if not is_remote(self.url):
                return set(os.listdir(self.sibling(".")))
            system, path = file_system(self.sibling(""))
            return {posixpath.basename(entry) for entry in system.ls(path, detail=False)}


class LocalFile(InputFile):
    def __init__(self, url: str, handle: int | None = None) -> None:
        self.url = url
        self._file = io.FileIO(url if handle is None else handle)
        status = os.fstat(self._file.fileno())
        self.size = status.st_size
        self.version = (url, status.st_ino, self.size, status.st_mtime_ns, status.st_ctime_ns)

    def _fill(self, offset: int, buffer: memoryview) -> int:
        if hasattr(os, "preadv"):
            return os.preadv(self._file.fileno(), (buffer,), offset)
        self._file.seek(offset)
        return self._file.readinto(buffer) or 0

    def read_runs(self, starts: Sequence[int], run: int, buffer: memoryview) -> None:
        # A block of a wide image is thousands of runs: try them bare, and only then with care.
        if hasattr(os, "preadv") and run < COPY_BYTES:
            read, handle = os.preadv, self._file.fileno()
            pairs = zip(starts, range(0, len(buffer), run), strict=True)
            with suppress(OSError):
                if all(read(handle, (buffer[at : at + run],), start) == run for start, at in pairs):
                    return
        super().read_runs(starts, run, buffer)

    def close(self) -> None:
        self._file.close()


class MemoryFile(InputFile):
    def __init__(self, content: bytes) -> None:
        self.size = len(content)
        self._content = content

    def _fill(self, offset: int, buffer: memoryview) -> int:
        data = self._content[offset : offset + len(buffer)]
        buffer[: len(data)] = data
        return len(data)


class Gunzipped(InputFile):
    """A gzipped file's content. Going back in it means inflating from the start again."""

    def __init__(self, file: InputFile) -> None:
        self.url, self._file = file.url, file
        self._content = gzip.GzipFile(fileobj=file.stream())
        with blaming_input("the file is a truncated or damaged gzip archive"):
            self.size = self._content.seek(0, os.SEEK_END)

    def _fill(self, offset: int, buffer: memoryview) -> int:
        self._content.seek(offset)
        return self._content.readinto(buffer[:COPY_BYTES])

    def close(self) -> None:
        self._content.close()
        self._file.close()


class _Stream(io.RawIOBase):
    def __init__(self, file: InputFile) -> None:
        self._file, self.name = file, file.url
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self._file.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        data = self._file.peek(self._position, len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


class OutputFile:
    """A local file, written in any order. What is skipped reads as zeros.

    Unless it `is_new`, it must exist, and others may be writing other parts of it.
    """

    def __init__(self, path: str, is_new: bool = True) -> None:
        self.path = path
        self.end = 0
        self._position = 0
        self._file = io.FileIO(path, "w" if is_new else "r+")

    def write(self, offset: int, data: bytes | bytearray | memoryview | Array) -> None:
        rest = byte_view(data) if isinstance(data, np.ndarray) else memoryview(data)
        if offset != self._position:
            self._file.seek(offset)
        self._position = offset + len(rest)
        self.end = max(self.end, self._position)
        while rest:
            rest = rest[self._file.write(rest) :]

    def write_runs(self, starts: Sequence[int], run: int, buffer: memoryview) -> None:
        """Put `run` bytes of `buffer` at each of `starts`, which rise."""
        pairs = list(zip(starts, range(0, len(buffer), run), strict=True))
        # A block of a wide image is thousands of runs: try them bare, and only then with care.
        if hasattr(os, "pwrite") and len(pairs) > 1:
            write, handle = os.pwrite, self._file.fileno()
            if all(write(handle, buffer[at : at + run], start) == run for start, at in pairs):
                self.end = max(self.end, starts[-1] + run)
                return
        for start, at in pairs:
            self.write(start, buffer[at : at + run])

    def append(self, data: bytes | bytearray | memoryview | Array) -> int:
        """Write at the end; return where that was."""
        offset = self.end
        self.write(offset, data)
        return offset

    def reserve(self, count: int) -> int:
        """Set space aside at the end; return where it starts."""
        offset = self.end
        if count:
            self.write(offset + count - 1, b"\0")
        return offset

    def copy(self, file: InputFile, start: int, stop: int, to: int) -> None:
        for offset in range(start, stop, COPY_BYTES):
            self.write(to + offset - start, file.read(offset, min(COPY_BYTES, stop - offset)))

    def copy_around(self, file: InputFile, spans: Iterable[tuple[int, int]]) -> None:
        """Copy a file, each byte to its own place, but leave these spans to be filled in."""
        position = 0
        for start, stop in [*sorted(spans), (file.size, file.size)]:
            self.copy(file, position, start, to=position)
            position = max(position, stop)
        self.reserve(max(0, file.size - self.end))

    def fill_around(self, file: InputFile, spans: Iterable[tuple[int, int]]) -> None:
        """As `copy_around`, where the spans have been filled in already."""
        self._file.truncate(file.size)
        self.end = file.size
        self.copy_around(file, spans)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._file.close()


def byte_view(array: Array) -> memoryview:
    """The bytes of an array in C order; its own memory, if that is contiguous."""
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
