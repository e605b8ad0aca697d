from pathlib import Path

import pytest

from tests.folders import fill, photograph


@pytest.fixture(autouse=True)
def clean(tmp_path, monkeypatch):
    """Work in a folder that holds `clean` images and their `noisy` versions."""
    monkeypatch.chdir(tmp_path)
    fill("noisy", ["a.png", "b.png"])
    return fill("clean", ["a.png", "b.png"], photograph)


@pytest.fixture
def write():
    def write(text, name="flow.yaml"):
        Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return name

    return write
