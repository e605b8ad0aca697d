"""The schemes side by side on Set12, and the pictures of docs/schemes.md."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageDraw, ImageFont
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

import spbatch
from benchmarks.harness import best_seconds, data_folder, print_table
from spbatch.core.tiles import Array
from tests.schemes.adaptive.kinds import KINDS, damaged
from tests.schemes.outliers.detector_frames import expected_counts, exposure

CHOICES = {
    "adaptive --effort high": {"scheme": "adaptive", "effort": "high"},
    **{name: {"scheme": name} for name in ("adaptive", "2mf", "mf", "mfs-ae", "ae", "outliers")},
}
DENSITIES = (0.1, 0.5, 0.9)
PICTURES = Path(__file__).parent.parent / "docs/images"


class Score(NamedTuple):
    psnr: list[float]
    changed: float
    rate: float

    def cells(self) -> list[str]:
        psnr = (f"{each:.1f}" for each in self.psnr)
        return [*psnr, f"{100 * self.changed:.2f} %", f"{self.rate:.3g}"]


def score(set12: list[Array], options: dict[str, str]) -> Score:
    restore = partial(spbatch.denoise, **options)

    def mean_psnr(density: float) -> float:
        noisy = (spbatch.add_noise(clean, density, "fixed", i) for i, clean in enumerate(set12))
        return np.mean(list(map(peak_signal_noise_ratio, set12, map(restore, noisy))))

    changed = np.mean([np.mean(restore(clean) != clean) for clean in set12])
    noisy = spbatch.add_noise(set12[7], 0.5, "fixed", 0)
    rate = noisy.size / 1e6 / best_seconds(partial(restore, noisy), repeats=3)
    return Score(list(map(mean_psnr, DENSITIES)), changed, rate)


def plot(scores: dict[str, Score]) -> None:
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, (psnr, _, rate) in scores.items():
        axes.plot(rate, psnr[1], "o", color="#0b6fa4" if "adaptive" in name else "#666666")
        offset = (7, -11) if name == "mf" else (7, 4)
        axes.annotate(name, (rate, psnr[1]), xytext=offset, textcoords="offset points")
    axes.set(xscale="log", xlabel="megapixels a second on one core", ylabel="PSNR, dB")
    axes.set_title("Set12 with 50 % salt and pepper", loc="left")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(0.1)
    axes.grid(color="#e4e4e4")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(PICTURES / "quality-and-speed.png", dpi=100)


def save_strip(name: str, panels: dict[str, Array], zoom: int = 1) -> None:
    pictures = [np.kron(panel, np.ones((zoom, zoom), np.uint8)) for panel in panels.values()]
    strip = Image.fromarray(
        np.hstack([np.pad(each, ((0, 26), (3, 3)), constant_values=255) for each in pictures])
    )
    pen, font = ImageDraw.Draw(strip), ImageFont.load_default(15)
    for place, label in enumerate(panels):
        middle = (place + 0.5) * strip.width / len(panels), strip.height - 12
        pen.text(middle, label, fill=0, font=font, anchor="mm")
    strip.save(PICTURES / name, optimize=True)


def draw_pictures() -> None:
    clean, crop = data.camera(), np.s_[70:290, 150:370]
    noisy = spbatch.add_noise(clean, 0.7, "fixed", 0)
    panels = {"70 % noise": noisy, **{s: spbatch.denoise(noisy, s) for s in ("2mf", "adaptive")}}
    panels["clean"] = clean
    save_strip("salt-and-pepper.png", {label: panel[crop] for label, panel in panels.items()})

    kinds = {"any value": 2, "then JPEG": 5, "then resized": 6, "runs": 9}
    damaged_crops = [damaged(list(KINDS)[index], clean)[1] for index in kinds.values()]
    crops = [
        np.s_[130:280, 250:400] if each.shape != clean.shape else np.s_[90:240, 180:330]
        for each in damaged_crops
    ]
    panels = {
        label: np.vstack(
            [noisy[crop], np.full((4, 150), 255, np.uint8), spbatch.denoise(noisy)[crop]]
        )
        for label, noisy, crop in zip(kinds, damaged_crops, crops, strict=True)
    }
    save_strip("real-damage.png", panels)

    frame, _ = exposure(expected_counts(data.camera(), 300), hot_share=0.02)
    frame[0, 0] = 65535  # One saturated pixel sets the range, as in a real frame.
    frames = {"hot pixels": frame, **{s: spbatch.denoise(frame, s) for s in ("2mf", "outliers")}}
    shown = {label: (f[100:230, 180:310].clip(0, 340) * 0.75) for label, f in frames.items()}
    save_strip("hot-pixels.png", {label: f.astype(np.uint8) for label, f in shown.items()}, zoom=2)


if __name__ == "__main__":
    images = [imagecodecs.imread(path) for path in sorted(data_folder().glob("set12/*.png"))]
    header = ["scheme", *(f"PSNR at {100 * density:g} %" for density in DENSITIES)]
    scores = {name: score(images, options) for name, options in CHOICES.items()}
    rows = ([f"`{name}`", *each.cells()] for name, each in scores.items())
    print_table([*header, "clean pixels changed", "MP/s at 50 %"], rows)
    plot(scores)
    draw_pictures()
