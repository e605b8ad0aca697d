import numpy as np
import pytest
from scipy import ndimage

from spbatch.kernels.adaptive.inpainting import blur, laplacian, relax_together
from spbatch.schemes.adaptive.repair.fill import JOINT_REACH, REACH, first_fill, joint_fill


@pytest.mark.parametrize("shape", [(1, 1), (3, 40), (37, 5)])
@pytest.mark.parametrize("steps", [(1, 1), (4, 4), (0, 8), (2, 0)])
def test_blur_and_laplacian_equal_scipys(shape, steps):
    expected = plane = np.random.default_rng(0).random(shape, "f4")
    for axis, step in enumerate(steps):
        taps = np.bincount([0, step, step, 2 * step]) / 4
        expected = ndimage.correlate1d(expected, taps, axis, mode="nearest")
    np.testing.assert_allclose(blur(plane, *steps), expected, atol=1e-6)

    result = np.empty_like(plane)
    laplacian(plane, result)
    np.testing.assert_allclose(result, -ndimage.laplace(plane, mode="nearest"), atol=1e-6)


def test_the_fill_keeps_trusted_pixels_and_follows_a_smooth_surface_between_them():
    y, x = np.mgrid[:64, :64]
    surface = (0.5 + 0.3 * np.sin(x / 6) * np.cos(y / 8)).astype("f4")
    trusted = np.random.default_rng(0).random(surface.shape) < 0.5
    trust = trusted.astype("f4")
    filled = first_fill(np.where(trusted, surface, 1), trust, trust).plane
    np.testing.assert_array_equal(filled[trusted], surface[trusted])
    assert np.abs(filled - surface)[4:-4, 4:-4].mean() < 0.002


def test_a_pixel_acts_no_further_than_the_declared_reach():
    rng = np.random.default_rng(0)
    values, trust = rng.random((2, 8, 100), "f4")
    values[4, 0] = np.nan
    reached = np.isnan(first_fill(values, trust, trust)).any(axis=(0, 1))
    assert np.flatnonzero(reached).max() == REACH


def test_a_pixel_acts_on_other_channels_no_further_than_the_joint_reach():
    values, trust = np.random.default_rng(0).random((2, 3, 8, 100), "f4")
    values[0, 4, 0] = np.nan
    reached = np.isnan(joint_fill(values, trust, trust)[2]).any(axis=(0, 1))
    assert np.flatnonzero(reached).max() == JOINT_REACH


def test_channels_relax_to_the_likeliest_picture_under_their_shared_detail():
    rng, side, tension, freedom = np.random.default_rng(0), 7, 0.3, 0.1
    values = rng.random((3, side, side), "f4")
    trusted = rng.random(values.shape) < 0.5
    pixels = np.eye(side**2).reshape(-1, side, side)
    slope = np.array([-ndimage.laplace(pixel, mode="nearest").ravel() for pixel in pixels])
    between_channels = np.linalg.inv(np.ones((3, 3)) + freedom * np.eye(3))
    energy = np.kron(between_channels, slope @ slope + tension * slope)
    free = ~trusted.ravel()
    expected = np.linalg.solve(energy[free][:, free], -energy[free][:, ~free] @ values[trusted])

    rates = np.full(3000, 1 / 67, "f4")
    relax_together(values, trusted.astype("f4"), np.float32(tension), rates, np.float32(freedom))
    np.testing.assert_allclose(values[~trusted], expected, atol=1e-3)
