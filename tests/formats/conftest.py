import pytest

from spbatch.formats import pyramid, views


@pytest.fixture
def small_blocks(monkeypatch):
    """Make the writers stream small images as they do huge ones."""
    monkeypatch.setattr(views, "BLOCK_BYTES", 4096)
    monkeypatch.setattr(pyramid, "_PIECE_PIXELS", 2048)
    return 4096
