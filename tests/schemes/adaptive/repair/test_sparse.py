"""Light noise is repaired at its suspects alone, and the detector is asked only where needed."""

import numpy as np
import pytest
import skimage.data
from scipy import ndimage

import spbatch
from spbatch.kernels.adaptive.inpainting import AT_END, MISSING
from spbatch.schemes.adaptive import Adaptive
from spbatch.schemes.adaptive.finding import decision
from spbatch.schemes.adaptive.networks.runtime import Network
from spbatch.schemes.adaptive.repair import detection
from spbatch.schemes.adaptive.repair.sparse import Suspects
from tests.schemes.adaptive.scenes import clipped, portrait
from tests.schemes.adaptive.support import denoised, psnr
from tests.support import corrupted, transform_plane


@pytest.fixture
def convolved(monkeypatch):
    """How many pixels each run of a network over a plane has covered."""
    areas, run = [], Network.run

    def noting(network, shape, inputs):
        areas.append(shape[0] * shape[1])
        return run(network, shape, inputs)

    monkeypatch.setattr(Network, "run", noting)
    return areas


def test_the_draft_has_a_median_for_each_lone_suspect():
    rng = np.random.default_rng(0)
    picture = rng.random((1, 30, 40), "f4")
    roles = rng.choice(np.int8([0, 0, AT_END, AT_END, -AT_END, MISSING]), picture.shape)
    suspects, ring = Suspects.of(picture, roles), np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]])
    is_lone = np.zeros(picture.shape[1:], bool)
    for end in (AT_END, -AT_END):
        alike = ndimage.correlate((roles[0] == end).astype(int), ring, mode="constant")
        is_lone |= (roles[0] == end) & (alike <= 4)
    np.testing.assert_array_equal(suspects.places[:, 1:] - 4, np.argwhere(is_lone))

    known = np.where(roles[0] == MISSING, np.nan, picture[0])
    medians = ndimage.generic_filter(known, np.nanmedian, None, ring, None, "constant", np.nan)
    np.testing.assert_allclose(suspects.draft[*suspects.places.T], medians[is_lone], rtol=1e-6)


@pytest.mark.parametrize("name", ["camera", "coins", "chelsea"])
def test_light_noise_needs_no_convolution_and_loses_little(name, convolved, monkeypatch):
    clean = getattr(skimage.data, name)()
    noisy = spbatch.add_noise(
        clean, 0.005, "fixed", 0, channel_axis=-1 if clean.ndim == 3 else None
    )
    result = denoised(noisy)
    assert not convolved
    monkeypatch.setattr(decision, "_SPARSE", 0)
    assert psnr(clean, result) > psnr(clean, denoised(noisy)) - 0.5
    assert convolved


def test_clipped_areas_and_lines_outlast_light_noise(convolved):
    clean = skimage.data.camera()[:300, :300] // 2 + 64
    clean[40], clean[100:140, 20:60], clean[200:203, 80:200] = 0, 255, 0
    result = denoised(corrupted(clean, 0.005))
    assert not convolved
    for part in (np.s_[40], np.s_[100:140, 20:60], np.s_[200:203, 80:200]):
        assert np.mean(np.abs(result[part].astype(int) - clean[part]) < 30) > 0.98


@pytest.mark.parametrize("density", [0.006, 0.3])
def test_tiles_give_the_bits_of_the_whole_where_only_parts_are_looked_at(density, convolved):
    clean = np.tile(portrait() // 2 + 64, (2, 3))[:301, :499]
    clean[200:260, 250:330], clean[:, 0] = clipped(portrait())[60:120, 60:140], 0
    noisy = corrupted(clean, density)
    whole = transform_plane(Adaptive(), noisy)
    assert sum(convolved) < 1.7 * clean.size
    assert psnr(clean, whole) > 33
    np.testing.assert_array_equal(transform_plane(Adaptive(), noisy, tile=130), whole)


@pytest.mark.parametrize("prepare", [np.asarray, clipped])
def test_sparing_the_detector_costs_no_quality(prepare, monkeypatch):
    clean = prepare(skimage.data.coins())
    noisy = corrupted(clean, 0.5)
    spared = psnr(clean, denoised(noisy))
    monkeypatch.setattr(detection, "_HIDES_CLIPPING", 0)
    assert spared > psnr(clean, denoised(noisy)) - 0.05
