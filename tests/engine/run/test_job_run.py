"""Whole runs on this machine's threads."""

import json
import os

import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import spbatch
from spbatch.engine.state.storage import LocalStorage
from spbatch.schemes import SCHEMES
from tests.api.test_arrays import QUICK
from tests.folders import contents, csv_rows, files, fill, load, photograph, save, speckled
from tests.schemes.paper import median_oracle as oracle


def test_a_folder_goes_to_its_neighbour_with_the_same_paths(tmp_path):
    images = fill(tmp_path / "images", ["a.png", "deep/er/b.tif"])
    before = contents(tmp_path / "images")

    results = spbatch.process(tmp_path / "images", scheme="2mf")

    output = tmp_path / "images-denoised"
    assert list(files(output)) == list(images) == list(csv_rows(output))
    for row, (name, image) in zip(results.rows, images.items(), strict=True):
        expected = oracle.two_mf(image)
        np.testing.assert_array_equal(load(output / name), expected)
        assert row.changed_fraction == np.mean(expected != image)
        assert row.brightened_fraction == np.mean(expected > image)
    assert contents(tmp_path / "images") == before
    summary = json.loads((output / "spbatch-report/summary.json").read_text())
    assert summary["options"]["merge_threshold"] == 0.2


def test_bad_files_fail_alone_with_their_cause(tmp_path):
    fill(tmp_path / "in", ["good.png", "cut.png", "cut.tif"])
    for name in ("cut.png", "cut.tif"):
        path = tmp_path / "in" / name
        path.write_bytes(path.read_bytes()[:600])
    (tmp_path / "in/empty.tif").touch()
    (tmp_path / "in/text.png").write_text("not a picture")
    (tmp_path / "in/gone.png").symlink_to("nowhere")

    results = spbatch.process(tmp_path / "in", tmp_path / "out", "mf")

    assert len(results.failed) == 5
    assert all(row.error and "unexpected" not in row.error for row in results.failed)
    assert list(files(tmp_path / "out")) == ["good.png"]


def test_a_jpeg_beside_a_png_of_its_name_gives_two_outputs(tmp_path):
    fill(tmp_path / "in", ["a.jpg", "a.png", "b.jpg"])
    results = spbatch.process(tmp_path / "in", tmp_path / "out", "mf")
    assert [row.output for row in results.rows] == ["a.jpg.png", "a.png", "b.png"]
    assert list(files(tmp_path / "out")) == ["a.jpg.png", "a.png", "b.png"]


def test_an_output_folder_inside_the_input_is_not_taken_for_input(tmp_path):
    fill(tmp_path, ["a.png"])
    for _ in range(2):
        results = spbatch.process(tmp_path, tmp_path / "clean", "mf", save_mask=True)
        assert [row.path for row in results.rows] == ["a.png"]


@pytest.mark.parametrize("tile", [None, 16])
def test_alpha_nan_and_nodata_are_left_alone(tmp_path, tile):
    rgba = np.stack([speckled(seed=seed) for seed in range(4)], axis=-1)
    save(tmp_path / "in/rgba.png", rgba)
    save(tmp_path / "in/flat.png", np.full((20, 20, 3), (100, 200, 0), np.uint8))
    holed = speckled((9, 9), dtype=np.float32, top=1)
    holed[3:5, 3:5] = np.nan
    save(tmp_path / "in/nan.tif", holed)
    island = np.full((20, 20), -9999, np.int16)
    island[9:11, 9:11] = [[5, 6], [7, 5]]
    save(tmp_path / "in/nodata.tif", island, extratags=[(42113, "s", 0, "-9999", True)])

    results = spbatch.process(tmp_path / "in", tmp_path / "out", "mf", tile=tile)

    flat, nan, nodata, _ = results.rows
    assert (flat.changed_fraction, nan.pixels, nodata.pixels) == (0, 77, 4)
    assert (nodata.range_low, nodata.range_high) == (5, 7)
    cleaned = [*map(oracle.mf, rgba.transpose(2, 0, 1)[:3]), rgba[..., 3]]
    np.testing.assert_array_equal(load(tmp_path / "out/rgba.png"), np.stack(cleaned, axis=-1))
    np.testing.assert_array_equal(np.isnan(load(tmp_path / "out/nan.tif")), np.isnan(holed))
    np.testing.assert_array_equal(load(tmp_path / "out/nodata.tif") == -9999, island == -9999)


@pytest.mark.parametrize(
    ("shape", "dtype", "top"),
    [
        ((1, 1), "uint8", 255),
        ((2, 5), "uint8", 255),
        ((129, 70), "uint16", 4095),
        ((129, 70), ">u2", 65535),
        ((129, 70), "float16", 1),
        ((129, 70), "int8", 127),
    ],
)
def test_odd_shapes_and_types_get_the_oracle_s_values_in_tiles(tmp_path, shape, dtype, top):
    image = speckled(shape, dtype=dtype, top=top)
    save(tmp_path / "a.tif", image)
    spbatch.process(tmp_path / "a.tif", tmp_path / "out", "mf", tile=64)
    result = load(tmp_path / "out/a.tif")
    assert result.dtype.name == image.dtype.name
    np.testing.assert_array_equal(result, oracle.mf(image.astype(float), data_range=(0, top)))


