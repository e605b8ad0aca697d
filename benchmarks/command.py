"""The whole `spbatch process` command against a two-thread OpenCV script, and `--help`."""

from __future__ import annotations

import shutil
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
import tifffile

import spbatch
from benchmarks.harness import photograph, print_table
from benchmarks.processes import SPBATCH, cost_of

FILES = 300
REPEATS = 5

SCRIPT = """
import os, sys
from concurrent.futures import ThreadPoolExecutor
import cv2
from benchmarks.peers import opencv_2mf

cv2.setNumThreads(1)
source, output = sys.argv[1:]
os.makedirs(output)

def clean(name):
    image = cv2.imread(f"{source}/{name}", cv2.IMREAD_UNCHANGED)
    cv2.imwrite(f"{output}/{name}", opencv_2mf(image), [cv2.IMWRITE_TIFF_COMPRESSION, 1])

with ThreadPoolExecutor(2) as pool:
    list(pool.map(clean, os.listdir(source)))
"""


def compare(folder: Path, dtype: str) -> list[str]:
    images, ours, theirs = (folder / f"{name}-{dtype}" for name in ("in", "ours", "theirs"))
    images.mkdir()
    clean = photograph(dtype)
    for seed in range(FILES):
        tifffile.imwrite(images / f"{seed}.tif", spbatch.add_noise(clean, 0.3, seed=seed))

    commands = {
        ours: [SPBATCH, "process", images, "-o", ours, "--scheme", "2mf", "--workers", 2],
        theirs: [sys.executable, "-c", SCRIPT, images, theirs],
    }
    cost_of(*commands[ours])  # Compiles the kernels, if they are not cached yet.
    timings: dict[Path, list[float]] = {ours: [], theirs: []}
    for _ in range(REPEATS):
        for output, command in commands.items():
            shutil.rmtree(output, ignore_errors=True)
            timings[output].append(cost_of(*command).seconds)
    for path in images.iterdir():
        assert np.array_equal(
            tifffile.imread(ours / path.name), tifffile.imread(theirs / path.name)
        )
    us, them = statistics.median(timings[ours]), statistics.median(timings[theirs])
    return [dtype, f"{us:.2f} s", f"{them:.2f} s", f"{them / us:.1f}x"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = (compare(Path(folder), dtype) for dtype in sys.argv[1:] or ("uint8", "uint16"))
        print_table([f"{FILES} TIFFs", "spbatch", "OpenCV script", "ratio"], rows)
    seconds = statistics.median(cost_of(SPBATCH, "--help").seconds for _ in range(REPEATS))
    print(f"spbatch --help: {seconds:.2f} s")


if __name__ == "__main__":
    main()
