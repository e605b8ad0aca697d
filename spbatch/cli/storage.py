"""The `--storage-option` flag, whose values may be secrets."""

from __future__ import annotations

import contextlib
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from spbatch.core.errors import OptionError

_FLAG = "--storage-option"
_SETTING = re.compile(r"(?:([\w+.-]+://[^=]*):)?([\w.-]+)=(.*)", re.DOTALL)
_WORDS = {"true": True, "false": False, "none": None, "null": None}
_NUMBER = re.compile(r"(0|[1-9]\d{0,8})(\.\d+)?")
_TEXTS = re.compile(r"key|secret|token|password|user")
"""The values of these are text, even if they look like numbers."""


def granting(settings: Iterable[str]) -> contextlib.AbstractContextManager[None]:
    from spbatch.formats.remote.access import Access, granted

    return granted(Access(parsed(settings)))


def parsed(settings: Iterable[str]) -> dict[str, Any]:
    """As `storage_options`. A key with dots, such as `client_kwargs.region_name`, nests."""
    options: dict[str, Any] = {}
    for setting in settings:
        if not (match := _SETTING.fullmatch(setting)):
            raise OptionError(
                "storage_option", "must be KEY=VALUE or URL:KEY=VALUE, as in anon=true"
            )
        prefix, key, text = match.groups()
        *parents, name = [prefix] * bool(prefix) + key.split(".")
        place = options
        for parent in parents:
            if not isinstance(place := place.setdefault(parent, {}), dict):
                raise OptionError("storage_option", f"gives {parent} both a value and parts")
        place[name] = _value(name, text)
    return options


def _value(name: str, text: str) -> Any:
    if text.startswith(("{", "[")) or (_NUMBER.fullmatch(text) and not _TEXTS.search(name)):
        with contextlib.suppress(ValueError):
            return json.loads(text)
    return _WORDS.get(text.lower(), text)


def without_secrets(words: Sequence[str]) -> Iterator[str]:
    """A command line, without what follows its URLs or the values of its storage options."""
    from spbatch.formats.remote.access import redacted

    for before, word in itertools.pairwise(["", *words]):
        if before == _FLAG or word.startswith(f"{_FLAG}="):
            setting = word.removeprefix(f"{_FLAG}=")
            key, _, value = setting.partition("=")
            shown = value if value.lower() in _WORDS else "..."
            yield f"{word.removesuffix(setting)}{redacted(key)}={shown}"
        else:
            yield redacted(re.sub(r"(?is)(https?://.*?)[?#].*", r"\1", word))
