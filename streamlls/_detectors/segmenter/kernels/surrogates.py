"""The null distribution of the paper's statistic, from refitted surrogates."""

from typing import Any, NamedTuple

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import kernel
from streamlls._base.lanes import LANES, address, inverse_above, load, log, shift, spread, store
from streamlls._detectors.segmenter.kernels.blocks import (
    SCRATCH,
    accumulate,
    copy,
    eliminate,
    fill,
    ratio_of_few,
    ratio_of_four,
    weighted_squares,
)
from streamlls._detectors.segmenter.kernels.narrow import MOST_NARROW, narrow_block
from streamlls._detectors.segmenter.kernels.noise import STRETCH, place, simulate
from streamlls._detectors.segmenter.kernels.observed import statistic
from streamlls._detectors.segmenter.kernels.tiles import TILE

OPEN, _TAKEN = -1, -2


class Test(NamedTuple):
    """One Monte Carlo test. Each block of its surrogates depends on these and on nothing else.

    Attributes:
        model, start: The whitened null model and its first samples, from `observe`.
        n1, n2: Rows in the small and in the large window.
        key: Chooses where to read the ``pool`` of standard normals.
        looks: Rows of (surrogates, reject at this count or below, accept at this or above).
    """

    model: Floats
    start: Floats
    n1: int
    n2: int
    observed: float
    key: int
    pool: Floats
    looks: Integers


