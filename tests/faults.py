"""Kill the client, the scheduler or a worker at a seeded moment, and look for what was lost.

The suite runs one trial for each victim, and `benchmarks.soak` runs hundreds.
"""

import contextlib
import multiprocessing
import os
import random
import shutil
import signal
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import spbatch
from tests.cluster import LOOPBACK, free_port, wait_until
from tests.folders import contents, csv_rows, fill, save, speckled
from tests.schemes.outliers.detector_frames import expected_counts, exposure

VICTIMS = ("client", "scheduler", "worker", "local run")
_PATIENCE_SECONDS = 120
_FORKS = multiprocessing.get_context("forkserver")
"""Each process is forked from one that has done the imports, which would take most of the time."""
_FORKS.set_forkserver_preload(["tests.warm_start"])


def _small_files(folder):
    names = [f"{number % 3}/{number}.{('png', 'tif')[number % 2]}" for number in range(60)]
    fill(folder, names, shape=(190, 180))


def _series(folder):
    scene = expected_counts(speckled((120, 130), density=0), 300)
    hot = np.random.default_rng(0).random(scene.shape) < 0.002
    for number in range(40):
        frame, _ = exposure(scene, hot_share=0.002, seed=number)
        save(folder / f"0/frame_{number:03}.tif", np.where(hot, np.uint16(9000), frame))


def _large_images(folder):
    save(folder / "0/plain.tif", speckled((800, 900)))
    save(folder / "0/packed.tif", speckled((800, 900), 1), compression="zlib", tile=(64, 64))


class Load(NamedTuple):
    make: object
    scheme: str
    steps: int
    """A `progress` at which some work is usually left."""


LOADS = {
    "small files": Load(_small_files, "2mf", 45),
    "series": Load(_series, "outliers", 20),
    "large images": Load(_large_images, "2mf", 24),
}


class Outcome(NamedTuple):
    status: int
    """The exit status of the run that was disturbed."""
    said: str
    was_cut_short: bool
    """Whether outputs were still missing at the kill."""
    partial: list[str]
    """What stood under a final name after the kill, and was not whole."""
    differing: list[str]
    """What differs from an undisturbed run, once this one has been run to its end."""


def prepare(folder, load):
    """Make the inputs, and the outputs of an undisturbed run."""
    LOADS[load].make(folder / "in")
    spbatch.process(folder / "in", folder / "undisturbed", LOADS[load].scheme, tile=200)


def progress(output):
    """Outputs and blocks that stand so far."""
    try:
        return len([*output.glob("[0-2]/*"), *output.glob(".spbatch/staging/*/*/done/Apply*")])
    except FileNotFoundError:
        return 0


def trial(folder, load, victim, seed):
    chance, output, said = random.Random(seed), folder / "out", folder / "said.txt"
    expected = contents(folder / "undisturbed")
    shutil.rmtree(output, ignore_errors=True)
    command = ["process", folder / "in", "-o", output, "--scheme", LOADS[load].scheme]
    command += ["--tile", 200]

    with contextlib.ExitStack() as stack:

        def start(program, *arguments, log=os.devnull):
            process = _FORKS.Process(target=_run, args=(program, arguments, log))
            process.start()
            stack.callback(_kill, process)
            return process

        if victim == "local run":
            on_cluster = command
            target = client = start("spbatch", *command, log=said)
        else:
            address = f"tcp://{LOOPBACK}:{(port := free_port())}"
            quiet = "--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"
            scheduler = start("scheduler", "--port", port, "--no-jupyter", *quiet)
            flags = "--nthreads", 1, "--memory-limit", "2GB", "--no-nanny", *quiet
            worker, _ = (start("worker", address, *flags) for _ in range(2))
            on_cluster = [*command, "--scheduler", address, "--wait", _PATIENCE_SECONDS]
            client = start("spbatch", *on_cluster, log=said)
            target = {"client": client, "scheduler": scheduler, "worker": worker}[victim]

        moment = chance.randrange(1, LOADS[load].steps)
        wait_until(lambda: progress(output) >= moment or not client.is_alive())
        time.sleep(chance.uniform(0, 0.01))
        _kill(target)
        standing = contents(output)
        client.join(_PATIENCE_SECONDS)
        status = client.exitcode
        if status != 0:  # The workers of a killed client go on, and must not harm the next run.
            again = start("spbatch", *(on_cluster if victim == "client" else command))
            again.join(_PATIENCE_SECONDS)

    final, rows = contents(output), _rows(output)
    differing = {name for name, _ in final.items() ^ expected.items()}
    differing |= {
        name for name, row in _rows(folder / "undisturbed").items() if rows.get(name) != row
    }
    partial = [name for name, content in standing.items() if content != expected.get(name)]
    is_short = len(standing) < len(expected)
    return Outcome(status, said.read_text(), is_short, partial, sorted(differing))


def _rows(output):
    return csv_rows(output) if (output / "spbatch-report/metrics.csv").exists() else {}


def _run(program, arguments, log):
    from tests.warm_start import PROGRAMS

    with Path(log).open("w") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    sys.argv = [program, *map(str, arguments)]
    PROGRAMS[program]()


def _kill(process):
    if process.is_alive():
        os.kill(process.pid, signal.SIGKILL)
    process.join()
