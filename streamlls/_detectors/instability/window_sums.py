"""The Gram matrices of the instability alarm's trailing windows.

A window slides by a twelfth of its length from one fit to the next. Subtracting its oldest rows
from a running sum would be quick, but after a loud stretch the rounding errors would swamp a quiet
signal. So a long window is assembled from twelve cached blocks, and nothing is subtracted. Each
block is summed once, about its own origin.
"""

from typing import NamedTuple

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import subroutine
from streamlls._base.dense import add_products
from streamlls._base.pickling import picklable
from streamlls._model.gram import choose_origin

LOOKS_A_WINDOW = 12
# Rows are centred and summed this many at a time, so that they stay in the cache.
STRETCH = 48
# Shorter blocks cost more to put together than to sum again.
_SHORTEST_BLOCK = 12


@picklable
class Blocks(NamedTuple):
    """A cache of the Gram sums of each window length's latest blocks, in rings of twelve.

    Attributes:
        lengths: The window lengths whose blocks are kept.
        stops: Shape (lengths, 12). The stream's row count at the end of each block; -1 if empty.
        origins: Shape (lengths, 12, width). The row that was subtracted from each block's rows.
        sums: Shape (lengths, 12, entries). The lower triangle of the Gram matrix of
            (1, row - origin), packed row by row.
    """

    lengths: Integers
    stops: Integers
    origins: Floats
    sums: Floats


def new_blocks(lengths: Integers, width: int) -> Blocks:
    """Return empty blocks for windows of these lengths, over rows of ``width`` values."""
    kept = lengths[lengths // LOOKS_A_WINDOW >= _SHORTEST_BLOCK]
    ring, triangle = (len(kept), LOOKS_A_WINDOW), (width + 1) * (width + 2) // 2
    return Blocks(
        kept, np.full(ring, -1, np.int64), np.zeros((*ring, width)), np.zeros((*ring, triangle))
    )


@subroutine
def _sum_rows(rows: Floats, origin: Floats, centred: Floats, gram: Floats) -> None:
    """Write the Gram matrix of (1, row - origin) into the lower triangle of ``gram``."""
    gram[:] = 0.0
    for first in range(0, len(rows), STRETCH):
        count = min(STRETCH, len(rows) - first)
        for t in range(count):
            row, target = rows[first + t], centred[t, 1:]
            centred[t, 0] = 1.0
            for v in range(len(origin)):
                target[v] = row[v] - origin[v]
        add_products(centred, centred, count, len(origin) + 1, gram)


@subroutine
def sum_window(
    rows: Floats, dropped: int, length: int, blocks: Blocks, work: tuple[Floats, Floats, Floats]
) -> None:
    """Write the Gram matrix of the last ``length`` rows into the lower triangle of ``work[0]``.

    The rows are taken as (1, row - origin), where the origin is the newest row.

    Args:
        dropped: How many rows of the stream came before ``rows[0]``.
        work: The padded Gram matrix, and two padded matrices of `STRETCH` rows as scratch.
    """
    gram, left, right = work
    stop, side, size, level = len(rows), rows.shape[1] + 1, length // LOOKS_A_WINDOW, -1
    for at in range(len(blocks.lengths)):
        level = at if blocks.lengths[at] == length else level
    if level < 0:
        _sum_rows(rows[stop - length :], rows[stop - 1], left, gram)
        return

    stops, origins, sums = blocks.stops[level], blocks.origins[level], blocks.sums[level]
    for end in range(stop, stop - LOOKS_A_WINDOW * size, -size):
        slot = (dropped + end) // size % LOOKS_A_WINDOW
        if stops[slot] != dropped + end:
            stops[slot] = dropped + end
            choose_origin(rows[end - size : end], size, origins[slot])
            _sum_rows(rows[end - size : end], origins[slot], left, gram)
            for i in range(side):
                target = sums[slot, i * (i + 1) // 2 :]
                for j in range(i + 1):
                    target[j] = gram[i, j]

    _sum_rows(rows[stop - length : stop - LOOKS_A_WINDOW * size], rows[stop - 1], left, gram)
    for slot in range(LOOKS_A_WINDOW):
        # Moving a block's origin by -m adds u m' + m u', where u = its sums + its rows * m / 2.
        one, other = 2 * slot, 2 * slot + 1
        for i in range(side):
            block, total = sums[slot, i * (i + 1) // 2 :], gram[i]
            move = origins[slot, i - 1] - rows[stop - 1, i - 1] if i else 0.0
            left[one, i] = right[other, i] = block[0] + size * move / 2
            left[other, i] = right[one, i] = move
            for j in range(i + 1):
                total[j] += block[j]
    add_products(left, right, 2 * LOOKS_A_WINDOW, side, gram)
