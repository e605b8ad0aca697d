"""Runs in which a scheme needs the frames around each frame."""

import dataclasses
from collections import Counter

import dask.array
import h5py
import numpy as np
import pytest
from skimage import data

import spbatch
from spbatch.engine.inputs import Input
from spbatch.engine.job import Job
from spbatch.engine.plan.series import numbered_runs
from spbatch.formats.tiff.source import TiffSource
from tests.folders import contents, load, save
from tests.schemes.outliers.detector_frames import scene_series, struck


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def frames(count=12, side=40, seed=0):
    return struck(scene_series(data.gravel(), frames=count, side=side), 0.01, seed=seed)[0]


def save_series(pattern, stack, numbers=None):
    names = [pattern.format(number) for number in numbers or range(len(stack))]
    for name, frame in zip(names, stack, strict=True):
        save(f"in/{name}", frame)
    return names


def process(output="out", **options):
    return spbatch.process("in", output, "outliers", series=True, **options)


def assert_cleaned_as(names, stack, output="out"):
    expected = spbatch.denoise(stack, "outliers", series_axis=0)
    np.testing.assert_array_equal([load(f"{output}/{name}") for name in names], expected)


@pytest.mark.parametrize(
    "runs",
    [
        [["a_9.tif", "a_10.tif", "a_0011.tif"], ["b_1.tif", "b_2.tif"], ["c.tif"]],
        [["t1_c1.tif", "t2_c1.tif", "t3_c1.tif"], ["t1_c2.tif", "t2_c2.tif", "t3_c2.tif"]],
        [["s1_1.h5", "s1_2.h5"], ["s2_1.h5", "s2_2.h5"]],
        [["1/a1.tif", "1/a2.tif"], ["2/a1.tif"]],
    ],
)
def test_names_that_differ_in_one_number_are_a_run_in_its_order(runs):
    names = sorted(name for run in runs for name in run)
    found = numbered_runs(Input(f"/in/{name}", name, "in", name, 1, "", "", None) for name in names)
    assert sorted([item.path for item in run] for run in found) == sorted(runs)


def test_each_name_and_shape_in_a_folder_is_a_series_of_its_own():
    stacks = frames(seed=1), frames(5, seed=2), frames(4, side=30, seed=3)
    names = [
        save_series("ct_{}.tif", stacks[0]),
        save_series("ob_{}.tif", stacks[1], range(0, 10, 2)),
        save_series("ob_{}.tif", stacks[2], range(1, 9, 2)),
    ]
    save("in/lone.tif", stacks[0][0])
    results = process()
    for own, stack in zip(names, stacks, strict=True):
        assert_cleaned_as(own, stack)
    np.testing.assert_array_equal(load("out/lone.tif"), spbatch.denoise(stacks[0][0], "outliers"))
    assert Counter(row.series_frames for row in results.rows) == {5: 17, 4: 4, 1: 1}


def test_flats_and_projections_in_one_nexus_stack_are_separate_series(tmp_path):
    parts = frames(5)[:, ::-1], frames(7, seed=1)
    (tmp_path / "in").mkdir()
    with h5py.File("in/scan.nxs", "w") as file:
        detector = file.create_group("entry/instrument/detector")
        detector.attrs["NX_class"] = "NXdetector"
        detector["data"], detector["image_key"] = np.concatenate(parts), [1] * 5 + [0] * 7
    process()
    expected = [spbatch.denoise(part, "outliers", series_axis=0) for part in parts]
    with h5py.File("out/scan.nxs") as file:
        np.testing.assert_array_equal(file["entry/instrument/detector/data"], np.vstack(expected))


def test_each_frame_is_read_about_once(monkeypatch):
    save_series("{}.tif", frames(48, side=20))
    reads, read = [], TiffSource.read
    monkeypatch.setattr(TiffSource, "read", lambda *call: reads.append(1) or read(*call))
    monkeypatch.setattr("spbatch.report.rows_to_preview", lambda results: [])
    assert not process(workers=2).failed
    assert len(reads) == 48 + 4 + 2 * 8  # The report's map reads eight inputs and their outputs.


