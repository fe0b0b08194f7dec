"""Ward's linkage by the nearest-neighbour chain (Müllner 2011, arXiv:1109.2378).

On a large tree, SciPy and fastcluster spend their time on the columns of a condensed matrix, at
a cache miss an entry. Here whole rows are copied out of a `triangle`, and worked on in the copy.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import kernel, subroutine
from streamlls.offline._clustering.triangle import (
    new_triangle,
    read_row,
    row_length,
    store_squares,
    write_row,
)
from streamlls.offline._distance.dissimilarity import Tile, most_in_memory

# A larger matrix is kept in single precision, which halves its memory.
MOST_DOUBLE = 10_000
# The matrix rows of this many clusters at the end of the chain are cached.
_HELD = 16


def ward(count: int, tiles: Iterable[Tile]) -> Floats:
    """Return SciPy's linkage matrix, from tiles that cover the upper triangle of the distances."""
    double = count <= min(MOST_DOUBLE, most_in_memory() // 2)
    triangle, length = new_triangle(count, np.float64 if double else np.float32), row_length(count)
    for top, left, tile in tiles:
        if not store_squares(triangle, length, top, left, np.ascontiguousarray(tile)):
            raise FloatingPointError("a dissimilarity is not finite")
    pairs, heights = _chain(triangle, count, np.empty((_HELD, length), triangle.dtype))

    merges, nodes, sizes = np.empty((count - 1, 4)), list(range(count)), [1] * count
    # A merge is never lower than those within it, so this order keeps children first.
    for step, at in enumerate(np.argsort(heights, kind="stable").tolist()):
        kept, gone = pairs[at].tolist()
        sizes[kept] += sizes[gone]
        merges[step] = *sorted((nodes[kept], nodes[gone])), np.sqrt(heights[at]), sizes[kept]
        nodes[kept] = count + step
    return merges


@subroutine
def _union(one: float, other: float, size: float, first: float, second: float, gap: float) -> float:
    """Return the squared distance from a cluster to the union of two others (Lance-Williams).

    The cluster has ``size`` leaves, and squared distances ``one`` and ``other`` to the two. Those
    have ``first`` and ``second`` leaves, and are a squared distance ``gap`` apart.
    """
    return ((size + first) * one + (size + second) * other - size * gap) / (size + first + second)


@subroutine
def _nearest(row: Any) -> int:
    """Return the position of the row's minimum. A vectorised check skips stretches without it."""
    best, least = 0, row[0]
    for start in range(0, len(row), 256):
        stretch, lesser = row[start : start + 256], False
        for at in range(len(stretch)):
            lesser |= stretch[at] < least
        for at in range(len(stretch) if lesser else 0):
            if stretch[at] < least:
                best, least = start + at, stretch[at]
    return best


@kernel
def _chain(triangle: Any, count: int, rows: Any) -> tuple[Integers, Floats]:
    """Find all merges. Return their pairs of rows, shape (count - 1, 2), and squared heights.

    The merged cluster takes over the first row of its pair. Merges are not sorted by height.

    Args:
        triangle: The squared distances, with infinity on the diagonal. It is overwritten.
        rows: The cache of matrix rows. The cluster at place p of the chain uses row p % `_HELD`.
    """
    pairs, heights = np.empty((count - 1, 2), np.int64), np.empty(count - 1)
    sizes, tops, held = np.ones(count), np.zeros(count), np.full(_HELD, -1)
    # Added to each row that is read: infinity at merged clusters and padding, so neither is
    # nearest.
    gone = np.zeros_like(rows[0])
    gone[count:] = np.inf
    chain, chained, length = np.zeros(count, np.int64), np.zeros(count, np.bool_), 0
    for step in range(count - 1):
        if not length:
            chain[0], chained[0], length = 0, True, 1  # Row 0 is never merged away.
        while True:
            last, before = length - 1, max(0, length - 2)
            for place in (last, before):
                if held[place % _HELD] != chain[place]:
                    held[place % _HELD], row = chain[place], rows[place % _HELD]
                    read_row(triangle, chain[place], row)
                    for k in range(len(row)):
                        row[k] += gone[k]
            row = rows[last % _HELD]
            nearest = _nearest(row)
            # Stop at mutual nearest neighbours. Also stop if a tie or rounding would make the chain
            # revisit one of its own clusters.
            if chained[nearest] or row[chain[before]] <= row[nearest]:
                break
            chain[length], chained[nearest], length = nearest, True, length + 1

        if chain[last] > chain[before]:
            last, before = before, last
        a, b, one, other = chain[last], chain[before], rows[last % _HELD], rows[before % _HELD]
        first, second, gap, length = sizes[a], sizes[b], one[b], length - 2
        for k in range(count):
            one[k] = _union(one[k], other[k], sizes[k], first, second, gap)
        write_row(triangle, a, one)
        chained[a] = chained[b] = False
        held[last % _HELD] = held[before % _HELD] = -1
        for slot in range(_HELD):
            if held[slot] >= 0:
                rows[slot, a], rows[slot, b] = one[held[slot]], np.inf
        # Rounding must not make a merge lower than the merges inside it.
        heights[step] = tops[a] = max(gap, tops[a], tops[b])
        pairs[step, 0], pairs[step, 1], sizes[a], gone[b] = a, b, first + second, np.inf
    return pairs, heights
