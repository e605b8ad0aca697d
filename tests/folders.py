"""Folders of small images, and ways to look at what a run left in one."""

import csv
import os
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from skimage import data

SPBATCH = [sys.executable, "-m", "spbatch"]


def photograph(shape=(48, 60), seed=0, dtype=np.uint8, top=255):
    """A crop of a real photograph, repeated if need be, from 0 to `top`."""
    start = 60 + 17 * seed % 200
    crop = data.camera()[start:, start:]
    pad = [(0, max(0, want - have)) for want, have in zip(shape, crop.shape, strict=True)]
    crop = np.pad(crop, pad, mode="reflect")[: shape[0], : shape[1]]
    return (crop / 255 * top).round(0 if top > 1 else 6).astype(dtype)


def speckled(shape=(48, 60), seed=0, dtype=np.uint8, top=255, density=0.3):
    image = photograph(shape, seed, dtype, top)
    draw = np.random.default_rng(seed).random(shape)
    image[draw < density] = top
    image[draw < density / 2] = 0
    return image


def save(path, image, **options):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix.lower() in (".tif", ".tiff"):
        tifffile.imwrite(path, image, **{"photometric": "minisblack"} | options)
    else:
        imagecodecs.imwrite(path, image, **options)
    return path


def load(path):
    is_tiff = Path(path).suffix.lower() in (".tif", ".tiff")
    return tifffile.imread(path) if is_tiff else imagecodecs.png_decode(Path(path).read_bytes())


def fill(folder, names, make=speckled, **options):
    """Save a different image under each name, and return them by name."""
    images = {name: make(seed=seed, **options) for seed, name in enumerate(names)}
    for name, image in images.items():
        save(Path(folder) / name, image)
    return images


def files(folder):
    """The paths of what stands under a final name, the report aside."""
    found = {}
    for parent, folders, names in os.walk(folder):
        if Path(parent) == Path(folder):
            folders[:] = set(folders) - {".spbatch", "spbatch-report"}
        paths = (Path(parent, name) for name in names)
        found |= {path.relative_to(folder).as_posix(): path for path in paths if path.is_file()}
    return dict(sorted(found.items()))


def contents(folder):
    return {name: path.read_bytes() for name, path in files(folder).items()}


def csv_rows(folder):
    with open(
        Path(folder) / "spbatch-report/metrics.csv", encoding="utf-8-sig", newline=""
    ) as file:
        return {row["path"]: row for row in csv.DictReader(file)}
