"""Results and previews made by hand, so that a test controls every figure."""

import csv
import io
import json

import numpy as np

from spbatch.engine.results import Preview, Results, Row
from spbatch.report import render, rows_to_preview

HOSTILE_NAMES = [
    "<img src=x onerror=alert(1)>.png",
    "</script><script>alert(2)</script>.png",
    '" onmouseover="alert(3).png',
    "a&amp;b, c;d.png",
    "line\nbreak\r.png",
    "\x1b[31mred.png",
    "photo\u202egnp.exe",
    "latin\udce9.png",
    "=1+1.png",
    "+1.png",
    "-1.png",
    "@SUM(A1).png",
    " =1+1.png",
    "\t=1+1.png",
]


def row(path, dataset="images", changed=0.3, ssim=None, **fields):
    values = {"shape": "512x512", "dtype": "uint8", "pixels": 512 * 512, "output": path}
    values |= {"range_low": 0, "range_high": 255}
    if changed is not None:
        values |= {"changed_fraction": changed, "brightened_fraction": changed * 0.75}
        values |= {"darkened_fraction": changed * 0.25}
    if ssim is not None:
        values |= {"reference": path.rpartition("/")[2], "psnr": 40 * ssim, "ssim": ssim}
        values |= {"ssim_map": ssim - 0.2, "ssim_map_dilated": ssim - 0.3}
    if ssim is not None and changed is not None:
        values |= {"psnr_before": 10.0, "ssim_before": 0.1}
        values |= {"ssim_map_before": 0.05, "ssim_map_dilated_before": 0.02}
    return Row(path, dataset, **values | fields)


def failed(path, error="is cut short", dataset="images"):
    return Row(path, dataset, status="failed", error=error)


def results(rows, command="process", **fields):
    reference = "clean" if any(row.reference or row.score_note for row in rows) else None
    values = {"output": "/data/out", "options": {"scheme": "2mf", "reference": reference}}
    values |= {"started": "2026-01-02T03:04:05+00:00", "seconds": 2.0, "workers": 2}
    return Results(command, rows=sorted(rows, key=lambda row: row.path), **values | fields)


def scattered(count, dataset="images", scored=True, prefix=""):
    """Rows whose figures vary a little, as those of one dataset do."""
    random = np.random.default_rng(count)
    changed, ssim = random.uniform(0.29, 0.31, count), random.uniform(0.85, 0.89, count)
    return [
        row(f"{prefix}frame{index:06}.png", dataset, a, b if scored else None)
        for index, (a, b) in enumerate(zip(changed.tolist(), ssim.tolist(), strict=True))
    ]


def preview(before, after, reference=None, data_range=(0, 255), **fields):
    sides = ["before", "after"] + ["reference"] * (reference is not None)
    entropy = {side: np.random.default_rng(0).random(before.shape[:2]) for side in sides}
    return Preview((0, 0), "", data_range, before, after, reference, entropy, **fields)


def black_to_white():
    return preview(np.zeros((256, 256), np.uint8), np.full((256, 256), 255, np.uint8))


def files(run, crop=None):
    return render(run, {row.path: crop for row in rows_to_preview(run)} if crop else {})


def read_csv(run):
    text = files(run)["metrics.csv"].decode("utf-8")
    return list(csv.DictReader(io.StringIO(text, newline=""), strict=True))


def read_summary(run):
    def refuse(word):
        raise AssertionError(f"{word} is not JSON")

    return json.loads(files(run)["summary.json"].decode("utf-8"), parse_constant=refuse)
