"""Whatever tifffile can write is read, and written again, as tifffile reads it."""

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from spbatch.formats import views
from tests.formats.support import infos_of, read_all, rewritten, speckle, tag_bytes

COMPRESSIONS = [None, "lzw", "zlib", "zstd", "packbits"]
DTYPES = ["u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8"]
POSITIONS = {273, 279, 324, 325}


@st.composite
def arrays_and_options(draw):
    def one_of(*choices):
        return draw(st.sampled_from(choices))

    flavour = one_of({}, {"metadata": None}, {"ome": True}, {"imagej": True})
    dtype = one_of("u1", "u2", "f4") if {"ome", "imagej"} & {*flavour} else one_of(*DTYPES)
    options = flavour | {"byteorder": one_of("<", ">"), "compression": one_of(*COMPRESSIONS)}
    options |= one_of({}, {"rowsperstrip": 5}, {"tile": (16, 32)})
    if options["compression"] in ("lzw", "zlib", "zstd") and dtype not in ("u8", "i8"):
        options["predictor"] = draw(st.booleans())
    stack = draw(st.lists(st.integers(2, 4), max_size=2))
    plane = [draw(st.integers(2, 40)), draw(st.integers(2, 40))]
    samples = 1 if "imagej" in flavour else one_of(1, 2, 3, 4, 5)
    options["photometric"] = "rgb" if samples in (3, 4) else "minisblack"
    if "imagej" not in flavour:
        options["bigtiff"] = draw(st.booleans())
    if samples > 1:
        options["planarconfig"] = one_of("contig", "separate")
        plane.insert(2 * (options["planarconfig"] == "contig"), samples)
    return speckle((*stack, *plane), dtype), options


@settings(max_examples=80)
@given(arrays_and_options(), st.sampled_from([1024, views.BLOCK_BYTES]))
def test_any_storage_is_read_and_rewritten(tmp_path_factory, case, block_bytes):
    (pixels, options), path = case, tmp_path_factory.getbasetemp() / "any.tif"
    tifffile.imwrite(path, pixels, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(views, "BLOCK_BYTES", block_bytes)
        output, _ = rewritten(path)
    with tifffile.TiffFile(path) as before, tifffile.TiffFile(output) as after:
        expected, axes = before.asarray(), before.series[0].axes
        np.testing.assert_array_equal(read_all(path)[0], expected, strict=True)
        mirrored = np.flip(expected, axes.index("X"))
        np.testing.assert_array_equal(after.asarray(), mirrored, strict=True)
        assert (after.series[0].axes, after.is_bigtiff) == (axes, before.is_bigtiff)
        old, new = tag_bytes(before.pages[0]), tag_bytes(after.pages[0])
    assert {code for code in old | new if old.get(code) != new.get(code)} <= POSITIONS


@pytest.mark.parametrize(
    ("recorded", "shape", "storage", "axes", "alpha"),
    [
        ("YXC", (9, 8, 5), {}, "YXC", ()),
        ("ZYXC", (2, 9, 8, 2), {"compression": "zlib"}, "ZYXC", ()),
        ("XYT", (9, 8, 6), {}, "YXT", ()),
        ("ZYX", (5, 8, 3), {"photometric": "rgb"}, "ZYX", ()),
        ("CYX", (4, 9, 8), {"photometric": "rgb", "planarconfig": "separate"}, "CYX", ()),
        ("SYX", (4, 9, 8), {"photometric": "rgb", "planarconfig": "separate"}, "SYX", (3,)),
        ("YXC", (9, 8, 4), {"photometric": "rgb"}, "YXS", (3,)),
    ],
)
def test_recorded_axes_outrank_the_pages(recorded, shape, storage, axes, alpha, tmp_path):
    pixels, path = speckle(shape), tmp_path / "a.tif"
    tifffile.imwrite(path, pixels, metadata={"axes": recorded}, **storage)
    assert [(info.axes, info.alpha) for info in infos_of(path)] == [(axes, alpha)]
    output, notes = rewritten(path)
    assert notes == []
    np.testing.assert_array_equal(tifffile.imread(output), np.flip(pixels, axes.index("X")))
    with tifffile.TiffFile(rewritten(path, output_format="tiff")[0]) as tiff:
        assert tiff.series[0].axes == recorded


def test_a_fourth_plane_that_may_be_alpha_by_default_is_named(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, speckle((4, 9, 8)), photometric="rgb", planarconfig="separate")
    assert rewritten(path)[1] == ["a plane was not filtered, since the file marks it as alpha"]


def test_an_expanded_palette_keeps_the_recorded_stack(tmp_path):
    indices, colours, path = speckle((2, 5, 9, 8)), speckle((3, 256), "u2"), tmp_path / "a.tif"
    tifffile.imwrite(path, indices, colormap=colours, metadata={"axes": "TZYX", "unit": "µm"})
    with tifffile.TiffFile(rewritten(path)[0]) as tiff:
        assert (tiff.series[0].axes, tiff.shaped_metadata[0]["unit"]) == ("TZYXS", "µm")
        np.testing.assert_array_equal(tiff.asarray(), colours.T[indices[..., ::-1]])


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((20, 24, 3), {"compression": "jpeg", "compressionargs": {"outcolorspace": "rgb"}}),
        ((5, 20, 24), {"compression": "jpegxl", "volumetric": True, "tile": (2, 16, 16)}),
        ((5, 20, 24), {"compression": "lerc", "volumetric": True, "tile": (2, 16, 16)}),
    ],
)
def test_image_codecs_in_rare_layouts_give_readable_outputs(shape, options, tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, speckle(shape), **options)
    expected = np.flip(tifffile.imread(path), shape.index(24))
    np.testing.assert_array_equal(tifffile.imread(rewritten(path)[0]), expected)
