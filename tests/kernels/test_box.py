import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from spbatch.kernels.box import box_mean


@given(st.tuples(st.integers(1, 30), st.integers(1, 30)), st.sampled_from([1, 3, 5, 13]))
def test_the_mean_equals_scipys(shape, window):
    plane = np.random.default_rng(0).random(shape)
    expected = ndimage.uniform_filter(plane, window, mode="nearest")
    np.testing.assert_allclose(box_mean(plane, window, np.empty(shape)), expected, rtol=1e-12)
