"""A large image resumes by block: from zarr if its output is compressed, or else from a draft."""

import os
import subprocess

import mrcfile
import numpy as np
import pytest
import tifffile

import spbatch
from spbatch.core.planes import shape_of
from spbatch.engine.plan import blocks as plan
from spbatch.engine.run import block_steps as steps
from tests.folders import contents, files, save, speckled

in_zarr = pytest.mark.parametrize("compression", ["zlib"], indirect=True)
in_a_draft = pytest.mark.parametrize("compression", [None], indirect=True)


@pytest.fixture(params=["zlib", None])
def compression(request):
    return request.param


@pytest.fixture
def run(tmp_path, compression):
    save(tmp_path / "in/a.png", speckled())
    save(tmp_path / "in/b.tif", speckled(), compression=compression)

    def run(inputs="in/b.tif", output="out", tile=16, **options):
        return spbatch.process(tmp_path / inputs, tmp_path / output, "mf", tile=tile, **options)

    return run


@pytest.fixture
def blocks(run, monkeypatch):
    """The blocks filtered so far, by a run that was stopped at the seventh of twelve."""
    filtered, apply = [], steps.Apply.run

    def apply_or_stop(step, space):
        filtered.append(step.name)
        if len(filtered) == 7:
            raise OSError(28, "No space left on device")
        return apply(step, space)

    monkeypatch.setattr(steps.Apply, "run", apply_or_stop)
    with pytest.raises(spbatch.RunError, match="No space left"):
        run(workers=1)
    return filtered


def staged(tmp_path, pattern):
    return next((tmp_path / "out/.spbatch/staging").rglob(pattern))


def assert_as_if_whole(run, results, tmp_path, output="out"):
    assert results.rows == run(output="whole", tile=None).rows
    assert contents(tmp_path / output) == contents(tmp_path / "whole")


def test_it_resumes_at_the_missing_blocks(run, blocks, tmp_path):
    assert not files(tmp_path / "out")
    resumed = run()
    assert len(blocks) == 13
    assert_as_if_whole(run, resumed, tmp_path)


def test_it_resumes_in_a_copy_of_the_project(run, blocks, tmp_path):
    (tmp_path / "copy").mkdir()
    subprocess.run(["cp", "-a", tmp_path / "in", tmp_path / "out", tmp_path / "copy"], check=True)
    resumed = run("copy/in/b.tif", "copy/out")
    assert len(blocks) == 13
    assert_as_if_whole(run, resumed, tmp_path, "copy/out")


def test_a_cluster_goes_on_from_the_blocks_of_one_machine(run, blocks, tmp_path, cluster):
    resumed = run(scheduler=cluster.address)
    assert 0 < resumed.pixels_processed < speckled().size * 0.7
    assert_as_if_whole(run, resumed, tmp_path)


def test_its_blocks_outlast_a_passing_fault_and_another_input(run, blocks, monkeypatch):
    def fail(step, space):
        raise spbatch.ImageError("cannot be read: Stale file handle")

    with monkeypatch.context() as patch:
        patch.setattr(steps.Apply, "run", fail)
        assert run().failed
    run("in/a.png", tile=None)
    assert not run().failed
    assert len(blocks) == 13 + 1


def test_other_options_do_not_drop_its_blocks_unasked(run, blocks):
    with pytest.raises(spbatch.UsageError, match="other options"):
        run(window=3)


def test_blocks_of_an_input_that_has_changed_are_dropped(run, blocks, tmp_path, compression):
    save(tmp_path / "in/b.tif", speckled(seed=7), compression=compression)
    assert_as_if_whole(run, run(), tmp_path)
    assert not any((tmp_path / "out/.spbatch/staging").iterdir())


@in_zarr
@pytest.mark.parametrize("name", ["c.*", "zarr.json"])
def test_it_starts_over_if_a_power_cut_emptied_a_file(run, blocks, tmp_path, name):
    staged(tmp_path, name).write_bytes(b"")
    assert_as_if_whole(run, run(), tmp_path)


