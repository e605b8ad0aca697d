import os
import subprocess
import sys
from pathlib import Path

CHECK = """
import numpy as np
from spbatch.kernels.simd import VECTOR_BYTES
from spbatch.schemes.median import recursive_median
from tests.schemes import median_oracle as oracle

assert VECTOR_BYTES == 16
image = np.random.default_rng(0).integers(0, 256, (75, 45), np.uint8)
for window, valid in (3, None), (5, None), (5, image != 9):
    result = recursive_median(image, valid, window, 0.1, 3, (0, 255))
    assert (result == oracle.mf(image, window, 0.1, 3, valid=valid)).all()
"""


def test_vector_code_is_right_on_the_plainest_cpu():
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", CHECK], env=environment, cwd=root, check=True)
