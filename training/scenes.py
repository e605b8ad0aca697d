"""Clean scenes and their noise, for training the adaptive scheme's networks."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
import skimage.data
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from spbatch.kernels.inpainting import AT_END, IN_BAND, MISSING, TRUSTED
from spbatch.schemes.adaptive.layers import ALIGNMENT
from spbatch.tiles import Array

Random = np.random.Generator

# Not `camera`: it is kept for testing.
_SAMPLE_PHOTOGRAPHS = (
    "astronaut.png brick.png chelsea.png coffee.png coins.png grass.png gravel.png ihc.png "
    "motorcycle_left.png rocket.jpg hubble_deep_field.jpg moon.png cell.png page.png text.png"
)
_LETTERS = list("eeettaaooiinnsshrdlcumwfgypbvkjxqzTAISEHWM0123456789..,,:;-()" + " " * 12)
_FONTS = ("DejaVuS*[!y].ttf", "STIXGeneral*.ttf", "cm[rst][1st]*.ttf")
_BAND = 26 / 255


class Sample(NamedTuple):
    clean: Array
    noisy: Array
    roles: Array
    clean_roles: Array
    """The roles that the clean pixels would be given."""
    density: float
    gain: float
    """The scene's contrast, where it was lowered."""


class Scenes:
    """An endless supply of noisy crops: of photographs, patterned shapes and printed pages."""

    def __init__(self, data: Path, rng: Random) -> None:
        self.rng = rng
        paths = [*sorted(data.glob("natural/*.png")), *sorted(data.glob("colour/*.png"))]
        paths += [Path(skimage.data.data_dir, name) for name in _SAMPLE_PHOTOGRAPHS.split()]
        self.photographs = [view for path in paths for view in _views(Image.open(path), rng)]
        sides = np.sqrt([view.size for view in self.photographs])
        self.shares = sides / sides.sum()
        folder = Path(matplotlib.get_data_path(), "fonts", "ttf")
        fonts = sorted(path for pattern in _FONTS for path in folder.glob(pattern))
        self.pages = [_page(fonts, rng) for _ in range(300)]
        self.shapes = [_shapes(rng) for _ in range(500)]

    def sample(self, size: int, density: float) -> Sample:
        clean, gain = self._scene(size)
        margins = self.rng.integers(ALIGNMENT, size=2) * (self.rng.random() < 0.3)
        height, width = size - margins
        if self.rng.random() < 0.12:
            _rule(clean[:height, :width], self.rng)
        levels = 255 if gain == 1 else 65535
        clean = (np.rint(np.clip(clean, 0, 1) * levels) / levels).astype(np.float32)
        noisy, (roles, clean_roles) = _corrupt(clean, density, self.rng)
        roles[height:] = roles[:, width:] = MISSING  # as a plane is padded to the alignment
        return Sample(
            clean, np.where(roles == MISSING, 0, noisy), roles, clean_roles, density, gain
        )

    def _scene(self, size: int) -> tuple[Array, float]:
        rng = self.rng
        kind, tone = rng.random(2)
        if kind < 0.11:
            page = self._crop(self.pages, size)
            if tone < 0.3:
                ink, paper = rng.choice([0, rng.uniform(0, 0.3)]), rng.uniform(0.7, 1.02)
                page = ink + (paper - ink) * page + rng.normal(0, rng.uniform(0, 0.02), page.shape)
            return (1 - page if rng.random() < 0.25 else page), 1
        if kind < 0.3:
            scene = self._crop(self.shapes, size)
            scene = scene + rng.uniform(0, 0.5) * (self._photograph(size) - 0.5)
            scene += rng.normal(0, rng.uniform(0, 0.012), scene.shape)
        else:
            scene = self._photograph(size)
        gain = 1.0
        if tone < 0.12:  # clipped highlights or shadows
            scene = (scene - rng.uniform(0, 0.35)) * rng.uniform(1, 2.2)
        elif tone < 0.18:  # data that fills little of its range
            gain = 2 ** rng.uniform(-6, -1)
            scene = scene * gain + rng.choice([0, rng.uniform(0, 1 - gain)])
        elif tone < 0.23:  # writing and rules over the picture
            page = self._crop(self.pages, size)
            scene = scene * page + rng.integers(2) * (1 - page)
        elif tone < 0.26:  # a black or white surround
            scene = np.where(self._crop(self.shapes, size) > 0.5, scene, rng.integers(2))
        elif tone < 0.6:
            scene = np.clip(scene, 0, 1) ** (2 ** rng.uniform(-0.5, 0.5))
        return (1 - scene if rng.random() < 0.3 else scene), gain

    def _photograph(self, size: int) -> Array:
        return self._crop(self.photographs, size, self.shares)

    def _crop(self, pictures: list[Array], size: int, shares: Array | None = None) -> Array:
        picture = pictures[self.rng.choice(len(pictures), p=shares)]
        y, x = (self.rng.integers(length - size + 1) for length in picture.shape)
        crop = np.rot90(picture[y : y + size, x : x + size], self.rng.integers(4))
        return (crop.T if self.rng.random() < 0.5 else crop) / np.float32(255)


