import tracemalloc

import imagecodecs
import numpy as np
import pytest
import skimage.data
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy import ndimage
from skimage.metrics import structural_similarity

import spbatch
from spbatch.schemes.adaptive import Adaptive
from spbatch.schemes.adaptive.repair import windows
from tests.schemes.adaptive.scenes import clipped, colour_portrait, page, portrait
from tests.schemes.adaptive.support import denoised, median_psnr, psnr
from tests.support import corrupted, transform_plane


def restored(plane, **how):
    return transform_plane(Adaptive(), plane, **how)


@pytest.mark.parametrize("model", ["fixed", "interval"])
@pytest.mark.parametrize(("density", "gain"), [(0.005, 14), (0.1, 6), (0.5, 4), (0.95, 5)])
@pytest.mark.parametrize("prepare", [np.asarray, clipped])
def test_a_photograph_comes_out_far_better_than_from_a_median(prepare, density, gain, model):
    clean = prepare(portrait())
    noisy = corrupted(clean, density, model)
    assert psnr(clean, restored(noisy)) > median_psnr(clean, noisy) + gain


@pytest.mark.parametrize(("model", "band"), [("fixed", 0), ("interval", 26)])
def test_only_values_that_the_noise_takes_are_replaced(model, band):
    noisy = corrupted(portrait(), 0.4, model)
    others = (noisy > band) & (noisy < 255 - band)
    np.testing.assert_array_equal(restored(noisy)[others], noisy[others])


def test_salt_is_removed_and_true_black_is_left():
    clean = clipped(portrait())
    noisy = np.where(np.random.default_rng(0).random(clean.shape) < 0.1, np.uint8(255), clean)
    result = restored(noisy)
    assert psnr(clean, result) > 30
    np.testing.assert_array_equal(result[noisy < 255], noisy[noisy < 255])


@pytest.mark.parametrize("name", ["camera", "astronaut", "coffee", "grass", "page", "rocket"])
@pytest.mark.parametrize("prepare", [np.asarray, clipped])
def test_clean_photographs_stay_as_they_are(name, prepare):
    clean = prepare(np.atleast_3d(getattr(skimage.data, name)())[..., 0])
    np.testing.assert_array_equal(restored(clean), clean)


@pytest.mark.parametrize("crisp", [False, True])
@pytest.mark.parametrize("size", [9, 12, 30])
def test_clean_pages_stay_as_they_are(crisp, size):
    for clean in (page(crisp, size), 255 - page(crisp, size)):
        np.testing.assert_array_equal(restored(clean), clean)


@pytest.mark.parametrize("model", ["fixed", "interval"])
@pytest.mark.parametrize("crisp", [False, True])
def test_a_noisy_page_loses_its_specks_and_keeps_its_text(crisp, model):
    clean = page(crisp, 16)
    result = restored(corrupted(clean, 0.1, model))
    paper = ndimage.minimum_filter(clean, 5) == 255
    assert np.mean(result[paper] < 200) < 0.002
    assert np.mean(result[clean < 64] < 128) > 0.9


@pytest.mark.parametrize(("density", "kept"), [(0.05, 0.97), (0.3, 0.9), (0.5, 0.85)])
def test_thin_lines_and_saturated_areas_survive_under_noise(density, kept):
    clean = portrait() // 2 + 64
    clean[40], clean[:, 150], clean[100:140, 20:60], clean[100:140, 80:120] = 0, 255, 0, 255
    right = np.abs(restored(corrupted(clean, density)).astype(int) - clean) < 30
    for part in (np.s_[40], np.s_[:, 150], np.s_[100:140, 20:60], np.s_[100:140, 80:120]):
        assert right[part].mean() > kept


@pytest.mark.parametrize(
    ("model", "density"), [("fixed", 0.9), ("interval", 0.3), ("fixed", 0.002)]
)
def test_tiles_and_blocks_give_the_bits_of_the_whole(model, density, monkeypatch):
    strip = np.hstack([portrait(), clipped(portrait())])[70:107, :381] / np.float32(255)
    strip[5:9, 100:250], strip[20] = np.nan, 0
    for plane in (strip, strip.T):
        noisy = corrupted(np.ascontiguousarray(plane), density, model)
        whole = restored(noisy)
        assert not np.array_equal(whole, noisy, equal_nan=True)
        np.testing.assert_array_equal(restored(noisy, tile=50), whole)
        with monkeypatch.context() as patch:
            patch.setattr(windows, "BLOCK", 70)
            np.testing.assert_array_equal(restored(noisy), whole)


