"""`2mf` against loops over the median filters of OpenCV, SciPy and dask-image, on one thread."""

import math

import cv2
import dask.array
import dask_image.ndfilters
import numpy as np
from scipy import ndimage

import spbatch
from benchmarks.harness import best_seconds, photograph, print_table
from benchmarks.peers import opencv_2mf

CROP = np.s_[384:512, 384:512]  # SciPy and dask-image would take half a minute a megapixel


def numpy_2mf(image, median_filter):
    top = np.iinfo(image.dtype).max

    def keep(a, b, fraction):
        return np.where(np.maximum(a, b) - np.minimum(a, b) < math.ceil(top / fraction), a, b)

    def recursive_median(window):
        current = image
        for _ in range(25):
            current = keep(image, median_filter(current, window, mode="nearest"), 10)
        return current

    return keep(recursive_median(3), recursive_median(5), 5)


def scipy_2mf(image):
    return numpy_2mf(image, ndimage.median_filter)


def dask_image_2mf(image):
    lazy = numpy_2mf(dask.array.from_array(image), dask_image.ndfilters.median_filter)
    return lazy.compute(scheduler="synchronous")


def spbatch_2mf(image):
    return spbatch.denoise(image, scheme="2mf", data_range=np.iinfo(image.dtype).max)


def rates(image, *functions, rounds):
    """Megapixels a second. The functions take turns, so that a busy spell slows them alike."""
    for function in functions:
        np.testing.assert_array_equal(function(image), spbatch_2mf(image))
    seconds = [
        [best_seconds(lambda run=run: run(image), 2, warm_up=False) for run in functions]
        for _ in range(rounds)
    ]
    return image.size / 1e6 / np.min(seconds, axis=0)


def slow_rate(image, function):
    crop, results = image[CROP].copy(), []
    seconds = best_seconds(lambda: results.append(function(crop)), 1, warm_up=False)
    np.testing.assert_array_equal(results[0], spbatch_2mf(crop))
    return crop.size / 1e6 / seconds


def photographs():
    for dtype in "uint8", "uint16":
        for density in 0.1, 0.3, 0.6:
            image = spbatch.add_noise(photograph(dtype), density, seed=0)
            ours, opencv = rates(image, spbatch_2mf, opencv_2mf, rounds=20)
            slow = (f"{slow_rate(image, peer):.3f}" for peer in (scipy_2mf, dask_image_2mf))
            ratio = f"{ours / opencv:.1f}x"
            yield dtype, f"{density:.0%}", f"{ours:.0f}", f"{opencv:.0f}", ratio, *slow


def sizes():
    image = spbatch.add_noise(np.tile(photograph("uint16"), (3, 3)), 0.3, seed=0)
    for side, rounds in (64, 100), (2150, 4):
        ours, opencv = rates(image[:side, :side].copy(), spbatch_2mf, opencv_2mf, rounds=rounds)
        yield f"{side} x {side}", f"{ours:.0f}", f"{opencv:.0f}", f"{ours / opencv:.1f}x"


if __name__ == "__main__":
    cv2.setNumThreads(1)
    print("MP/s on 1024 x 1024 pixels; SciPy and dask-image on 128 x 128 of them.\n")
    header = ["type", "noise", "spbatch", "OpenCV", "ratio", "SciPy", "dask-image"]
    print_table(header, photographs())
    print_table(["uint16, 30 % noise", "spbatch", "OpenCV", "ratio"], sizes())
