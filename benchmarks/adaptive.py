"""`adaptive` under salt and pepper: `python -m benchmarks.adaptive [PART...]`.

The parts are `quality`, `effort` and `speed`. The last needs the repository's history.
"""

import functools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import imagecodecs
import numpy as np
from skimage.metrics import peak_signal_noise_ratio, structural_similarity
from skimage.restoration import inpaint_biharmonic

import spbatch
from benchmarks.harness import best_seconds, data_folder, print_table

GOALS = (
    ("fixed", 0.1, "43.07, release 0.1.0"),
    ("fixed", 0.5, "33.22, release 0.1.0"),
    ("fixed", 0.9, "24.30, release 0.1.0"),
    ("interval", 0.1, "42.36, release 0.1.0"),
    ("interval", 0.5, "32.28, release 0.1.0"),
    ("interval", 0.9, "23.40, release 0.1.0"),
)
HIGH_GOALS = (
    ("fixed", 0.588, "32.04, SaltNet as published"),
    ("fixed", 0.706, "30.02, SaltNet as published"),
    ("fixed", 0.902, "25.22, SaltNet as published"),
    *(("interval", density, "normal + 0.5") for density in (0.1, 0.5, 0.9)),
    *(("random", density, "normal + 0.5") for density in (0.2, 0.4, 0.6)),
)
RELEASE = "847f4b9"
TIMER = """
import sys, timeit, numpy, spbatch
noisy = numpy.load(sys.argv[1])
print(min(timeit.repeat(lambda: spbatch.denoise(noisy), number=1, repeat=5)))
"""

restore = functools.partial(spbatch.denoise, scheme="adaptive")


def read(folder):
    return [imagecodecs.imread(path) for path in sorted((data_folder() / folder).glob("*.png"))]


def mean_psnr(pictures, model, density, **options):
    """And the rate in MP/s."""
    noisy = [spbatch.add_noise(clean, density, model, seed) for seed, clean in enumerate(pictures)]
    restore(noisy[0], **options)
    start = time.perf_counter()
    results = [restore(each, **options) for each in noisy]
    rate = sum(each.size for each in noisy) / 1e6 / (time.perf_counter() - start)
    return np.mean(list(map(peak_signal_noise_ratio, pictures, results))), rate


def quality(set12):
    rows = [
        (
            f"Set12, {model}, {100 * share:g} %: PSNR",
            f"{mean_psnr(set12, model, share)[0]:.2f}",
            goal,
        )
        for model, share, goal in GOALS
    ]
    lena = set12[7]
    score = structural_similarity(lena, restore(spbatch.add_noise(lena, 0.61, "fixed", 0)))
    rows.append(("Lena, fixed, 61 %: SSIM", f"{score:.4f}", "0.935, target"))
    print_table(("measure", "adaptive", "beside"), rows)


def effort(set12):
    def row(model, density, goal):
        (normal, _), (high, rate) = (
            mean_psnr(set12, model, density, effort=level) for level in ("normal", "high")
        )
        return f"{model}, {100 * density:g} %", f"{normal:.2f}", f"{high:.2f}", goal, f"{rate:.2f}"

    header = "Set12", "normal", "high", "target", "MP/s of high (target 0.2)"
    print_table(header, (row(*goal) for goal in HIGH_GOALS))


def speed(set12):
    lena, mosaic = set12[7], np.block([set12[7:9], set12[9:11]])
    print_table(
        ("60 % noise", "s", "inpaint_biharmonic, s", "ratio"),
        map(beside_inpainting, (lena, set12[0])),
    )
    header = "50 % noise", "MP/s", "release 0.1.0, MP/s", "ratio (target 1.5)"
    print_table(header, beside_the_release((set12[0], lena, mosaic)))
    header = "picture", "0.1 %, MP/s", "50 %, MP/s", "share of the time (target 0.2)"
    print_table(header, map(light_beside_heavy, (lena, mosaic, np.tile(mosaic, (2, 3)))))
    header = "Kodak", "together, s", "three grey planes, s", "ratio (target 1.3)"
    print_table(header, (together_beside_apart(read("colour"), share) for share in (0.1, 0.5)))


def in_turns(*functions, rounds=2):
    """The best time of each. They take turns, so that a busy spell slows them alike."""
    return np.min([[best_seconds(each, 1) for each in functions] for _ in range(rounds)], axis=0)


def size_of(picture):
    return "{} x {}".format(*picture.shape)


def beside_inpainting(clean):
    noisy = spbatch.add_noise(clean, 0.6, "fixed", 0)
    ours = best_seconds(lambda: restore(noisy))
    theirs = best_seconds(lambda: inpaint_biharmonic(noisy, np.isin(noisy, (0, 255))), 1, False)
    return size_of(clean), f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.1f}"


def beside_the_release(pictures):
    checkout = Path(__file__).parent.parent
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "spbatch"], cwd=checkout)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)

        def seconds(home):
            command = [sys.executable, "-c", TIMER, f"{folder}/noisy.npy"]
            return float(
                subprocess.check_output(command, cwd=home, env=os.environ | {"PYTHONPATH": ""})
            )

        for clean in pictures:
            np.save(f"{folder}/noisy.npy", spbatch.add_noise(clean, 0.5, "fixed", 0))
            now, then = np.min([[seconds(checkout), seconds(folder)] for _ in range(2)], axis=0)
            rates = (f"{clean.size / 1e6 / each:.2f}" for each in (now, then))
            yield size_of(clean), *rates, f"{then / now:.2f}"


def light_beside_heavy(clean):
    pictures = (spbatch.add_noise(clean, density, "fixed", 0) for density in (0.001, 0.5))
    light, heavy = in_turns(*(functools.partial(restore, noisy) for noisy in pictures))
    rates = (f"{clean.size / 1e6 / each:.1f}" for each in (light, heavy))
    return size_of(clean), *rates, f"{light / heavy:.2f}"


def together_beside_apart(pictures, density):
    noisy = [spbatch.add_noise(each, density, "fixed", 0, channel_axis=-1) for each in pictures]
    planes = [each[..., channel].copy() for each in noisy for channel in range(3)]
    together, apart = in_turns(
        lambda: [restore(each, channel_axis=-1) for each in noisy],
        lambda: [restore(plane) for plane in planes],
    )
    return f"{100 * density:g} %", f"{together:.2f}", f"{apart:.2f}", f"{together / apart:.2f}"


if __name__ == "__main__":
    parts = {part.__name__: part for part in (quality, effort, speed)}
    for name in sys.argv[1:] or parts:
        parts[name](read("set12"))