@kernel
def draw(test: Test, counts: Integers, budget: int, null: Floats) -> tuple[int, int]:
    """Return (exceedances, surrogates) at the look that settles the test, or (0, 0) if none does.

    Args:
        counts: The exceedances in each block of `LANES` surrogates, `OPEN` at first. Threads may
            share it without a lock: none ever waits, and two that take one block write the same.
        budget: The most blocks to simulate in this call; -1 for no limit.
        null: If not empty, it receives the surrogates' statistics.
    """
    model, start, n1, n2, observed, key, pool, looks = test
    order, d = start.shape
    p, m, padded = 1 + order * d, n2 - n1, 4 * len(model)
    side = p + d
    stride, pitch = ((order + STRETCH) | 1) * LANES, ((side + TILE) | 1) * LANES
    refit = 2 * m > side  # With fewer new rows, the large window's fit follows from the small's.

    # One allocation, aligned to cache lines. Odd strides keep rows out of each other's cache sets.
    second = side + TILE if refit else 2 * (m + TILE)
    sizes = (padded * stride, (side + m + TILE) * pitch, second * pitch, 2 * pitch, LANES)
    memory = np.zeros(sum(sizes) + SCRATCH + LANES)
    skew = (-(memory.ctypes.data // 8)) % LANES
    series = address(memory, skew)
    small = shift(series, sizes[0])
    large = shift(small, sizes[1])
    inverses = shift(large, sizes[2])
    results = shift(inverses, sizes[3])
    scratch = shift(results, sizes[4])
    solved = shift(small, side * pitch)

    # The noise is read where it lies in the pool, so its columns are offsets from `series` too.
    to_pool = (np.int64(pool.ctypes.data) - np.int64(memory.ctypes.data)) // 8 - np.int64(skew)
    stretches = -(-n2 // STRETCH)
    offsets = np.zeros(side + TILE + 2 * padded * stretches, np.int64)
    columns, here = address(offsets, 0), address(offsets, side + TILE)
    coming, foreseen = shift(here, padded * stretches), -1
    for v in range(1, p):
        columns[v] = (v - 1) % d * stride + (order - 1 - (v - 1) // d) * LANES

    constant, total = statistic(n1, n2, d, 0.0, 0.0), looks[len(looks) - 1, 0]
    zero: Any = np.intp(0)  # With a literal 0, Numba would compile the callees twice.
    exceeded = summed = look = 0
    while True:
        while counts[summed] >= 0:
            exceeded += counts[summed]
            summed += 1
            if min(summed * LANES, total) == looks[look, 0]:
                if exceeded <= looks[look, 1] or exceeded >= looks[look, 2]:
                    # Numba frees an array after its last use, even if pointers to it remain.
                    memory[0] = offsets[0] = 0
                    return exceeded, looks[look, 0]
                look += 1
        if not budget:
            return 0, 0
        budget -= 1
        block = summed
        while block < len(counts) and counts[block] != OPEN:
            block += 1
        if block == len(counts) or block > summed + 16:  # Another thread has been held up.
            block = summed
        else:
            counts[block] = _TAKEN

        if order == 1 and d <= MOST_NARROW:
            # The previous block computed this block's noise offsets in order to prefetch them, so
            # they can often be reused.
            here, coming = coming, here
            for stretch in range(stretches):
                if block != foreseen:
                    place(key + block, stretch, padded, shift(here, stretch * padded))
                place(key + block + 1, stretch, padded, shift(coming, stretch * padded))
            foreseen = block + 1
            trace, above, below = narrow_block(
                d, address(model, 0), address(start, 0), address(pool, 0), here, coming, n1, n2
            )
        else:
            fill(small, pitch, side, 0.0)
            for t in range(order):
                for i in range(d):
                    store(series, i * stride + t * LANES, spread(start[t, i]))

            place(key + block, zero, padded, coming)
            for row in range(0, n2, STRETCH):
                rows = min(STRETCH, n2 - row)
                for i in range(padded):
                    here[i] = coming[i]
                for i in range(d):
                    columns[p + i] = to_pool + here[i]
                more = row + rows < n2
                place(key + block + (not more), (row // STRETCH + 1) * more, padded, coming)
                simulate(
                    address(model, 0),
                    d,
                    order,
                    address(pool, 0),
                    here,
                    coming,
                    rows,
                    series,
                    stride,
                )

                split = max(0, min(rows, n1 - row))
                if split:
                    accumulate(series, columns, side, split, small, pitch)
                if refit and split < rows:
                    if row + split == n1:
                        copy(small, large, pitch, side)
                    accumulate(
                        shift(series, split * LANES), columns, side, rows - split, large, pitch
                    )
                for t in range(split, rows):
                    target = shift(solved, (row + t - n1) * pitch)
                    store(target, 0, spread(1.0))
                    for v in range(1, side):
                        store(target, v * LANES, load(series, columns[v] + t * LANES))
                if more:
                    for i in range(d):
                        for t in range(order):
                            at = i * stride + t * LANES
                            store(series, at, load(series, at + STRETCH * LANES))

            eliminate(small, pitch, side, side + m, inverses, scratch)
            trace = weighted_squares(solved, pitch, m, p, side, inverses)
            above = below = spread(1.0)
            if m == 1:  # One new row changes |S| by 1 + trace / (1 + its leverage).
                below = below + weighted_squares(solved, pitch, m, zero, p, inverses)
                above = below + trace
            elif m <= 4 and not refit:
                above = ratio_of_four(solved, pitch, m, p, side, inverses)
            elif refit:
                eliminate(large, pitch, side, side, shift(inverses, pitch), scratch)
                for k in range(p, side):
                    above = above * load(large, k * (pitch + LANES)) * load(inverses, k * LANES)
            else:
                above = ratio_of_few(solved, pitch, m, p, side, inverses, large, scratch)
        logarithm = log(above * inverse_above(below, spread(0.0)))
        values = spread(constant) + spread(0.5 * n1) * trace - spread(0.5 * n2) * logarithm
        store(results, 0, values)
        count, filled = 0, min(LANES, total - block * LANES)
        for lane in range(LANES):
            # A NaN from an overflow counts as an exceedance, so it cannot cause a break.
            count += (lane < filled) & (not results[lane] < observed)
        for lane in range(filled if len(null) else 0):
            null[np.uint64(block * LANES + lane)] = results[lane]
        counts[block] = count
