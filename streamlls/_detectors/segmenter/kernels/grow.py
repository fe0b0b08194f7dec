"""Grows a window up the ladder of sizes, and compares each size with the next."""

import math

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import kernel
from streamlls._model.gram import add_row, choose_origin, extend, factorise, fill_row


@kernel
def grow(
    samples: Floats,
    count: int,
    rung: int,
    sizes: Integers,
    critical: Floats,
    origin: Floats,
    matrices: Floats,
    used: Integers,
) -> tuple[int, int, float]:
    """Grow a window from ``sizes[rung]`` to the next size; return (rung, width, log |S2| / |S1|).

    ``width`` is the number of channels that can be tested. The window goes on growing while the
    first ``count`` samples suffice, every channel is used, and the log ratio is below
    ``critical[rung]``. ``matrices`` holds the Gram matrices of the small and the large window, then
    their factors. Above rung 0, the previous call's large window is reused as the small one.
    """
    before, after, factor, grown = matrices[0], matrices[1], matrices[2], matrices[3]
    side = len(after)
    order = (side - 1) // len(origin) - 1
    z = np.empty(side)
    if not rung:
        choose_origin(samples, sizes[0], origin)
        for i in range(side):
            for j in range(i + 1):
                after[i, j] = 0.0
    while True:
        for t in range(sizes[rung] if rung else order, sizes[rung + 1]):
            if t == sizes[rung]:
                for i in range(side):
                    for j in range(i + 1):
                        before[i, j] = before[j, i] = after[i, j]
            fill_row(samples, t, order, origin, z)
            add_row(z, after)

        width, ratio = factorise(before, origin, used, factor), 0.0
        for i in range(1 + (order + 1) * width):
            # After a huge spike, rounding can wipe out a pivot. Adding rows never shrinks a pivot,
            # so the small window's is a lower bound.
            pivot = max(extend(after, used, i, grown), 1e-14 * after[used[i], used[i]])
            grown[i, i] = max(factor[i, i], math.sqrt(pivot))
            if i > order * width:
                ratio += 2.0 * math.log(grown[i, i] / factor[i, i])
        more = rung + 2 < len(sizes) and sizes[rung + 2] <= count
        if not (more and width == len(origin) and ratio < critical[rung]):
            return rung, width, ratio
        rung += 1
