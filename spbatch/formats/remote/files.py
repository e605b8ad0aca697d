"""Read a file behind a URL: by ranges, or from a local copy if its server has none."""

from __future__ import annotations

import functools
import http
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Hashable
from typing import IO, Any

from spbatch.formats.files import COPY_BYTES, InputFile, LocalFile
from spbatch.formats.remote.access import is_web
from spbatch.formats.remote.systems import as_os_errors, file_system, stamps


def open_remote(url: str) -> InputFile:
    file = RemoteFile(url)
    return file if file.has_ranges() else LocalFile(url, _copy_of(file.version).handle(file))


class RemoteFile(InputFile):
    read_ahead = 1 << 20

    def __init__(self, url: str) -> None:
        self.url = url
        self._system, self._path = file_system(url)
        with as_os_errors():
            details = self._system.info(self._path)
        if details["type"] == "directory":
            raise IsADirectoryError(url)
        self.size = details["size"]
        self.version = (url, stamps(details))

    def has_ranges(self) -> bool:
        """Whether a part can be had without the whole, which a web server need not allow."""
        if not is_web(self.url) or self.size is None or self.size < 2:
            return self.size is not None
        headers = self._system.kwargs.get("headers", {}) | {"Range": "bytes=0-0"}
        with as_os_errors(), self._stream(headers=headers) as answer:
            return answer.r.status == http.HTTPStatus.PARTIAL_CONTENT

    def _stream(self, **request: Any) -> Any:
        return self._system.open(self._path, block_size=0, size=self.size, **request)

    def download(self, target: IO[bytes]) -> None:
        with as_os_errors(), self._stream() as answer:
            shutil.copyfileobj(answer, target, COPY_BYTES)
        if self.size not in (None, target.tell()):
            raise OSError(f"the server sent {target.tell():,} of its {self.size:,} bytes")

    def _fill(self, offset: int, buffer: memoryview) -> int:
        end = min(offset + min(len(buffer), 4 * COPY_BYTES), self.size)
        if end <= offset:
            return 0
        with as_os_errors():
            data = self._system.cat_file(self._path, start=offset, end=end)
        if len(data) > end - offset:
            raise OSError("the server sent more than the part that was asked for")
        buffer[: len(data)] = data
        return len(data)


class _Copy:
    """A download without a name, so that nothing is left of it when its process is killed."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._handle: int | None = None

    def handle(self, file: RemoteFile) -> int:
        with self._lock:
            if self._handle is None:
                with tempfile.TemporaryFile() as target:
                    file.download(target)
                    self._handle = os.dup(target.fileno())
                weakref.finalize(self, os.close, self._handle)
            return os.dup(self._handle)


@functools.lru_cache(maxsize=4)
def _copy_of(version: Hashable) -> _Copy:
    """Each task on a large file opens it anew."""
    return _Copy()
