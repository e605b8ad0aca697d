"""The one place that makes fsspec's file systems, and reads what they say of a file."""

from __future__ import annotations

import contextlib
import email.utils
import urllib.parse
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from spbatch.core.errors import UsageError
from spbatch.formats.remote.access import current, is_remote, is_web, redacted

_AS_TYPED = "%/:?&=@+,;~!$'()*[]"
_GONE = (404, 410)


def file_system(url: str) -> tuple[Any, str]:
    """The file system of a URL, and the path in it."""
    import fsspec

    address, options = _request(url)
    protocol = url.partition("://")[0]
    try:
        return fsspec.core.url_to_fs(address, **options)
    except (ImportError, ValueError, TypeError) as error:
        lacks_extra = protocol == "s3" and isinstance(error, ImportError)
        remedy = "install spbatch with its s3 extra" if lacks_extra else redacted(str(error))
        raise UsageError(f"cannot use {protocol}:// addresses: {remedy}") from None


def zarr_store(url: str, read_only: bool = False) -> Any:
    """What zarr should be given to open the store at a path or URL."""
    if not is_remote(url):
        return url
    from zarr.storage import FsspecStore

    return FsspecStore.from_url(*_request(url), read_only=read_only)


def _request(url: str) -> tuple[str, dict[str, Any]]:
    """fsspec keeps file systems for the life of a process, so they must not keep their listings."""
    address = current().private(url)
    options = current().options_for(url) | {"use_listings_cache": False}
    if is_web(url):  # A signed address must be sent as it was signed.
        return urllib.parse.quote(address, _AS_TYPED), options | {"encoded": True}
    return address, options


def stamps(details: Mapping[str, Any]) -> tuple[str, str]:
    """From a file's details: what changes when it is written, and what surely does."""
    size = details["size"] or 0
    marks = (details.get(key) for key in ("ETag", "etag", "mtime", "LastModified", "created"))
    mark = next(filter(None, marks), "")
    if mark or not is_web(details["name"]):
        # A back end may give one time as a number in a listing, and as a date for a file.
        stamp = f"{size}-{mark.timestamp() if isinstance(mark, datetime) else mark}"
        return stamp, stamp
    date = email.utils.parsedate_tz(details.get("Last-Modified"))
    stamp = f"{size}-{max(email.utils.mktime_tz(date), 0) * 10**9 if date else 0}"
    return stamp, f"{stamp}-{current().nonce}"


@contextlib.contextmanager
def as_os_errors() -> Iterator[None]:
    """Back ends raise their own types, and name the whole URL in them, secrets and all."""
    try:
        yield
    except UsageError:
        raise
    except Exception as error:
        raise _plain(error) from None


def _plain(error: BaseException) -> OSError:
    if isinstance(error, FileNotFoundError) and is_web(str(error)):
        if error.__cause__ is None:
            return FileNotFoundError("there is no such file")
        error = error.__cause__  # fsspec calls every failure of a web server a missing file
    if isinstance(status := getattr(error, "status", None), int):
        kind = FileNotFoundError if status in _GONE else OSError
        return kind(f"the server answered {status} {redacted(str(getattr(error, 'message', '')))}")
    text = redacted(getattr(error, "strerror", None) or str(error) or type(error).__name__)
    if isinstance(error, OSError) and type(error).__module__ == "builtins":
        return type(error)(error.errno, text) if error.errno else type(error)(text)
    return OSError(text)
