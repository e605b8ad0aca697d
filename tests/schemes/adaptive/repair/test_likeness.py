import numba
import numpy as np
import pytest

from spbatch.kernels.adaptive import matching
from spbatch.kernels.adaptive.matching import HALF, PATCH, PLACES, SEARCH, SIDE, compare
from spbatch.schemes.adaptive.repair import likeness


def test_distances_are_weighted_sums_of_squares():
    guide, says = np.random.default_rng(0).random((2, 48, 50), "f4")
    y, x, found = 20, 17, np.empty(PLACES, "f4")
    numba.njit(lambda a, b, sums: compare(a, b, y * 50 + x, 50, sums))(guide, says, found)
    halves = np.lib.stride_tricks.sliding_window_view(guide, (PATCH, HALF))
    others = halves[y - SEARCH : y + SEARCH, x - SEARCH : x + SEARCH]
    expected = ((others - halves[y, x]) ** 2 * says[y : y + PATCH, x : x + HALF]).sum(axis=(2, 3))
    np.testing.assert_allclose(found, expected.ravel(), rtol=1e-5)


@pytest.mark.parametrize("spread", [0, 1e-30, 1, 1e30])
def test_the_likest_other_patches_are_chosen(spread):
    distances = spread * np.random.default_rng(0).random(PLACES, "f4")
    distances[own := SEARCH * SIDE + SEARCH] = 0
    chosen = np.empty(PLACES, np.int64)
    chosen = chosen[: matching.choose(distances, np.empty(PLACES, np.int32), chosen)]
    assert own not in chosen
    assert 72 <= len(chosen) <= matching.MOST_MATCHES
    assert distances[chosen].max() <= 1.001 * np.delete(distances, [own, *chosen]).min()


def stripes(shape, channels=1):
    y, x = np.indices(shape)
    waves = [0.5 + 0.3 * np.sin(1.9 * x + 0.7 * y + turn) for turn in range(channels)]
    return np.array(waves, "f4")


@pytest.mark.parametrize("channels", [1, 3])
def test_a_texture_is_predicted_far_better_than_it_was_estimated(channels):
    truth, rng = stripes((64, 64), channels), np.random.default_rng(0)
    known = rng.random(truth.shape) < 0.5
    picture = np.where(known, truth, truth + rng.normal(0, 0.1, truth.shape)).astype("f4")
    predictions, _ = likeness.predicted(picture, known)
    assert np.std((predictions - truth)[:, 12:-12, 12:-12]) < 0.025


def test_a_known_sample_is_predicted_from_the_others():
    picture = stripes((64, 64))
    truth, picture[0, 30, 31] = picture[0, 30, 31], 2
    predictions, misses = likeness.predicted(picture, np.ones(picture.shape, bool))
    assert predictions[0, 30, 31] == pytest.approx(truth, abs=0.15)
    assert misses[30, 31] > 5 * misses[12, 12]


def test_a_pixel_has_the_same_bits_wherever_it_lies_if_its_reach_is_given():
    rng, reach = np.random.default_rng(0), likeness.REACH
    picture, known = rng.random((1, 84, 88), "f4"), rng.random((1, 84, 88)) < 0.4
    part, inside = np.s_[..., 4:-8, 12:-4], np.s_[..., reach:-reach, reach:-reach]
    wholes, parts = (
        likeness.predicted(picture, known),
        likeness.predicted(picture[part], known[part]),
    )
    for whole, own in zip(wholes, parts, strict=True):
        np.testing.assert_array_equal(own[inside], whole[part][inside])
