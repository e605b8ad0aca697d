"""The paper's schemes as a user would script them on OpenCV, tuned as far as we could."""

import math

import cv2
import numpy as np


def opencv_2mf(image):
    """`2mf` with its defaults, for a uint8 or uint16 plane that fills its type's range."""
    top = np.iinfo(image.dtype).max
    scratch = np.empty_like(image)

    def keep(a, b, limit):
        """Put `a` into `b` where they are close."""
        cv2.absdiff(a, b, scratch)
        cv2.threshold(scratch, limit - 1, top, cv2.THRESH_BINARY_INV, scratch)
        # As bytes, since OpenCV's masked copy is three times slower for 16 bits.
        cv2.copyTo(a.view(np.uint8), scratch.view(np.uint8), b.view(np.uint8))

    def recursive_median(window):
        # No early exit: on noisy megapixel photographs, some pixel changes in all 25 passes.
        current, buffers = image, (np.empty_like(image), np.empty_like(image))
        for number in range(25):
            current = cv2.medianBlur(current, window, buffers[number % 2])
            keep(image, current, math.ceil(top / 10))
        return current

    small, large = recursive_median(3), recursive_median(5)
    keep(small, large, math.ceil(top / 5))
    return large
