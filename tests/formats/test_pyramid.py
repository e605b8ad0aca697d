import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spbatch.formats.pyramid import Reduced
from spbatch.formats.views import loaded
from tests.formats.support import speckle


@given(
    shape=st.tuples(st.integers(10, 40), st.integers(10, 40)),
    factor=st.sampled_from([2, 4]),
    dtype=st.sampled_from(["u1", "i2", "u4", "f4"]),
)
def test_a_level_is_the_mean_of_each_block(shape, factor, dtype):
    pixels = speckle(shape, dtype)
    rows, columns = (range(0, length, factor) for length in shape)
    means = [[pixels[y:, x:][:factor, :factor].mean(dtype=float) for x in columns] for y in rows]
    level = loaded(Reduced(pixels, (len(rows), len(columns)), None))
    assert level.dtype == dtype
    np.testing.assert_allclose(level, means, rtol=0, atol=1e-4 if dtype == "f4" else 0.5001)


@pytest.mark.parametrize("dtype", ["u1", "u8", "i8", "?"])
@pytest.mark.parametrize("shape", [(7, 12), (33, 49), (100, 1)])
def test_any_ratio_keeps_a_flat_image_flat(dtype, shape, small_blocks):
    pixels = np.full((100, 99), 100, dtype)
    np.testing.assert_array_equal(loaded(Reduced(pixels, shape, None)), pixels[0, 0])


def test_nan_and_nodata_enter_no_mean():
    pixels = np.array([[np.nan, 2, -9, -9, np.nan, np.nan], [-9, 4, -9, -9, np.nan, np.nan]])
    np.testing.assert_array_equal(loaded(Reduced(pixels, (1, 3), -9)), [[3, -9, np.nan]])
