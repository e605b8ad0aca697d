"""What it takes to reach remote files: storage options, and the secret parts of their URLs.

A URL loses its secrets where it enters spbatch, and regains them only for the request. Nothing in
between can therefore store or print them.
"""

from __future__ import annotations

import contextlib
import contextvars
import hashlib
import posixpath
import re
import secrets
from collections.abc import Iterator, Mapping
from typing import Any

from spbatch.core.errors import OptionError

_PROTOCOL = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]+://")
_LOGIN = re.compile(r"(?<=://)(?:[^/?#\s]*:[^/?#\s]*)@|(?<=tp://)[^/?#\s]*@|(?<=tps://)[^/?#\s]*@")
_QUERY = re.compile(r"""(https?://[^\s?#'"]*)[?#][^\s'"]*""", re.IGNORECASE)


def is_remote(url: str) -> bool:
    return _PROTOCOL.match(url) is not None


def is_web(url: str) -> bool:
    return url[:8].lower().startswith(("http://", "https://"))


def redacted(text: str) -> str:
    """`text` without the logins and the queries of the URLs in it."""
    return _QUERY.sub(r"\1", _LOGIN.sub("", text))


class Access:
    """The storage options and the secrets of one call."""

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        self._options = _checked(options or {})
        self._logins: dict[str, str] = {}
        self._addresses: dict[str, str] = {}
        self.nonce = secrets.randbits(48)
        """Stands in for the version of a file whose server cannot tell whether it has changed."""

    def public(self, url: str) -> str:
        """The name by which spbatch knows `url`. Its secrets are kept for `private`."""
        name = re.split(r"[?#]", url)[0] if is_web(url) else url
        if login := _LOGIN.match(name, name.index("://") + 3):
            name = name.replace(login[0], "", 1)
            self._logins[_origin(name)] = login[0]
        if not is_web(url):
            return name
        address, query = url.partition("#")[0], url.partition("#")[0].partition("?")[2]
        stem, suffix = posixpath.splitext(name)
        names_a_file = suffix and suffix.lower() not in (".php", ".cgi", ".aspx", ".jsp")
        # Where the query may be what picks the file, a digest of it tells the files apart.
        if query and not (names_a_file and self._addresses.get(name, address) == address):
            name = f"{stem}-{hashlib.blake2b(query.encode(), digest_size=4).hexdigest()}{suffix}"
        self._addresses.setdefault(name, address)
        return name

    def private(self, name: str) -> str:
        """The URL to ask for."""
        login = self._logins.get(_origin(name), "")
        return self._addresses.get(name) or name.replace("://", f"://{login}", 1)

    def options_for(self, url: str) -> dict[str, Any]:
        """Those for all but the web, then those of each prefix of `url`, the longest last."""
        shared = {key: value for key, value in self._options.items() if not is_remote(key)}
        options = {} if is_web(url) else shared
        for prefix in sorted(self._options.keys() - shared.keys(), key=len):
            if f"{url}/".startswith(prefix if prefix.endswith("/") else f"{prefix}/"):
                options |= self._options[prefix]
        return options


def _checked(options: Any) -> dict[str, Any]:
    if not isinstance(options, Mapping) or not all(isinstance(key, str) for key in options):
        raise OptionError("storage_options", "must be a dict, such as {'anon': True}")
    for key, value in options.items():
        if is_remote(key) and not isinstance(value, Mapping):
            raise OptionError("storage_options", f"must give a dict for {redacted(key)}")
    return dict(options)


def _origin(url: str) -> str:
    return "/".join(url.split("/")[:3])


_granted: contextvars.ContextVar[Access] = contextvars.ContextVar("access")


def current() -> Access:
    """The access of the call, or of the task, that this thread is working for."""
    if (access := _granted.get(None)) is None:
        _granted.set(access := Access())
    return access


@contextlib.contextmanager
def granted(access: Access) -> Iterator[None]:
    token = _granted.set(access)
    try:
        yield
    finally:
        _granted.reset(token)
