import tracemalloc

import imagecodecs
import numpy as np
import pytest
import skimage.data

import spbatch
from spbatch.schemes.adaptive import Adaptive
from spbatch.schemes.adaptive.networks.architectures import REFINER
from spbatch.schemes.adaptive.repair import likeness, windows
from tests.schemes.adaptive.kinds import compressed
from tests.schemes.adaptive.scenes import clipped, colour_portrait, page, portrait
from tests.schemes.adaptive.support import denoised, psnr
from tests.support import corrupted, transform_plane

HIGH = Adaptive(effort="high")


@pytest.mark.parametrize(("model", "density"), [("fixed", 0.7), ("interval", 0.5), ("random", 0.3)])
def test_high_effort_restores_a_texture_better(model, density):
    clean = skimage.data.brick()[:160, :160]
    noisy = corrupted(clean, density, model)
    assert psnr(clean, denoised(noisy, effort="high")) > psnr(clean, denoised(noisy)) + 0.5


def test_it_restores_colour_better_and_only_where_the_noise_is():
    clean = colour_portrait()
    noisy = spbatch.add_noise(clean, 0.6, "fixed", 0, channel_axis=-1)
    result, others = denoised(noisy, effort="high"), (noisy > 0) & (noisy < 255)
    assert psnr(clean, result) > psnr(clean, denoised(noisy))
    np.testing.assert_array_equal(result[others], noisy[others])


@pytest.mark.parametrize("impulses", ["auto", "any"])
def test_it_does_no_more_to_clean_pictures(impulses):
    for clean in (portrait(), clipped(portrait()), page(True, 12)):
        high, normal = (denoised(clean, impulses=impulses, effort=e) for e in ("high", "normal"))
        np.testing.assert_array_equal(high, normal)


def test_faint_data_gains_too():
    clean = portrait() + np.uint16(1000)
    noisy = corrupted(clean, 0.5, data_range=(0, 65535))
    assert psnr(clean, denoised(noisy, effort="high")) > psnr(clean, denoised(noisy)) + 0.2


def test_smeared_specks_are_left_to_the_usual_repair():
    _, noisy = compressed(0.05)(portrait(), np.random.default_rng(0))
    np.testing.assert_array_equal(denoised(noisy, effort="high"), denoised(noisy))


def test_a_round_reads_no_further_than_is_declared():
    two_laplacians = 2
    assert likeness.REACH + two_laplacians + REFINER.reach <= windows.ROUND_REACH


@pytest.mark.parametrize("model", ["fixed", "random"])
def test_tiles_give_the_bits_of_the_whole(model):
    strip = np.hstack([skimage.data.camera()] * 2)[200:222, :901] / np.float32(255)
    strip[5:9, 400:550] = np.nan
    noisy = corrupted(strip.T.copy() if model == "random" else strip, 0.4, model)
    whole = transform_plane(HIGH, noisy)
    assert not np.array_equal(whole, transform_plane(Adaptive(), noisy), equal_nan=True)
    np.testing.assert_array_equal(transform_plane(HIGH, noisy, tile=452), whole)


@pytest.mark.parametrize("density", [0.008, 0.3])
def test_invalid_pixels_never_feed_their_neighbours(density):
    clean = portrait()[:120, :120]
    noisy, valid = corrupted(clean, density).astype("f4"), np.ones(clean.shape, bool)
    valid[30:50, 30:50] = valid[::7, ::5] = False
    first, second = (
        transform_plane(HIGH, np.where(valid, noisy, nodata), nodata=nodata)[valid]
        for nodata in (np.nan, 100.25)
    )
    assert psnr(clean[valid], first) > 30
    assert np.isfinite(first).all()
    np.testing.assert_array_equal(second, first)


@pytest.mark.parametrize("shape", [(1, 40), (2, 9), (7, 5), (60, 70)])
def test_a_flat_picture_of_any_shape_stays_flat(shape):
    noisy = corrupted(np.full(shape, 9000, "u2"), 0.3)
    np.testing.assert_array_equal(transform_plane(HIGH, noisy), transform_plane(Adaptive(), noisy))


def test_memory_stays_within_what_is_declared():
    noisy = spbatch.add_noise(skimage.data.astronaut()[:200], 0.3, "fixed", 0, channel_axis=-1)
    denoised(noisy[:64, :64], effort="high")
    tracemalloc.start()
    denoised(noisy, effort="high")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < HIGH.memory(noisy.size // 3, 1) - 2**24


def test_set12_passes_saltnet(data):
    images = [imagecodecs.imread(path) for path in sorted(data.glob("set12/*.png"))]
    noisy = (corrupted(clean, 0.706, seed=seed) for seed, clean in enumerate(images))
    scores = [psnr(a, denoised(b, effort="high")) for a, b in zip(images, noisy, strict=True)]
    assert np.mean(scores) >= 30.02
