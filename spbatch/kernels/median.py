"""The recursive threshold median, in one sweep down the image.

The image is cut into strips a vector wide, and these into cells two rows high (more for windows
over 5). Two things make it fast, and neither changes a bit of the result:

- A cell is computed again only if a pixel within its reach changed in the last pass. Passes write
  to two layers in turn; a cell that is passed over already has the same keys in both.
- A band of cells goes through all the passes while it is in the cache. Each pass works one cell
  higher up than the pass before, so its input is complete, and only those rows are held.
"""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from spbatch.kernels import median_cells as cells
from spbatch.kernels.compiler import kernel
from spbatch.kernels.simd import VECTOR_BYTES

Array = NDArray[Any]

_BAND_BYTES = 400_000  # what a band may take of a core's own cache
_BAND_CELLS = 8, 32  # a band's cells are the bits of a word; lower bands restart more runs
_ALL_VALID = np.empty((0, 0), np.bool_)
_ONE, _TWO = np.uint64(1), np.uint64(2)


class Limits(NamedTuple):
    """The least differences at which a pixel is replaced; None for never."""

    above: float | None
    """For a pixel above its median."""
    below: float | None


class _Plan(NamedTuple):
    radius: int
    cell_rows: int
    band_cells: int
    lanes: int
    strips: int
    padding: int
    layer_size: int
    size: int


def filter_plane(
    pixels: Array,
    valid: Array | None,
    window: int,
    passes: int,
    limits: Limits,
    out: Array,
    corner: tuple[int, int] = (0, 0),
    merge_limit: float | None = None,
) -> None:
    """Write to `out` the part of the recursive median of `pixels` that starts at `corner`.

    `out` is C-contiguous. With a `merge_limit`, its pixels stay wherever they differ from the
    result by less. Invalid pixels come out as any value.
    """
    if window**2 >> 8 * pixels.itemsize:  # a lane must be able to count a window's pixels
        wide_type = f"{pixels.dtype.kind}{2 * pixels.itemsize}"
        wide = out.astype(wide_type)
        filter_plane(
            pixels.astype(wide_type), valid, window, passes, limits, wide, corner, merge_limit
        )
        out[...] = wide
        return
    keys = np.dtype(f"u{pixels.itemsize}")
    plan, row_starts = _plan(pixels.shape, keys.itemsize, window, passes, valid is not None)
    _sweep(
        _frozen(np.ascontiguousarray(pixels).view(keys)),
        _frozen(_ALL_VALID if valid is None else np.ascontiguousarray(valid)),
        out.view(keys),
        corner,
        merge_limit is not None,
        plan,
        row_starts,
        np.empty(plan.size + plan.lanes, keys),
        np.zeros((passes + 2, plan.strips), np.uint64),
        _tolerances(pixels.dtype, *limits, merge_limit),
        np.uint64((pixels.dtype.kind == "i") << 8 * keys.itemsize - 1),
    )


def _frozen(array: Array) -> Array:
    """A read-only view, as Numba compiles anew for arrays that differ in being writable."""
    view = array.view()
    view.flags.writeable = False
    return view


@functools.lru_cache(maxsize=64)
def _tolerances(dtype: np.dtype[Any], *limits: float | None) -> Array:
    if dtype.kind == "f":
        return np.array([math.nan if limit is None else limit for limit in limits], np.float64)
    largest = 2 ** (8 * dtype.itemsize) - 1
    kept = [largest if limit is None else min(max(limit - 1, 0), largest) for limit in limits]
    return np.array(kept, f"u{dtype.itemsize}")


