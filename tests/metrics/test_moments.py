import json
import statistics

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from spbatch.metrics.moments import Moments

DTYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]


@pytest.mark.parametrize("dtype", DTYPES)
@given(st.data())
def test_deviation_is_the_exact_one_rounded_however_the_image_is_cut(dtype, data):
    image = data.draw(arrays(dtype, array_shapes(min_dims=2, max_dims=2)))
    cut = data.draw(st.integers(0, image.shape[1]))
    finite = image[np.isfinite(image)].tolist()
    whole = Moments.of(image, None)
    parts = Moments.total(Moments.of(part, None) for part in (image[:, cut:], image[:, :cut]))
    assert whole.pixels == parts.pixels == len(finite)
    assert whole.deviation == parts.deviation
    assert whole.deviation == pytest.approx(statistics.pstdev(finite or [0]), rel=3e-16, abs=5e-324)


@pytest.mark.parametrize(("dtype", "offset"), [("u2", 65000), ("f8", 1e15), ("i8", -(2**62))])
def test_an_offset_does_not_change_the_deviation(dtype, offset):
    grain = np.random.default_rng(0).integers(0, 9, (300, 700)).astype(dtype)
    assert Moments.of(grain + offset, None).deviation == pytest.approx(grain.std(), rel=1e-12)


@pytest.mark.parametrize("dtype", ["u1", "i4", "f4"])
def test_invalid_pixels_are_left_out(dtype):
    image = np.random.default_rng(1).integers(0, 200, (300, 600)).astype(dtype)
    valid = image > 50
    assert Moments.of(image, valid).deviation == pytest.approx(image[valid].std(dtype=float))
    assert Moments.of(image, image > 255).deviation == 0


def test_moments_survive_json_at_the_extremes_of_float64():
    moments = Moments.of(np.array([[5e-324, -1.7e308, 1.7e308]]), None)
    assert Moments(*json.loads(json.dumps(moments))) == moments
