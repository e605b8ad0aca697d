"""Clean scenes that hold true black and white, which a careless scheme would take for noise."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from skimage import data

_WORDS = "Thin lines, i.e. rules; it is 1.25 in. of quick brown fox: jump over the lazy dog. "


def page(crisp, size=12, shape=(256, 384)):
    """Black text, a frame and a slanted rule on white."""
    height, width = shape
    picture = Image.new("L", (width, height), 255)
    draw = ImageDraw.Draw(picture)
    draw.fontmode = "1" if crisp else "L"
    font = ImageFont.load_default(size)
    for line, top in enumerate(range(20, height - 60, size * 3 // 2)):
        draw.text((20, top), (_WORDS * 4)[line * 7 % len(_WORDS) :], 0, font)
    draw.rectangle((8, 8, width - 8, height - 8), outline=0)
    draw.line((20, height - 40, width - 20, height - 16), 0)
    return np.array(picture)


def clipped(photograph):
    """The photograph with its darkest and brightest eighths burnt out."""
    low, high = np.percentile(photograph, [12.5, 87.5])
    return np.rint(np.clip((photograph - low) / (high - low), 0, 1) * 255).astype(np.uint8)


def portrait():
    """A 192 x 192 photograph that the networks were not trained on."""
    return data.camera()[64:256, 160:352]
