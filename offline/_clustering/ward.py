"""Ward's linkage by the nearest-neighbour chain (Müllner 2011, arXiv:1109.2378).

On a large tree, SciPy and fastcluster spend their time on the columns of a condensed matrix, at
a cache miss an entry. Here the matrix is square and only its rows are touched: a row catches up
with the merges of other clusters when it is next read.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import kernel, subroutine
from streamlls.offline._distance.dissimilarity import Tile, most_in_memory

# A larger matrix is kept in single precision, so that it takes no more room than a condensed one.
MOST_DOUBLE = 10_000


def ward(count: int, tiles: Iterable[Tile]) -> Floats:
    """Return SciPy's linkage matrix, from tiles that cover the upper triangle of the distances."""
    double = count <= min(MOST_DOUBLE, most_in_memory() // 2)
    matrix = np.empty((count, count), np.float64 if double else np.float32)
    for top, left, tile in tiles:
        if not _store(matrix, top, left, np.ascontiguousarray(tile)):
            raise FloatingPointError("a dissimilarity is not finite")
    np.fill_diagonal(matrix, np.inf)
    pairs, heights = _chain(matrix)

    merges, nodes, sizes = np.empty((count - 1, 4)), list(range(count)), [1] * count
    # A merge is never lower than those within it, so this order keeps children first.
    for step, at in enumerate(np.argsort(heights, kind="stable").tolist()):
        kept, gone = pairs[at].tolist()
        sizes[kept] += sizes[gone]
        merges[step] = *sorted((nodes[kept], nodes[gone])), np.sqrt(heights[at]), sizes[kept]
        nodes[kept] = count + step
    return merges


@kernel
def _store(matrix: Any, top: int, left: int, tile: Floats) -> bool:
    """Write a tile's squares on both sides of the diagonal; return whether all are in range."""
    height, width, fits = tile.shape[0], tile.shape[1], True
    for i in range(height):
        row = matrix[top + i, left:]
        for j in range(width):
            row[j] = tile[i, j] ** 2
            fits &= tile[i, j] < 1e15
    for first in range(0, width, 8):  # A cache line's worth of columns at a time.
        for i in range(height):
            for j in range(first, min(first + 8, width)):
                matrix[np.uint64(left + j), np.uint64(top + i)] = tile[i, j] ** 2
    return fits


@subroutine
def _union(one: float, other: float, size: float, first: float, second: float, gap: float) -> float:
    """Return Lance and Williams' squared distance from a cluster to the union of two others."""
    return ((size + first) * one + (size + second) * other - size * gap) / (size + first + second)


@subroutine
def _catch_up(row: Any, size: float, pairs: Integers, terms: Floats) -> None:
    for step in range(len(pairs)):
        kept, gone = np.uint64(pairs[step, 0]), np.uint64(pairs[step, 1])
        row[kept] = _union(
            row[kept], row[gone], size, terms[step, 0], terms[step, 1], terms[step, 2]
        )
        row[gone] = np.inf


@subroutine
def _nearest(row: Any) -> int:
    """Return the place of the least entry. Stretches without a lesser one are passed over fast."""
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
def _chain(matrix: Any) -> tuple[Integers, Floats]:
    """Return each merge's two rows, of which the first takes the union, and its squared height.

    The matrix holds squared distances, with infinity for a row itself and for those that are gone.
    """
    count = len(matrix)
    pairs, heights = np.empty((count - 1, 2), np.int64), np.empty(count - 1)
    terms = np.empty((count - 1, 3))  # Each merge's two sizes, and the gap between its parts.
    sizes, tops, seen = np.ones(count), np.zeros(count), np.zeros(count, np.int64)
    chain, chained, length = np.zeros(count, np.int64), np.zeros(count, np.bool_), 0
    for step in range(count - 1):
        if not length:
            chain[0], chained[0], length = 0, True, 1  # The first row is never gone.
        while True:
            a, b = chain[length - 1], chain[max(0, length - 2)]
            for k in (a, b):
                _catch_up(matrix[k], sizes[k], pairs[seen[k] : step], terms[seen[k] : step])
                seen[k] = step
            nearest = _nearest(matrix[a])
            # Ties, and rows that differ by rounding, must not lead the chain back into itself.
            if chained[nearest] or matrix[a, b] <= matrix[a, nearest]:
                break
            chain[length], chained[nearest], length = nearest, True, length + 1

        a, b, gap, length = min(a, b), max(a, b), matrix[a, b], length - 2
        first, second, one, other = sizes[a], sizes[b], matrix[a], matrix[b]
        for k in range(count):
            one[k] = _union(one[k], other[k], sizes[k], first, second, gap)
        heights[step] = tops[a] = max(gap, tops[a], tops[b])  # It can be less only by rounding.
        pairs[step, 0], pairs[step, 1] = a, b
        terms[step, 0], terms[step, 1], terms[step, 2] = first, second, gap
        sizes[a], seen[a], chained[a], chained[b] = first + second, step + 1, False, False
    return pairs, heights