def _views(picture: Image.Image, rng: Random) -> list[Array]:
    """A photograph as it is, twice, and at other scales and angles."""
    grey = picture.convert("L")
    views = [grey, picture.getchannel(int(rng.integers(len(picture.getbands()))))]
    for scale in (rng.uniform(0.6, 0.9), rng.uniform(1.05, 1.5)):
        size = (round(grey.width * scale), round(grey.height * scale))
        views.append(grey.resize(size, Image.Resampling.LANCZOS))
    turned = ndimage.rotate(np.asarray(grey, float), rng.uniform(10, 80), order=5, reshape=False)
    margin = round(0.15 * max(turned.shape))
    views.append(np.clip(turned[margin:-margin, margin:-margin], 0, 255).round().astype(np.uint8))
    return [view for view in map(np.asarray, views) if min(view.shape) >= 96]


def _page(fonts: list[Path], rng: Random, size: int = 192) -> Array:
    """Black text and rules on white, crisp or anti-aliased."""
    page = Image.new("L", (size, size), 255)
    draw = ImageDraw.Draw(page)
    draw.fontmode = rng.choice(["1", "L"])
    height = round(2 ** rng.uniform(3.2, 5.3))
    font = ImageFont.truetype(fonts[rng.integers(len(fonts))], height)
    if rng.random() < 0.15:
        font = ImageFont.load_default(height)
    left = rng.integers(-40, 40)
    for top in range(rng.integers(-10, 30), size, round(height * rng.uniform(1.1, 2.2))):
        draw.text((left, top), "".join(rng.choice(_LETTERS, 400 // height)), 0, font)
    for _ in range(rng.integers(6)):
        (x0, x1), (y0, y1) = np.sort(rng.integers(-20, size + 20, (2, 2))).tolist()
        stroke = int(rng.choice([1, 1, 1, 2, 3]))
        figure = rng.choice([draw.line, draw.rectangle, draw.ellipse])
        figure((x0, y0, x1, y1), 0 if figure == draw.line else None, width=stroke)
    return np.asarray(page)


def _shapes(rng: Random, size: int = 128) -> Array:
    """Overlapping shaded shapes, many of them striped or woven, as photographs seldom are."""
    y, x = np.mgrid[:size, :size].astype(np.float32)
    scene = np.full((size, size), rng.random(), np.float32)
    for radius in np.sort(2 ** rng.uniform(3, 6.5, 9))[::-1]:
        angle = rng.uniform(0, np.pi)
        dy, dx = y - rng.uniform(0, size), x - rng.uniform(0, size)
        u, v = dx * np.cos(angle) + dy * np.sin(angle), dy * np.cos(angle) - dx * np.sin(angle)
        paint = rng.uniform(0.15, 0.85) + u * rng.normal(0, 0.002)
        for along, across in ((u, v), (v, u))[: rng.choice(3, p=[0.35, 0.5, 0.15])]:
            folds = rng.uniform(0, 4) * np.sin(across / rng.uniform(8, 40) + along / 25)
            wave = np.sin((along + folds) * 2 * np.pi / 2 ** rng.uniform(1.4, 3.6))
            paint = paint + rng.uniform(0.03, 0.25) * wave * (1 + 0.4 * np.sin(u / 13 + v / 17))
        v = v * 2 ** rng.uniform(0, 2)
        distance = np.hypot(u, v) if rng.random() < 0.5 else np.maximum(abs(u), abs(v))
        cover = 0.5 + 0.5 * np.tanh((radius - distance) / rng.uniform(0.5, 2))
        scene += cover * (paint - scene)
    return np.rint(np.clip(scene, 0, 1) * 255).astype(np.uint8)


def _rule(scene: Array, rng: Random) -> None:
    """Draw black or white lines right across, most often along an edge, as scanners leave them."""
    ink = rng.choice([0, 1, rng.uniform(0, 0.1)], p=[0.55, 0.3, 0.15])
    for _ in range(rng.integers(1, 4)):
        turned = np.rot90(scene, rng.integers(4))
        first = rng.choice([0, rng.integers(len(turned))], p=[0.6, 0.4])
        turned[first : first + rng.choice([1, 1, 1, 2, 3])] = ink


def _corrupt(clean: Array, density: float, rng: Random) -> tuple[Array, Array]:
    """The noisy scene, and the roles that the scheme would give its pixels and the clean ones."""
    salt_share = rng.choice([0.5, rng.uniform(0.1, 0.9), 0, 1], p=[0.72, 0.16, 0.06, 0.06])
    if salt_share != 0.5:
        density = min(density, 0.85)
    interval = rng.random() < 0.45
    widest = rng.choice([25, rng.integers(1, 27)], p=[0.9, 0.1]) if interval else 0
    fate = rng.random(clean.shape)
    depth = rng.integers(0, widest + 1, clean.shape) / 255
    noisy = np.where(fate < density, np.where(fate < density * salt_share, 1 - depth, depth), clean)
    noisy = noisy.astype(np.float32)

    roles = np.full((2, *clean.shape), TRUSTED, np.int8)
    both = np.array([noisy, clean])
    for side, distance, share in ((-1, both, 1 - salt_share), (1, 1 - both, salt_share)):
        # An end can be suspected in error, where the scene hides whether it is noisy.
        if share > 0 or rng.random() < 0.2:
            if interval:
                roles[distance <= _BAND + 1e-6] = side * IN_BAND
            roles[distance == 0] = side * AT_END
    if rng.random() < 0.04:
        field = ndimage.uniform_filter(rng.random(clean.shape), rng.choice([1, 5, 15]))
        roles[0, field < np.quantile(field, rng.uniform(0.02, 0.3))] = MISSING
    return noisy, roles
