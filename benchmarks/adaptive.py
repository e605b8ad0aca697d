"""`adaptive`: its quality on Set12, what it does to clean images, and its speed on one thread."""

import functools

import imagecodecs
import numpy as np
from skimage.metrics import peak_signal_noise_ratio, structural_similarity
from skimage.restoration import inpaint_biharmonic

import spbatch
from benchmarks.harness import best_seconds, data_folder, print_table
from tests.schemes.adaptive.scenes import clipped, page

GOALS = (
    ("fixed", 0.1, "40.3, target"),
    ("fixed", 0.5, "31.2, target"),
    ("fixed", 0.9, "24.2, target"),
    ("interval", 0.1, "38.0, target"),
    ("interval", 0.5, "30.0, target"),
    ("interval", 0.9, "23.2, target"),
    ("fixed", 0.588, "32.0, SaltNet as published"),
    ("fixed", 0.902, "25.2, SaltNet as published"),
)

restore = functools.partial(spbatch.denoise, scheme="adaptive")


def read(folder):
    return [imagecodecs.imread(path) for path in sorted((data_folder() / folder).glob("*.png"))]


def quality(set12):
    for model, density, goal in GOALS:
        scores = [
            peak_signal_noise_ratio(clean, restore(spbatch.add_noise(clean, density, model, seed)))
            for seed, clean in enumerate(set12)
        ]
        yield f"Set12, {model}, {100 * density:g} %: mean PSNR", f"{np.mean(scores):.2f}", goal
    lena = set12[7]
    score = structural_similarity(lena, restore(spbatch.add_noise(lena, 0.61, "fixed", 0)))
    yield "Lena, fixed, 61 %: SSIM", f"{score:.4f}", "0.935, target"


def changes(set12):
    colour = [image[..., channel] for image in read("colour") for channel in range(3)]
    photographs = [*set12, *read("natural"), *colour]
    groups = {
        "photographs": photographs,
        "the same, a quarter of their pixels clipped": map(clipped, photographs),
        "pages": [page(crisp, size) for crisp in (False, True) for size in (8, 10, 12, 16, 30)],
    }
    for name, images in groups.items():
        changed = 100 * np.array([np.mean(restore(image) != image) for image in images])
        yield name, len(changed), np.count_nonzero(changed), f"{changed.max():.3f} %"


def speed(set12):
    for clean in (set12[7], set12[0]):
        noisy = spbatch.add_noise(clean, 0.6, "fixed", 0)
        inpaint = functools.partial(inpaint_biharmonic, noisy, np.isin(noisy, (0, 255)))
        # They take turns, so that a busy spell slows them alike.
        rounds = [
            (best_seconds(functools.partial(restore, noisy)), best_seconds(inpaint, 1, False))
            for _ in range(2)
        ]
        ours, theirs = np.min(rounds, axis=0)
        size = "{} x {}".format(*clean.shape)
        yield size, f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.1f}", 15


def rates(lena):
    for density in (0, 0.01, 0.6, 0.9):
        noisy = spbatch.add_noise(lena, density, "fixed", 0)
        seconds = best_seconds(functools.partial(restore, noisy))
        yield f"{100 * density:g} %", f"{lena.size / 1e6 / seconds:.1f}"


def main():
    set12 = read("set12")
    print_table(("measure", "adaptive", "to pass"), quality(set12))
    print_table(("clean images", "count", "changed at all", "most pixels changed"), changes(set12))
    print_table(
        ("60 % noise", "adaptive, s", "inpaint_biharmonic, s", "ratio", "target"), speed(set12)
    )
    print_table(("noise on Lena", "MP/s"), rates(set12[7]))


if __name__ == "__main__":
    main()
