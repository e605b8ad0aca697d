"""What the tests of every format share."""

import numpy as np

from spbatch.formats import open_source


def speckle(shape, dtype="uint8", top=None, seed=0):
    """Random pixels over the whole of a type, or up to `top`."""
    random, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind == "f":
        return random.normal(0, 100, shape).astype(dtype)
    if dtype.kind == "b":
        return random.random(shape) < 0.5
    limits = np.iinfo(dtype)
    native = dtype.newbyteorder("=")
    return random.integers(limits.min, top or limits.max, shape, native, True).astype(dtype)


def infos_of(path):
    with open_source(str(path)) as source:
        return list(source.images)


def read_all(path):
    with open_source(str(path)) as source:
        return [source.read(index, info.whole) for index, info in enumerate(source.images)]


def mirrored(pixels, info):
    """A change that moves nearly every pixel, and keeps the values storable."""
    return np.flip(pixels, info.axes.index("X"))


def unchanged(pixels, info):
    return pixels


def rewritten(path, change=mirrored, output_format="same", output=None):
    """Write `path` anew with changed pixels; return the new path and the notes."""
    output = output or path.with_name(f"{output_format}-{path.name}")
    with open_source(str(path)) as source:
        source.target(output_format)
        images = [
            change(source.read(index, info.whole), info) for index, info in enumerate(source.images)
        ]
        return output, source.write(str(output), images, output_format)


def assert_regions_match(path, expected, image=0):
    """Seeded regions of an image, each read from a newly opened source, equal `expected`'s."""
    random = np.random.default_rng(1)
    for _ in range(6):
        bounds = (sorted(random.choice(length + 1, 2, replace=False)) for length in expected.shape)
        region = tuple(slice(int(start), int(stop)) for start, stop in bounds)
        with open_source(str(path)) as source:
            block = source.read(image, region)
            assert block.dtype == source.images[image].dtype
            assert block.flags.writeable
        np.testing.assert_array_equal(block, expected[region])


def tag_bytes(page):
    """Each tag of a tifffile page as the bytes in the file."""
    handle, found = page.parent.filehandle, {}
    for tag in page.tags:
        handle.seek(tag.valueoffset)
        found.setdefault(tag.code, handle.read(tag.valuebytecount))
    return found


def validate_ome_zarr(path):
    """Check a group against the OME schema; return ngff-zarr's reading of it."""
    import ngff_zarr

    return ngff_zarr.from_ngff_zarr(str(path), validate=True)


class Sliced:
    """Pixels that can only be sliced, and that remember the largest slice."""

    def __init__(self, array):
        self._array, self.shape, self.dtype, self.most = array, array.shape, array.dtype, 0

    def __getitem__(self, region):
        block = self._array[region].copy()
        self.most = max(self.most, block.nbytes)
        return block