STORAGE = [
    {},
    {"compression": "zlib", "rowsperstrip": 7},
    {"compression": "zlib", "tile": (16, 32)},
]


@settings(max_examples=10)
@given(st.integers(1, 3), st.integers(2, 70), st.integers(20, 70), st.sampled_from(STORAGE))
def test_any_tile_size_gives_the_oracle_s_bits(tmp_path_factory, planes, height, tile, storage):
    folder = tmp_path_factory.mktemp("tiles")
    # Only the last plane tells the stack's range.
    tops = [255] * (planes - 1) + [1023]
    stack = np.stack([speckled((height, 75), i, np.uint16, top) for i, top in enumerate(tops)])
    save(folder / "a.tif", stack, **storage)
    spbatch.process(folder / "a.tif", folder / "out", "2mf", tile=tile, passes=3)
    expected = [oracle.two_mf(plane, passes=3, data_range=(0, 1023)) for plane in stack]
    np.testing.assert_array_equal(load(folder / "out/a.tif"), expected)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_outputs_masks_and_rows_do_not_depend_on_tiles_or_workers(tmp_path, scheme):
    noisy = fill(tmp_path / "in", ["a.png", "b.tif"], shape=(70, 90))
    fill(tmp_path / "clean", ["a.tif", "b.png"], photograph, shape=(70, 90))
    options = {"reference": tmp_path / "clean", "save_mask": True, **QUICK.get(scheme, {})}

    whole = spbatch.process(tmp_path / "in", tmp_path / "whole", scheme, workers=1, **options)
    tiled = spbatch.process(tmp_path / "in", tmp_path / "tiled", scheme, tile=37, **options)

    assert not whole.failed
    assert whole.rows == tiled.rows
    assert contents(tmp_path / "whole") == contents(tmp_path / "tiled")
    mask = load(tmp_path / "tiled/spbatch-masks/a.tif")
    np.testing.assert_array_equal(mask != 0, load(tmp_path / "tiled/a.png") != noisy["a.png"])
    assert not any((tmp_path / "tiled/.spbatch/staging").iterdir())


def test_a_zarr_volume_with_deep_chunks_comes_back_as_zarr(tmp_path):
    volume = np.stack([speckled((70, 64), seed) for seed in range(12)])
    zarr.create_array(tmp_path / "in/v.zarr", data=volume, chunks=(12, 32, 32))
    spbatch.process(tmp_path / "in", tmp_path / "out", "mf", tile=48, passes=2)
    expected = [oracle.mf(plane, passes=2) for plane in volume]
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "out/v.zarr", mode="r")[:], expected)


def test_the_files_of_an_ome_set_share_one_range(tmp_path):
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1"><UUID FileName="z{z}.ome.tif">'
        f"urn:uuid:{z}</UUID></TiffData>"
        for z in range(2)
    )
    for z, top in enumerate([200, 4000]):
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{z}"><Image ID="Image:0"><Pixels ID="Pixels:0" Type="uint16" '
            'DimensionOrder="XYZCT" SizeX="60" SizeY="48" SizeZ="2" SizeC="1" SizeT="1">'
            f'<Channel ID="Channel:0:0" SamplesPerPixel="1"/>{planes}</Pixels></Image></OME>'
        )
        image = speckled(dtype=np.uint16, top=top)
        save(tmp_path / f"in/z{z}.ome.tif", image, description=xml, metadata=None, ome=False)
    results = spbatch.process(tmp_path / "in", tmp_path / "out", "mf")
    assert [row.range_high for row in results.rows] == [4095, 4095]
    assert tifffile.imread(tmp_path / "out/z0.ome.tif").shape == (2, 48, 60)

    save(tmp_path / "in/z1.ome.tif", image * 2, description=xml, metadata=None, ome=False)
    results = spbatch.process(tmp_path / "in", tmp_path / "out", "mf")
    assert [row.range_high for row in results.rows] == [8191, 8191]


@pytest.mark.parametrize(("top", "expected"), [(300, 4095), (60_000, 65_535)])
def test_a_declared_depth_gives_the_range_unless_the_pixels_belie_it(tmp_path, top, expected):
    image = speckled(dtype=np.uint16, top=top)
    save(tmp_path / "a.tif", image, ome=True, metadata={"SignificantBits": 12})
    assert spbatch.process(tmp_path / "a.tif", scheme="mf").rows[0].range_high == expected