@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [
        ("u2", 0, 4095),
        (">u2", 0, 65535),
        ("u8", 0, 2**64 - 1),
        ("i2", -1000, 3000),
        ("i8", -(2**63), 2**63 - 1),
        ("f2", 0, 1),
        ("f4", -3e38, 3e38),
        ("f8", -1e-30, 3e-30),
        ("f8", 1e9, 1e9 + 1),
    ],
)
@pytest.mark.parametrize("model", ["fixed", "interval"])
def test_any_type_and_range_is_restored_as_bytes_are(dtype, low, high, model):
    clean = portrait()[:96, :96]
    noisy = corrupted(clean, 0.4, model)
    plane = (np.minimum(noisy, 254) * ((high - low) / 255) + low).astype(dtype)
    plane[noisy == 255] = high
    result = restored(plane)
    assert result.dtype == plane.dtype
    as_bytes = (result.astype(float) - low) / (high - low) * 255
    assert psnr(clean, as_bytes) == pytest.approx(psnr(clean, restored(noisy)), abs=0.1)


@pytest.mark.parametrize(("dtype", "pepper", "salt"), [("u2", 0, 65535), ("f4", -1e9, 1e9)])
def test_faint_data_between_distant_impulses_keeps_its_detail(dtype, pepper, salt):
    clean = portrait()
    noisy = corrupted(clean // 2 + 64, 0.2)
    plane = np.select([noisy == 0, noisy == 255], [pepper, salt], clean + 100.0).astype(dtype)
    assert psnr(clean, restored(plane) - 100.0) > 31


def test_a_two_level_image_is_cleaned():
    clean = np.kron(np.indices((6, 6)).sum(axis=0) % 2, np.ones((20, 20))).astype(bool)
    noisy = clean ^ (np.random.default_rng(0).random(clean.shape) < 0.05)
    assert np.mean(restored(noisy) != clean) < 0.004
    np.testing.assert_array_equal(restored(clean), clean)


@pytest.mark.parametrize("density", [0.01, 0.5])
def test_a_flat_picture_comes_back_exactly(density):
    flat = np.full((60, 70), 90, "u1")
    np.testing.assert_array_equal(restored(corrupted(flat, density)), flat)


@pytest.mark.parametrize("side", [5, 16, 64])
def test_a_lone_impulse_in_a_small_picture_is_removed(side):
    clean = np.add.outer(np.arange(side), np.arange(side)).astype("u1") + 60
    noisy = clean.copy()
    noisy[2, 2] = 255
    np.testing.assert_allclose(restored(noisy), clean, atol=1)


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4", "f8"])
@settings(max_examples=25)
@given(data=st.data())
def test_any_small_plane_gives_finite_pixels_of_its_type(dtype, data):
    plane = data.draw(arrays.arrays(dtype, arrays.array_shapes(min_dims=2, max_dims=2, max_side=9)))
    result = restored(plane)
    assert (result.shape, result.dtype) == (plane.shape, plane.dtype)
    np.testing.assert_array_equal(np.isfinite(result), ~np.isnan(plane))


def test_infinities_are_rebuilt_even_without_other_noise():
    clean = portrait() / np.float32(255)
    plane = clean.copy()
    plane[20, 30], plane[10:12, 150:152] = np.inf, -np.inf
    result = restored(plane)
    np.testing.assert_allclose(result, clean, atol=0.04)
    np.testing.assert_array_equal(result[np.isfinite(plane)], clean[np.isfinite(plane)])


def test_invalid_pixels_never_feed_their_neighbours():
    noisy = corrupted(portrait()[:96, :96], 0.3).astype("f4")
    invalid = np.random.default_rng(0).random(noisy.shape) < 0.05
    invalid[30:60, 30:60] = True
    first, *others = (
        restored(np.where(invalid, nodata, noisy), nodata=nodata)[~invalid]
        for nodata in (np.nan, -9999, 100.25)
    )
    assert psnr(portrait()[:96, :96][~invalid], first) > 30
    for other in others:
        np.testing.assert_array_equal(other, first)


def apart(picture):
    return np.dstack([restored(plane) for plane in picture.transpose(2, 0, 1)])


@pytest.mark.parametrize("model", ["fixed", "interval"])
@pytest.mark.parametrize(("density", "gain"), [(0.1, 3), (0.5, 2), (0.8, 0.5)])
def test_the_channels_of_a_photograph_tell_of_each_other(density, gain, model):
    clean = colour_portrait()
    noisy = spbatch.add_noise(clean, density, model, 0, channel_axis=-1)
    assert psnr(clean, denoised(noisy)) > psnr(clean, apart(noisy)) + gain


def test_unrelated_channels_are_restored_one_by_one():
    clean = np.dstack(
        [portrait(), skimage.data.coins()[:192, :192], skimage.data.brick()[:192, :192]]
    )
    noisy = spbatch.add_noise(clean, 0.3, seed=0, channel_axis=-1)
    np.testing.assert_array_equal(denoised(noisy), apart(noisy))


@pytest.mark.parametrize("model", ["fixed", "random"])
@pytest.mark.parametrize("third", ["another scene", "empty", "flat", "in the second too"])
def test_two_channels_that_are_alike_do_not_leak_into_a_third(third, model):
    clean, other = colour_portrait().copy(), skimage.data.brick()[:160, :160]
    clean[..., 2] = {"empty": 0, "flat": 90}.get(third, other)
    if third == "in the second too":
        clean[..., 1] = 0.6 * clean[..., 0] + 0.4 * other
    noisy = spbatch.add_noise(clean, 0.2, model, 0, channel_axis=-1)
    np.testing.assert_array_equal(denoised(noisy), apart(noisy))


@pytest.mark.parametrize(("model", "density"), [("fixed", 0.1), ("fixed", 0.5), ("random", 0.2)])
@pytest.mark.parametrize("bleeding", [0.1, 0.15])
def test_stains_that_bleed_into_each_other_are_restored_one_by_one(bleeding, model, density):
    scenes = (skimage.data.camera()[100:], skimage.data.coins(), skimage.data.cell()[280:, 350:])
    stains = np.stack([scene[:200, :200] for scene in scenes], axis=-1)
    mixing = (np.eye(3) + bleeding * (1 - np.eye(3))) / (1 + 2 * bleeding)
    clean = np.round(stains @ mixing).astype(np.uint8)
    noisy = spbatch.add_noise(clean, density, model, 0, channel_axis=-1)
    np.testing.assert_array_equal(denoised(noisy), apart(noisy))


def test_channels_that_are_struck_together_are_restored_one_by_one():
    fate = np.random.default_rng(0).random((160, 160, 1))
    noisy = np.select([fate < 0.1, fate < 0.2], np.uint8([0, 255]), colour_portrait())
    np.testing.assert_array_equal(denoised(noisy), apart(noisy))


@pytest.mark.parametrize("model", ["fixed", "random"])
def test_memory_for_colour_stays_within_what_is_declared(model):
    noisy = spbatch.add_noise(skimage.data.astronaut()[:300], 0.3, model, 0, channel_axis=-1)
    denoised(noisy[:64, :64])
    tracemalloc.start()
    denoised(noisy)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < Adaptive().memory(noisy.size // 3, 1)


@pytest.mark.parametrize("shape", [(1, 1), (3, 3000), (3000, 3), (200, 300), (700, 900)])
def test_memory_stays_within_what_is_declared(shape):
    plane = np.random.default_rng(0).choice([0.2, 0.3, np.inf], shape)
    plane[0, 0] = np.inf
    restored(plane[:8, :8])
    tracemalloc.start()
    restored(plane)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak - plane.nbytes < Adaptive().memory(plane.size, plane.itemsize)


@pytest.mark.parametrize(
    ("model", "density", "target"),
    [
        ("fixed", 0.1, 40.3),
        ("fixed", 0.5, 31.2),
        ("fixed", 0.9, 24.2),
        ("interval", 0.1, 38.0),
        ("interval", 0.5, 30.0),
        ("interval", 0.9, 23.2),
    ],
)
def test_set12_reaches_its_mean_psnr(data, model, density, target):
    images = [imagecodecs.imread(path) for path in sorted(data.glob("set12/*.png"))]
    scores = [psnr(x, restored(corrupted(x, density, model, i))) for i, x in enumerate(images)]
    assert len(scores) == 12
    assert np.mean(scores) >= target


def test_lena_at_61_percent_passes_every_method_of_the_paper(lena):
    assert structural_similarity(lena, restored(corrupted(lena, 0.61))) >= 0.935


def test_real_low_count_channels_stay_as_they_are(data):
    for channel in tifffile.imread(data / "detector" / "imc_E34.tiff"):
        np.testing.assert_array_equal(restored(channel), channel)