def test_a_changed_frame_redoes_its_neighbours_and_no_more():
    stack = frames(14)
    names = save_series("{}.tif", stack)
    process()
    assert process().resumed == 14
    stack[7] = frames(seed=9)[0]
    save("in/7.tif", stack[7])
    assert process().resumed == 14 - 5
    assert_cleaned_as(names, stack)


def test_an_unreadable_frame_fails_alone_and_is_used_once_it_is_mended(tmp_path):
    stack = frames(9)
    names = save_series("{}.tif", stack)
    (tmp_path / "in/4.tif").write_bytes(b"not an image")
    assert [row.path for row in process().failed] == ["4.tif"]
    assert_cleaned_as(np.delete(names, 4), np.delete(stack, 4, axis=0))
    save("in/4.tif", stack[4])
    assert not process().failed
    assert_cleaned_as(names, stack)


def test_a_frame_whose_pixels_are_damaged_fails_alone(tmp_path):
    save_series("{}.tif", frames(7))
    damaged = save("in/3.tif", frames()[0], compression="zlib")
    damaged.write_bytes(damaged.read_bytes()[:-400] + bytes(400))
    results = process()
    assert [row.path for row in results.failed] == ["3.tif"]
    assert {row.series_frames for row in results.rows} == {4, None}


def test_a_stack_s_series_is_its_time_axis():
    stack = np.stack([frames(6), frames(6, seed=1)])
    save("in/a.ome.tif", stack, metadata={"axes": "ZTYX"})
    process()
    expected = [spbatch.denoise(each, "outliers", series=True) for each in stack]
    np.testing.assert_array_equal(load("out/a.ome.tif"), expected)


@pytest.mark.parametrize("tile", [None, 30])
def test_a_stack_starts_a_new_series_where_its_file_says(monkeypatch, tile):
    stack = frames(30)
    save("in/a.tif", stack)
    monkeypatch.setattr(
        Job, "described", lambda _, i: dataclasses.replace(i, series_starts=(4, 25))
    )
    process(tile=tile)
    parts = [spbatch.denoise(part, "outliers", series=True) for part in np.split(stack, [4, 25])]
    np.testing.assert_array_equal(load("out/a.tif"), np.concatenate(parts))


def test_a_cluster_and_tiles_give_the_same_bits_and_rows(cluster, tmp_path):
    save_series("{}.tif", frames(5, side=70))
    save("in/stack.tif", frames(5, side=70).astype(np.float32) / 3)
    bad = np.random.default_rng(0).random((70, 70)) < 0.01
    options = {"bad_pixels": bad, "bayer": True, "nodata": 5000}
    local = process("local", **options)
    remote = process("remote", scheduler=cluster.address, tile=45, **options)
    assert not remote.failed
    assert remote.rows == local.rows
    assert contents("remote") == contents("local")


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_any_axis_of_an_array_may_be_the_series_whatever_its_chunks(axis):
    stack = frames(7)
    expected = np.moveaxis(spbatch.denoise(stack, "outliers", series=True), 0, axis)
    lazy = dask.array.moveaxis(dask.array.from_array(stack, (2, 25, 40)), 0, axis)
    np.testing.assert_array_equal(spbatch.denoise(lazy, "outliers", series_axis=axis), expected)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((9, 9), {"scheme": "outliers", "series": True}, "axis of frames"),
        ((9, 9), {"scheme": "outliers", "series_axis": 0}, "besides its series"),
        ((3, 9, 9), {"scheme": "outliers", "series_axis": 3}, "is no axis"),
        ((3, 9, 9), {"scheme": "mf", "series_axis": 0}, "not an option of scheme mf"),
    ],
)
def test_a_series_that_cannot_be_is_refused(shape, options, message):
    with pytest.raises(spbatch.UsageError, match=message):
        spbatch.denoise(np.ones(shape), **options)


def test_a_workflow_s_sample_keeps_its_neighbours(tmp_path):
    stack = frames(8)
    save_series("{}.tif", stack)
    text = "datasets: in\nsample: 1\nschemes: [{name: outliers, series: true}]"
    (tmp_path / "w.yaml").write_text(text)
    (row,) = spbatch.run_workflow("w.yaml", "out").trials[0].results.rows
    expected = spbatch.denoise(stack, "outliers", series=True)[int(row.path[0])]
    np.testing.assert_array_equal(load(f"out/{row.path}"), expected)
