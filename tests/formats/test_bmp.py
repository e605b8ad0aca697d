import struct

import cv2
import numpy as np
import pytest
from PIL import Image

from tests.formats.support import infos_of, read_all, rewritten, speckle, unchanged


def bitmap(path, width, height, bits, compression, table, data):
    colours = len(table) // 4 if bits <= 8 else 0
    start = 54 + len(table)
    header = struct.pack("<2sI4xI", b"BM", start + len(data), start)
    header += struct.pack("<IiiHHII8xI4x", 40, width, height, 1, bits, compression, 0, colours)
    path.write_bytes(header + table + data)
    return path


@pytest.mark.parametrize("mode", ["1", "L", "RGB"])
def test_depth_and_resolution_are_kept(mode, tmp_path):
    path = tmp_path / "a.bmp"
    Image.fromarray(speckle((7, 13, 3))).convert(mode).save(path, dpi=(150, 300))
    output, notes = rewritten(path)
    with Image.open(path) as before, Image.open(output) as after:
        assert (after.mode, after.info, notes) == (mode, before.info, [])
        np.testing.assert_array_equal(after, np.asarray(before)[:, ::-1])


def test_alpha_is_alpha(tmp_path):
    pixels, path = speckle((7, 13, 4)), tmp_path / "a.bmp"
    cv2.imwrite(str(path), pixels)
    assert infos_of(path)[0].alpha == (3,)
    result = cv2.imread(str(rewritten(path)[0]), cv2.IMREAD_UNCHANGED)
    np.testing.assert_array_equal(result, pixels[:, ::-1])


def test_a_colour_palette_is_expanded(tmp_path):
    path = tmp_path / "a.bmp"
    Image.fromarray(speckle((7, 13, 3))).quantize(20).save(path)
    with Image.open(path) as before, Image.open(rewritten(path)[0]) as after:
        np.testing.assert_array_equal(after, np.asarray(before.convert("RGB"))[:, ::-1])


@pytest.mark.parametrize("height", [6, -6])
def test_5_6_5_pixels_stay_16_bits(height, tmp_path):
    masks = struct.pack("<III", 0xF800, 0x7E0, 0x1F)
    path = bitmap(tmp_path / "a.bmp", 8, height, 16, 3, masks, speckle(96).tobytes())
    with Image.open(path) as image:
        np.testing.assert_array_equal(read_all(path)[0], image)
    assert rewritten(path, unchanged)[0].read_bytes() == path.read_bytes()
    any_colours = speckle((6, 8, 3))
    output, notes = rewritten(path, lambda *_: any_colours)
    with Image.open(output) as image:
        assert np.abs(np.asarray(image, int) - any_colours).max() <= 5
    assert notes == ["colours were rounded to the file's 16 bits a pixel"]


@pytest.mark.parametrize(
    ("bits", "runs"),
    [
        (8, [2, 1, 0, 3, 2, 3, 1, 0, 0, 0, 0, 2, 3, 0, 2, 2, 0, 1]),
        (4, [2, 0x11, 0, 3, 0x23, 0x10, 0, 0, 0, 2, 3, 0, 2, 0x22, 0, 1]),
    ],
)
def test_run_lengths_are_decoded(bits, runs, tmp_path):
    table = bytes(level for grey in (0, 50, 70, 90) for level in (grey, grey, grey, 0))
    path = bitmap(tmp_path / "a.bmp", 5, 2, bits, 1 if bits == 8 else 2, table, bytes(runs))
    expected = np.array([[0, 0, 0, 70, 70], [50, 50, 70, 90, 50]])
    np.testing.assert_array_equal(read_all(path)[0], expected)
    with Image.open(rewritten(path)[0]) as image:
        np.testing.assert_array_equal(image.convert("L"), expected[:, ::-1])