@functools.lru_cache(maxsize=64)
def _plan(
    shape: tuple[int, int], itemsize: int, window: int, passes: int, masked: bool
) -> tuple[_Plan, Array]:
    """The layout of the workspace, and where each row of the image starts in it."""
    height, width = shape
    radius, lanes = window // 2, VECTOR_BYTES // itemsize
    cell_rows = max(radius, 2)
    strips = -(-width // lanes)
    padding = -(-radius // lanes) * lanes
    layer_size = padding + strips * lanes + padding
    # An odd number of cache lines, or a strip would crowd into a few sets of the cache.
    line = 64 // itemsize
    row_size = (-(-(4 if masked else 3) * layer_size // line) | 1) * line
    fewest, most = _BAND_CELLS
    band_cells = min(max(_BAND_BYTES // (cell_rows * row_size * itemsize), fewest), most)
    held = min((band_cells + passes + 1) * cell_rows, height)
    rows = np.arange(-radius, height + radius + 1).clip(0, height - 1)
    plan = _Plan(radius, cell_rows, band_cells, lanes, strips, padding, layer_size, held * row_size)
    return plan, rows % held * row_size + padding


@kernel
def _sweep(
    pixels: Array,
    valid: Array,
    out: Array,
    corner: tuple[int, int],
    merge: bool,
    plan: _Plan,
    row_starts: Array,
    keys: Array,
    due: Array,
    tolerances: Array,
    sign_bit: int,
) -> None:
    """`due[pass, strip]` has a bit for each cell of the band that is yet to be computed."""
    height, width = pixels.shape
    passes = len(due) - 2
    rows, band, masked = plan.cell_rows, plan.band_cells, valid.size > 0
    source = np.int64(keys.ctypes.data) // -keys.itemsize & plan.lanes - 1  # aligns the vectors
    layers = source + plan.layer_size, source + 2 * plan.layer_size
    validity = source + 3 * plan.layer_size * masked
    space = cells.Workspace(
        keys, row_starts, width, plan.radius, source, validity, tolerances, sign_bit
    )
    cell_count = -(-height // rows)
    reach = plan.padding // plan.lanes

    for band_start in range(0, cell_count + passes, band):
        for y in range(band_start * rows, min((band_start + band) * rows, height)):
            cells.load_row(space, y, pixels, layers[0])
            if masked:
                cells.load_validity(space, y, valid, layers[0])
                cells.repeat_edge(space, y, validity, 0, -plan.padding)
                cells.repeat_edge(space, y, validity, width - 1, width)
            cells.repeat_edge(space, y, layers[0], 0, -plan.padding)
            cells.repeat_edge(space, y, layers[0], width - 1, width)

        for number in range(
            max(band_start - cell_count + 1, 1), min(band_start + band, passes) + 1
        ):
            first_cell = band_start - number
            previous, following = layers[(number - 1) & 1], layers[number & 1]
            inside = _bits(max(-first_cell, 0), min(cell_count - first_cell, band))
            for strip in range(plan.strips):
                pending = inside if number == 1 else inside & due[number, strip]
                due[number, strip] >>= np.uint64(band)
                x = strip * plan.lanes
                while pending:
                    start = np.int64(trailing_zeros(pending))
                    stop = start + np.int64(trailing_zeros(~(pending >> np.uint64(start))))
                    top = (first_cell + start) * rows
                    plain = 0
                    if 1 <= plan.radius <= 2:
                        plain = stop - start
                        if masked:
                            plain = cells.count_plain(space, x, top, plain)
                    stop = start + max(plain, 1)
                    pending &= ~_bits(start, stop)
                    bottom = min((first_cell + stop) * rows, height)
                    run = cells.Run(x, top, bottom, previous, following, _ONE << np.uint64(start))
                    if not plain:
                        changed, left, right = cells.pass_any_window(space, run)
                    elif plan.radius == 1:
                        changed, left, right = cells.pass_3x3(space, run)
                    else:
                        changed, left, right = cells.pass_5x5(space, run)

                    due[number + 1, strip] |= _spread(changed)
                    for other in range(max(strip - reach, 0), strip):
                        due[number + 1, other] |= _spread(left)
                    for other in range(strip + 1, min(strip + reach + 1, plan.strips)):
                        due[number + 1, other] |= _spread(right)
                    if strip == 0:
                        for y in range(top, bottom):
                            cells.repeat_edge(space, y, following, 0, -plan.padding)
                    if strip == plan.strips - 1:
                        for y in range(top, bottom):
                            cells.repeat_edge(space, y, following, width - 1, width)

        top = (band_start - passes) * rows
        x = layers[passes & 1] + corner[1]
        for y in range(max(top, corner[0]), min(top + band * rows, corner[0] + len(out))):
            if merge:
                cells.merge_row(space, y, x, out[y - corner[0]], out.shape[1])
            else:
                cells.store_row(space, y, x, out[y - corner[0]], out.shape[1])


@kernel
def _bits(start: int, stop: int) -> Any:
    return (_ONE << np.uint64(stop)) - (_ONE << np.uint64(start))


@kernel
def _spread(changed: Any) -> Any:
    """The cells beside the changed ones, as the next pass numbers them: one higher."""
    return changed | changed << _ONE | changed << _TWO
