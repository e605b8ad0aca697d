"""Kill the client, the scheduler or a worker at a random moment, and check that nothing is lost.

The suite runs one trial of each kind. For more: `python -m tests.faults --trials 20`.
"""

import argparse
import random
import tempfile
import time
from pathlib import Path

import spbatch
from tests.cluster import Processes, kill, running_cluster, wait_until
from tests.folders import SPBATCH, contents, csv_rows, fill, save, speckled

VICTIMS = ("client", "scheduler", "worker")
_TILE = 200
_SMALL_FILES = 60
_BLOCKS = 25


def prepare(folder):
    """Make the inputs, and the outputs of an undisturbed run."""
    names = [
        f"{number % 3}/{number}.{('png', 'tif')[number % 2]}" for number in range(_SMALL_FILES)
    ]
    fill(folder / "in", names, shape=(190, 180))
    save(folder / "in/large.tif", speckled((1000, 900)), compression="zlib", tile=(128, 128))
    spbatch.process(folder / "in", folder / "undisturbed", "2mf", tile=_TILE)


def progress(output):
    """Outputs and chunks that stand so far."""
    try:
        return len([*output.glob("[0-2]/*"), *output.glob(".spbatch/staging/*/*/done/*")])
    except FileNotFoundError:
        return 0


def trial(folder, victim, seed):
    """Return how many outputs stood after the kill, and the exit status of the disturbed run."""
    chance, output = random.Random(seed), folder / f"{victim}-{seed}"
    expected = contents(folder / "undisturbed")

    def start(processes, cluster):
        flags = ["--scheme", "2mf", "--tile", _TILE, "--scheduler", cluster.address]
        return processes.start([*SPBATCH, "process", folder / "in", "-o", output, *flags])

    with running_cluster(2) as cluster, Processes() as processes:
        client = start(processes, cluster)
        moment = chance.randrange(1, _SMALL_FILES + _BLOCKS - 5)
        wait_until(lambda: progress(output) >= moment or client.poll() is not None)
        time.sleep(chance.uniform(0, 0.02))
        kill(
            {"client": client, "scheduler": cluster.scheduler, "worker": cluster.workers[0]}[victim]
        )
        status = client.wait(timeout=120)

        standing = contents(output)
        assert standing.items() <= expected.items(), "a partial file stands under a final name"
        if victim == "worker":
            assert status == 0
        elif victim == "client":
            assert start(processes, cluster).wait(timeout=120) == 0
        else:
            spbatch.process(folder / "in", output, "2mf", tile=_TILE)

    assert contents(output) == expected
    assert csv_rows(output) == csv_rows(folder / "undisturbed")
    return len(standing), status


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--victims", nargs="+", choices=VICTIMS, default=VICTIMS[:2])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        prepare(Path(name))
        for seed in range(arguments.trials):
            victim = arguments.victims[seed % len(arguments.victims)]
            standing, status = trial(Path(name), victim, seed)
            print(f"seed {seed}: {victim} killed, exit {status}, {standing} outputs stood; whole")


if __name__ == "__main__":
    main()
