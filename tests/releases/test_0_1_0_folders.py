"""Folders that release 0.1.0 itself has begun, taken from the repository's history, resume."""

import subprocess
import sys
from pathlib import Path

import pytest

import spbatch
from tests.folders import contents, files, fill, save, speckled

# Ends as abruptly as `kill -9`, once seven of the large image's blocks have their receipts.
RUN = """
import os, sys, spbatch
assert spbatch.__version__ == "0.1.0"
spbatch.process("in", "finished", "mf", tile=100)

def die(event, arguments, blocks=[]):
    if event == "os.rename" and "/done/Apply" in str(arguments[1]):
        blocks.append(arguments)
        if len(blocks) > 7:
            os._exit(9)

sys.addaudithook(die)
spbatch.process("in", "killed", "mf", tile=100, workers=1)
"""
LARGE = (400, 300)


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    command = ["git", "archive", "847f4b9", "spbatch"]
    try:
        archive = subprocess.check_output(command, cwd=Path(__file__).parents[2])
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this is no clone with the history of release 0.1.0")
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


@pytest.mark.parametrize("is_copied", [False, True])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_its_folders_resume(release, tmp_path, monkeypatch, compression, is_copied):
    project = tmp_path / "project"
    fill(project / "in", ["a.png", "b.tif"])
    save(project / "in/large.tif", speckled(LARGE), compression=compression, tile=(64, 64))
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(release))
        assert subprocess.run([sys.executable, "-c", RUN], cwd=project).returncode == 9
    if is_copied:
        subprocess.run(["cp", "-a", project, project := tmp_path / "copy"], check=True)
    assert "large.tif" not in files(project / "killed")

    finished, killed, fresh = (
        spbatch.process(project / "in", project / name, "mf", tile=100)
        for name in ("finished", "killed", "fresh")
    )
    assert (finished.resumed, finished.pixels_processed) == (3, 0)
    assert not killed.failed
    assert killed.rows[-1].changed_fraction == fresh.rows[-1].changed_fraction
    assert killed.pixels_processed <= fresh.pixels_processed - 7 * 100**2
    for name in ("finished", "killed"):
        assert contents(project / name) == contents(project / "fresh")