@in_zarr
def test_a_deleted_chunk_never_comes_out_as_zeros(run, blocks, tmp_path):
    staged(tmp_path, "output-0.zarr/c.*").unlink()
    assert "deleted" in run().failed[0].error
    assert_as_if_whole(run, run(), tmp_path)


@in_a_draft
@pytest.mark.parametrize(
    "harm",
    [
        os.remove,
        lambda draft: os.truncate(draft, 700),
        lambda draft: draft.write_bytes(bytes(draft.stat().st_size)),
    ],
    ids=["deleted", "cut short", "zeroed"],
)
def test_blocks_that_a_draft_has_lost_are_done_again(run, blocks, tmp_path, harm):
    harm(staged(tmp_path, "draft"))
    assert_as_if_whole(run, run(), tmp_path)


def test_a_wide_raw_image_gets_wide_blocks_unless_square_ones_are_begun(tmp_path, monkeypatch):
    save(tmp_path / "a.tif", speckled((200, 1400)))
    monkeypatch.setattr(plan, "_WHOLE_BYTES", 0)
    monkeypatch.setattr(plan, "_LARGEST_TILE", 128)
    shapes, apply = [], steps.Apply.run

    def apply_or_stop(step, space):
        shapes.append(shape_of(step.region))
        if len(shapes) == 7:
            raise OSError(28, "No space left on device")
        return apply(step, space)

    def run(output):
        spbatch.process(tmp_path / "a.tif", tmp_path / output, "mf", passes=1, workers=1)
        return contents(tmp_path / output)

    monkeypatch.setattr(steps.Apply, "run", apply_or_stop)
    with monkeypatch.context() as patch:
        patch.setattr(plan, "_WIDENING", 1000)
        with pytest.raises(spbatch.RunError, match="No space left"):
            run("begun")
    begun = run("begun")
    assert (len(shapes), max(shapes)) == (2 * 11 + 1, (100, 128))
    assert run("wide") == begun
    assert (len(shapes), max(shapes[23:])) == (23 + 4 * 3, (50, 467))


def _stack(shape, dtype="u2"):
    planes = [speckled((50, 70), seed, dtype, 120) for seed in range(int(np.prod(shape)))]
    return np.reshape(planes, (*shape, 50, 70))


def _tiff(pixels, **options):
    return lambda path: tifffile.imwrite(path, pixels, **options)


_RGB = np.moveaxis(_stack([3], "u1"), 0, -1)
UNCOMPRESSED = {
    "strips.tif": _tiff(_stack([]), rowsperstrip=7, description="kept"),
    "tiles.tif": _tiff(_stack([], "f4"), tile=(32, 48), bigtiff=True),
    "big-endian.tif": _tiff(_stack([], "i2"), byteorder=">"),
    "white-is-zero.tif": _tiff(_stack([]), photometric="miniswhite"),
    "rgb.tif": _tiff(_RGB, photometric="rgb"),
    "planar.tif": _tiff(_stack([3]), photometric="rgb", planarconfig="separate"),
    "imagej.tif": _tiff(_stack([2, 2]), imagej=True),
    "stack.ome.tif": _tiff(_stack([2, 5]), photometric="minisblack", tile=(16, 16)),
    "volume.npy": lambda path: np.save(path, _stack([2], ">f4")),
    "volume.mrc": lambda path: mrcfile.write(path, _stack([2], "i2")),
}


@pytest.mark.parametrize("name", UNCOMPRESSED)
def test_tasks_write_the_file_that_one_would_with_no_second_copy(tmp_path, monkeypatch, name):
    UNCOMPRESSED[name](tmp_path / name)
    apply, seen = steps.Apply.run, set()

    def apply_and_look(step, space):
        seen.update(path.name for path in (tmp_path / "blocks/.spbatch/staging").glob("*/*/*"))
        return apply(step, space)

    whole = spbatch.process(tmp_path / name, tmp_path / "whole", "mf")
    monkeypatch.setattr(steps.Apply, "run", apply_and_look)
    assert spbatch.process(tmp_path / name, tmp_path / "blocks", "mf", tile=20).rows == whole.rows
    assert whole.rows[0].changed_fraction
    assert contents(tmp_path / "blocks") == contents(tmp_path / "whole")
    assert seen == {"done", "draft", "ready"}
