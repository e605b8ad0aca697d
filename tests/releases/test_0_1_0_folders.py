"""Folders that release 0.1.0 itself has begun, taken from the repository's history, resume."""

import os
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


def exit_code(script, project, release):
    environment = os.environ | {"PYTHONPATH": str(release)}
    return subprocess.run([sys.executable, "-c", script], cwd=project, env=environment).returncode


def begin(project, release):
    assert exit_code(RUN, project, release) == 9


def copied(project):
    subprocess.run(["cp", "-a", project, copy := project.with_name("copy")], check=True)
    return copy


@pytest.mark.parametrize("is_copied", [False, True])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_its_folders_resume(release, tmp_path, compression, is_copied):
    project = tmp_path / "project"
    fill(project / "in", ["a.png", "b.tif"])
    save(project / "in/large.tif", speckled(LARGE), compression=compression, tile=(64, 64))
    begin(project, release)
    if is_copied:
        project = copied(project)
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


@pytest.mark.parametrize("doubt", ["touched before the run", "edited with its time set back"])
def test_a_half_done_image_that_cannot_be_recognised_starts_over(release, tmp_path, doubt):
    project = tmp_path / "project"
    fill(project / "in", ["a.png", "b.tif"])
    save(large := project / "in/large.tif", speckled(LARGE))
    if doubt == "touched before the run":
        os.utime(large, (10**9, 10**9))
        begin(project, release)
        project = copied(project)
    else:
        begin(project, release)
        before = large.stat()
        save(large, 255 - speckled(LARGE))
        os.utime(large, ns=(before.st_atime_ns, before.st_mtime_ns))
        assert large.stat().st_size == before.st_size

    killed, _ = (
        spbatch.process(project / "in", project / name, "mf", tile=100)
        for name in ("killed", "fresh")
    )
    assert (killed.resumed, killed.pixels_processed) == (2, LARGE[0] * LARGE[1])
    assert contents(project / "killed") == contents(project / "fresh")


def test_a_copied_project_resumes_beside_references_that_stayed_in_place(release, tmp_path):
    project, references = tmp_path / "project", tmp_path / "references"
    for folder in (project / "in", references):
        fill(folder, ["a.png", "b.tif"])
    for path in references.iterdir():
        os.utime(path, (10**9, 10**9))
    script = "import spbatch; spbatch.process('in', 'out', 'mf', reference='../references')"
    assert exit_code(script, project, release) == 0
    project = copied(project)

    for _ in range(2):
        results = spbatch.process(project / "in", project / "out", "mf", reference=references)
        assert (results.resumed, results.pixels_processed) == (2, 0)
