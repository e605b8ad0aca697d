"""The paths in a workflow: relative to its file, or naming a photograph of scikit-image's."""

from __future__ import annotations

import difflib
import os
import re
from importlib import resources

from spbatch.core.options import check_choice
from spbatch.engine.state.storage import absolute
from spbatch.formats.remote.access import is_remote
from spbatch.workflow.document import Value

SHIPPED_PREFIX = "skimage:"
# Those in scikit-image's wheel; it downloads its others.
PHOTOGRAPHS = (
    *("brick", "camera", "coins", "grass", "gravel", "moon", "page", "text"),
    *("astronaut", "chelsea", "coffee"),
)


def place(value: Value) -> str:
    """A path or URL that no longer depends on the working folder."""
    text = os.path.expanduser(value.text().removeprefix("file://"))
    if "\0" in text:
        raise value.wrong("holds a null character; write the path in single quotes")
    return absolute(text if is_remote(text) else os.path.join(os.path.dirname(value.file), text))


def source(value: Value, must_exist: bool = True) -> str:
    """Where images are read from. URLs and patterns are left for discovery to check."""
    text = value.text()
    if text.startswith(SHIPPED_PREFIX):
        with value.blamed():
            photograph(text)
        return text
    path = place(value)
    if not must_exist or is_remote(path) or re.search(r"[*?\[]", text) or os.path.exists(path):
        return path
    hint = "paths are relative to the workflow file"
    if "\\" in text and os.sep == "/":
        hint = "separate folders with /"
    elif os.access(folder := os.path.dirname(path), os.R_OK) and os.path.isdir(folder):
        for near in difflib.get_close_matches(os.path.basename(path), os.listdir(folder), 1, 0.75):
            hint = f"did you mean {near!r}?"
    raise value.wrong(f"names {path}, which does not exist; {hint}")


def located(dataset: str) -> str:
    """`dataset`, with a photograph's name turned into its path on this machine."""
    return photograph(dataset) if dataset.startswith(SHIPPED_PREFIX) else dataset


def photograph(dataset: str) -> str:
    name = check_choice(SHIPPED_PREFIX, dataset.removeprefix(SHIPPED_PREFIX), PHOTOGRAPHS)
    return absolute(str(resources.files("skimage") / "data" / f"{name}.png"))
