"""The cost (n/2) log|S/n| of two windows taken as one, for many pairs at once.

A window is a packed row: its count of rows n, its own cost, the mean of z = (lags, next sample),
and the lower triangle of the scatter of z about that mean.
"""

import math

import numpy as np

from streamlls._arrays import Floats
from streamlls._kernels.blocks import eliminate
from streamlls._kernels.compiler import kernel
from streamlls._kernels.lanes import LANES, address, load, shift, spread, store

COUNT, COST = 0, 1
# The least variance in any direction, where a typical window's is 1. A flat channel would
# otherwise make a likelihood infinite.
FLOOR = 1e-12


def pack(counts: Floats, means: Floats, scatters: Floats) -> Floats:
    """Return one row a window, with a cost of 0."""
    lower = scatters[:, *np.tril_indices(means.shape[1])]
    return np.ascontiguousarray(np.column_stack([counts, np.zeros(len(counts)), means, lower]))


def interleave(rows: Floats) -> Floats:
    """Return packed rows as a table of shape (blocks, entries, LANES), the last row repeated."""
    padded = np.pad(rows, ((0, -len(rows) % LANES), (0, 0)), mode="edge")
    return np.ascontiguousarray(padded.reshape(-1, LANES, rows.shape[1]).transpose(0, 2, 1))


def joint(rows: Floats, table: Floats, width: int) -> Floats:
    """Return cost(a and b) - cost(a) - cost(b) for each row a and each lane b of the table.

    The last ``width`` variables are the predicted ones.
    """
    side = side_of(rows)
    found = np.empty((len(rows), len(table) * LANES))
    _joint(rows, table, side, width, np.zeros((side + 6) * side * LANES), found)
    return found


def own_costs(rows: Floats, width: int) -> Floats:
    """Return each window's cost, for rows that do not hold it yet."""
    return joint(np.zeros((1, rows.shape[1])), interleave(rows), width)[0, : len(rows)]


def side_of(rows: Floats) -> int:
    """Return how many variables packed rows describe."""
    return (math.isqrt(8 * rows.shape[1] - 7) - 3) // 2


def affordable_pairs(side: int, seconds: float) -> int:
    """Estimate how many pairs one core compares in that time.

    It is a formula and not a measurement, so that results are the same on every machine.
    """
    return int(seconds * 1e9 / (25 + side**2 / 2 + side**3 / 35))


@kernel
def _joint(rows: Floats, table: Floats, side: int, width: int, work: Floats, found: Floats) -> None:
    # The pooled scatter is Sa + Sb + w dd', with d the difference of the means. That last term
    # can be 1e12 times the others, so it enters by the determinant lemma and not by addition.
    pitch, entries = side * LANES, rows.shape[1]
    matrix = address(work, 0)
    apart, inverses = shift(matrix, side * pitch), shift(matrix, (side + 4) * pitch)
    for block in range(table.shape[0]):
        b = address(table, block * entries * LANES)
        for row in range(rows.shape[0]):
            a = address(rows, row * entries)
            entry = 2 + side
            for i in range(side):
                store(apart, i * LANES, load(b, (2 + i) * LANES) - spread(a[2 + i]))
                for j in range(i + 1):
                    store(matrix, i * pitch + j * LANES, load(b, entry * LANES) + spread(a[entry]))
                    entry += 1
            eliminate(matrix, pitch, side, side + 1, inverses)
            lags = whole = spread(0.0)
            for i in range(side):
                if i == side - width:
                    lags = whole
                step = load(apart, i * LANES)
                whole = whole + step * step * load(inverses, i * LANES)
            store(inverses, 0, lags)
            store(inverses, LANES, whole)
            for lane in range(LANES):
                count = a[COUNT] + b[lane]
                share = 1.0 / count
                weight = a[COUNT] * b[lane] * share
                product = (1.0 + weight * inverses[LANES + lane]) / (1.0 + weight * inverses[lane])
                total = 0.0
                for i in range(side - width, side):
                    if not 1e-60 < product < 1e60:  # One logarithm serves many pivots.
                        total += math.log(product)
                        product = 1.0
                    product *= max(matrix[i * (pitch + LANES) + lane] * share, FLOOR)
                own = a[COST] + b[LANES + lane]
                found[row, block * LANES + lane] = 0.5 * count * (total + math.log(product)) - own