def test_a_score_says_so_if_it_could_not_see_part_of_the_image(tmp_path):
    image = photograph(dtype=np.float32, top=1)
    save(tmp_path / "clean/a.tif", image)
    image[:24] = np.nan
    save(tmp_path / "in/a.tif", image)
    results = spbatch.process(tmp_path / "in", tmp_path / "out", "mf", reference=tmp_path / "clean")
    assert "1,440 of the reference's pixels are missing" in results.rows[0].score_note


def test_scores_equal_scikit_image_s_and_doubtful_references_are_named(tmp_path):
    noisy = fill(tmp_path / "in", [f"{name}.png" for name in "abcdef"])
    clean = fill(tmp_path / "clean", ["a.tif", "b.tif", "b.bmp", "d.tif"], photograph)["a.tif"]
    save(tmp_path / "clean/c.png", photograph((48, 61)))
    (tmp_path / "clean/d.tif").write_bytes(b"II*\0")
    save(tmp_path / "in/f.png", speckled((5, 5)))
    save(tmp_path / "clean/f.png", photograph((5, 5)))

    results = spbatch.process(tmp_path / "in", tmp_path / "out", "mf", reference=tmp_path / "clean")

    scored, *others = results.rows
    restored = load(tmp_path / "out/a.png")
    assert scored.ssim == pytest.approx(structural_similarity(clean, restored), abs=1e-6)
    assert scored.psnr == pytest.approx(peak_signal_noise_ratio(clean, restored))
    assert scored.psnr_before == pytest.approx(peak_signal_noise_ratio(clean, noisy["a.png"]))
    assert scored.ssim_map == spbatch.ssim_map(clean, restored)
    reasons = ["ambiguous", "48x61, not 48x60", "unreadable", "missing", "SSIM window"]
    for row, reason in zip(others, reasons, strict=True):
        assert (row.status, row.ssim) == ("ok", None)
        assert reason in row.score_note


def test_a_reference_may_store_its_colours_on_another_axis(tmp_path):
    rgb = np.stack([speckled(seed=seed) for seed in range(3)], axis=-1)
    save(tmp_path / "in/a.png", rgb)
    planar = {"photometric": "rgb", "planarconfig": "separate"}
    save(tmp_path / "clean/a.tif", rgb.transpose(2, 0, 1), **planar)
    options = {"reference": tmp_path / "clean", "threshold": 1, "tile": 32}
    (row,) = spbatch.process(tmp_path / "in", tmp_path / "out", "mf", **options).rows
    assert row.psnr == np.inf


def test_several_folders_are_scored_against_one_set_of_references(tmp_path):
    fill(tmp_path / "clean", ["a.png"], photograph)
    for name, density in (("light", 0.1), ("heavy", 0.6)):
        fill(tmp_path / name, ["a.png"], density=density)
    sources = [tmp_path / "light", tmp_path / "heavy"]
    heavy, light = spbatch.process(
        sources, tmp_path / "out", "mf", reference=tmp_path / "clean"
    ).rows
    assert (heavy.dataset, heavy.output, light.output) == ("heavy", "heavy/a.png", "light/a.png")
    assert heavy.psnr < light.psnr


def test_an_image_that_must_be_decoded_whole_is_refused_if_it_cannot_fit(tmp_path):
    save(tmp_path / "in/big.png", np.zeros((9000, 9000), np.uint8), level=1)
    fill(tmp_path / "in", ["small.png"])
    big, small = spbatch.process(tmp_path / "in", tmp_path / "out", "mf", memory_limit="400MB").rows
    assert small.status == "ok"
    assert "over the memory limit of 400 MB" in big.error


def test_an_image_whose_blocks_would_overfill_the_disk_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(LocalStorage, "free_bytes", lambda self, folder: 2000)
    fill(tmp_path / "in", ["a.tif"])
    (row,) = spbatch.process(tmp_path / "in", tmp_path / "out", "mf", tile=30).rows
    assert "needs 2.88 kB of disk space" in row.error


def test_a_read_only_parent_of_the_default_output_is_named(tmp_path, monkeypatch):
    fill(tmp_path / "in", ["a.png"])
    # Permissions would not stop a test that runs as root.
    monkeypatch.setattr(os, "access", lambda path, mode: str(path) != str(tmp_path))
    with pytest.raises(spbatch.UsageError, match=f"{tmp_path} is read-only.*with -o"):
        spbatch.process(tmp_path / "in", scheme="mf")


def test_a_bug_on_one_image_does_not_stop_the_others(tmp_path, monkeypatch):
    fill(tmp_path / "in", ["a.png"])
    save(tmp_path / "in/b.png", speckled((9, 9)))
    apply = SCHEMES["mf"].apply
    monkeypatch.setattr(
        SCHEMES["mf"],
        "apply",
        lambda self, tile: 1 / 0 if len(tile.pixels) == 9 else apply(self, tile),
    )
    rows = spbatch.process(tmp_path / "in", tmp_path / "out", "mf").rows
    assert [row.status for row in rows] == ["ok", "failed"]
    assert "ZeroDivisionError" in rows[1].error
