"""The least or greatest of each pixel's neighbours."""

import numpy as np

from spbatch.tiles import Array


def of_neighbours(plane: Array, pick: np.ufunc) -> Array:
    """`pick` over the eight neighbours of each pixel that is not on the border."""
    beside = pick(plane[:, :-2], plane[:, 2:])
    in_row = pick(beside, plane[:, 1:-1])
    return pick(pick(in_row[:-2], in_row[2:]), beside[1:-1])
