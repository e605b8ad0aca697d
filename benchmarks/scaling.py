"""The engine at both ends of the size range: `python -m benchmarks.scaling [PART...]`.

The parts are `huge`, `many`, `rerun` and `cluster`. Some need 10 GB of temporary space.
"""

from __future__ import annotations

import contextlib
import io
import os
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import tifffile

import spbatch
from benchmarks.harness import best_seconds, photograph, print_table
from benchmarks.processes import SPBATCH, cost_of
from tests.cluster import Cluster

SIDE = 40_000
DENSITY = 0.3


def huge(folder: Path) -> None:
    pattern = spbatch.add_noise(np.tile(photograph("uint16"), (2, 2)), DENSITY, seed=0)
    band = np.tile(pattern, (1, -(-SIDE // len(pattern))))[:, :SIDE].copy()
    strips = (band[top % len(band) :][:16].tobytes() for top in range(0, SIDE, 16))
    source = folder / "huge.tif"
    tifffile.imwrite(source, strips, shape=(SIDE, SIDE), dtype="uint16", rowsperstrip=16)

    def filter_as_many_pixels() -> None:
        with ThreadPoolExecutor(2) as threads:
            for _ in range(round(SIDE**2 / pattern.size)):
                threads.submit(lambda: spbatch.denoise(pattern, "2mf").shape)

    def copy() -> float:
        seconds = cost_of("dd", f"if={source}", f"of={folder}/copy", "bs=8M").seconds
        os.remove(folder / "copy")
        return seconds

    def rows() -> Iterator[list[str]]:
        for _ in range(3):
            copying, filtering = copy(), best_seconds(filter_as_many_pixels, 1, warm_up=False)
            flags = ["--scheme", "2mf", "--workers", 2, "--memory-limit", "1GB"]
            with watching_disk(folder) as used:
                cost = cost_of(SPBATCH, "process", source, "-o", folder / "out", *flags)
            corner = tifffile.memmap(folder / "out/huge.tif", mode="r")[:2000, :3000]
            assert np.array_equal(corner, spbatch.denoise(band[:, :3100], "2mf")[:2000, :3000])
            del corner
            shutil.rmtree(folder / "out")
            ratio, files = cost.seconds / (copying + filtering), max(used) / source.stat().st_size
            figures = copying, filtering, cost.seconds, ratio, files, cost.megabytes
            yield [f"{figure:.3g}" for figure in figures]

    spbatch.denoise(pattern, "2mf")
    header = "dd, s", "filter, s", "spbatch, s", "ratio (target 1.2)", "copies on disk", "peak MB"
    print_table(header, rows())


@contextlib.contextmanager
def watching_disk(folder: Path) -> Iterator[list[int]]:
    """Readings of the bytes that have been taken on the folder's disk."""
    before, used, ended = shutil.disk_usage(folder).used, [], threading.Event()

    def watch() -> None:
        while not ended.wait(0.05):
            used.append(shutil.disk_usage(folder).used - before)

    with ThreadPoolExecutor(1) as thread:
        thread.submit(watch)
        try:
            yield used
        finally:
            ended.set()


def write_files(folder: Path, count: int, side: int) -> None:
    contents = []
    for seed in range(50):
        noisy = spbatch.add_noise(photograph()[-side:, :side], DENSITY, seed=seed)
        tifffile.imwrite(buffer := io.BytesIO(), noisy)
        contents.append(buffer.getvalue())
    for number in range(count):
        path = folder / f"{number // 1000}/{number}.tif"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(contents[number % len(contents)])


def many(folder: Path, count: int = 100_000) -> None:
    write_files(folder / "in", count, 128)

    def seconds(workers: int) -> float:
        flags = "-o", folder / f"out-{workers}", "--scheme", "2mf", "--workers", workers
        return cost_of(SPBATCH, "process", folder / "in", *flags).seconds

    one, two = seconds(1), seconds(2)
    header = "128 x 128 TIFFs", "one worker, s", "two, s", "ratio (target 1.7)"
    print_table(header, [(f"{count:,}", f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}")])


def rerun(folder: Path, counts: Sequence[int] = (100_000, 1_000_000)) -> None:
    def row(count: int) -> list[str]:
        write_files(folder / str(count), count, 8)
        command = SPBATCH, "process", folder / str(count), "--scheme", "mf"
        records = folder / f"{count}-denoised/.spbatch/receipts"
        cost_of(*command)
        written, first, second = len(os.listdir(records)), cost_of(*command), cost_of(*command)
        return [
            f"{count:,}",
            f"{written:,}, then {len(os.listdir(records))}",
            *(f"{cost.seconds:.1f} s, {cost.megabytes:,.0f} MB" for cost in (first, second)),
        ]

    print_table(["files", "records of receipts", "first rerun", "second rerun"], map(row, counts))


def cluster(folder: Path) -> None:
    loads = {"2mf": 1500, "adaptive": 24, "mfs-ae": 6}
    for scheme, count in loads.items():
        write_files(folder / scheme, count, 1024)
    seconds = {}
    with Cluster() as started, started.client() as client:
        for workers in (1, 2):
            started.add_worker()
            client.wait_for_workers(workers)
            for scheme in loads:
                # A worker's first tasks load the kernels.
                spbatch.process(folder / scheme / "0/?.tif", folder / "out", scheme, client=client)
                shutil.rmtree(folder / "out")
                os.sync()
                start = time.perf_counter()
                spbatch.process(folder / scheme, folder / "out", scheme, client=client)
                seconds[scheme, workers] = time.perf_counter() - start
                shutil.rmtree(folder / "out")

    def row(scheme: str) -> list[str]:
        one, two = seconds[scheme, 1], seconds[scheme, 2]
        return [
            f"{scheme}, {loads[scheme]} x 1 MP",
            f"{one:.1f}",
            f"{two:.1f}",
            f"{one / two:.2f}x",
        ]

    print_table(["dask workers", "one, s", "two, s", "ratio"], map(row, loads))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (huge, many, rerun, cluster)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
