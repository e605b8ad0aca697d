"""Find the patches most like a patch, among all that lie near it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spbatch.kernels.compiler import borrowing_kernel
from spbatch.kernels.simd import Memory, Value, Variable, loop, staged

PATCH, HALF = 8, 4
SEARCH = 16
"""Matches lie up to this far above or left of a patch, and one pixel less the other way."""
SIDE = 2 * SEARCH
PLACES = SIDE * SIDE
MOST_MATCHES, _FEWEST_MATCHES = 96, 72

_LANES = 8
_LAST = np.int32(2**31 - 1)
_DOWN, _ACROSS = np.mgrid[-SEARCH:SEARCH, -SEARCH:SEARCH].reshape(2, PLACES)
_NEARNESS = np.argsort(np.argsort(_DOWN**2 + _ACROSS**2, kind="stable")).astype(np.int32)


@staged()
def compare(guide: Memory, says: Memory, corner: Value, pitch: Value, sums: Memory) -> None:
    """For half a patch, the squared differences from the same at every place, times their say."""
    with loop(0, pitch.like(SIDE), 2) as down:
        places = [(row, left) for row in range(2) for left in range(0, SIDE, _LANES)]
        totals = [Variable(guide.load(_LANES).like(0.0)) for _ in places]
        with loop(0, pitch.like(PATCH)) as y:
            own = corner + y * pitch
            others = guide + (own + (down - SEARCH) * pitch - SEARCH)
            with loop(0, pitch.like(HALF)) as x:
                value, say = guide[own + x], says[own + x]
                for (row, left), total in zip(places, totals, strict=True):
                    step = (others + (pitch * row + x + left)).load(_LANES) - value
                    total.value += step * step * say
        for (row, left), total in zip(places, totals, strict=True):
            (sums + ((down + row) * SIDE + left)).store(total.value)


@borrowing_kernel
def choose(distances: NDArray[np.float32], keys: NDArray[np.int32], chosen: NDArray[Any]) -> int:
    """List the places with the least distances, and count them. Of equals, the nearer wins."""
    bits = distances.view(np.int32)  # positive floats are ordered as their bits are
    for place in range(PLACES):
        keys[place] = bits[place] & -PLACES | _NEARNESS[place]
    keys[SEARCH * SIDE + SEARCH] = _LAST  # the patch itself tells nothing new
    low, high = _LAST, np.int32(0)
    for place in range(PLACES):
        low, high = min(low, keys[place]), max(high, bits[place])
    high = np.int32(high | PLACES - 1)
    while True:
        bound, count = np.int32(low + (high - low) // 2), np.int32(0)
        for place in range(PLACES):
            count = np.int32(count + np.int32(keys[place] <= bound))
        if _FEWEST_MATCHES <= count <= MOST_MATCHES:
            break
        if count > MOST_MATCHES:
            high = np.int32(bound - 1)
        else:
            low = np.int32(bound + 1)
    found = np.uint64(0)
    for place in range(PLACES):
        chosen[found] = place
        found += np.uint64(keys[place] <= bound)
    return int(np.int64(found))
