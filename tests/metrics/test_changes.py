import numpy as np

from spbatch.metrics.changes import count_changes


def test_brightened_and_darkened_pixels_are_counted_apart():
    before = np.uint8([[0, 255, 9], [9, 9, 9]])
    after = np.uint8([[255, 0, 10], [9, 9, 200]])
    assert count_changes(before.T, after.T) == (3, 1)


def test_nan_and_the_sign_of_zero_are_no_change():
    before = np.float32([[np.nan, np.nan, 1, 0.0, np.inf]])
    after = np.float32([[np.nan, 1, np.nan, -0.0, 1]])
    assert count_changes(before, after) == (0, 1)
