"""The cost, or negative log-likelihood (n/2) log|S/n|, of fitting one model to two windows.

Each window is stored as a *packed row*: its number of rows n, its own cost, the mean of z =
(lags, next sample), and the lower triangle of the scatter of z about that mean.
"""

import math

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.compiler import kernel, subroutine
from streamlls._base.lanes import LANES, address, inverse_above, load, log, shift, spread, store

COUNT, COST = 0, 1
# The least variance in any direction, where a typical window's is 1. A flat channel would
# otherwise make a likelihood infinite.
FLOOR = 1e-12


def pack(counts: Floats, means: Floats, scatters: Floats) -> Floats:
    """Return the windows as packed rows, shape (windows, entries), with their costs still 0."""
    lower = scatters[:, *np.tril_indices(means.shape[1])]
    return np.ascontiguousarray(np.column_stack([counts, np.zeros(len(counts)), means, lower]))


def interleave(rows: Floats) -> Floats:
    """Rearrange packed rows for SIMD, as (blocks, entries, LANES), padding with the last row."""
    padded = np.pad(rows, ((0, -len(rows) % LANES), (0, 0)), mode="edge")
    return np.ascontiguousarray(padded.reshape(-1, LANES, rows.shape[1]).transpose(0, 2, 1))


def joint(rows: Floats, table: Floats, width: int) -> Floats:
    """Return cost(a and b) - cost(a) - cost(b) for each row a and each lane b of the table.

    The last ``width`` variables are the predicted ones.
    """
    side = side_of(rows)
    found = np.empty((len(rows), len(table) * LANES))
    _joint(rows, table, side, width, np.zeros((rows.shape[1] + 2 * side) * LANES), found)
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
    return int(seconds * 1e9 / (20 + side**2 / 2 + side**3 / 30))


@kernel
def _joint(rows: Floats, table: Floats, side: int, width: int, work: Floats, found: Floats) -> None:
    # Numba compiles a function anew for a literal argument, and can then unroll its short loops.
    if side == 8:  # Four channels at order 1, as in the paper.
        _all_pairs(rows, table, 8, width, work, found)
    else:
        _all_pairs(rows, table, side, width, work, found)


@subroutine
def _all_pairs(
    rows: Floats, table: Floats, side: int, width: int, work: Floats, found: Floats
) -> None:
    # Sa + Sb = L D L' is factored a row at a time, with one b in each lane. The pooled scatter
    # also has w dd', for the difference d of the means. That term can be 1e12 times the others,
    # so it enters by the determinant lemma, through `solved` = L^-1 d, and not by addition.
    entries, past = rows.shape[1], side - width
    sums = address(work, 0)
    unscaled = shift(sums, 2 * LANES)
    inverses = shift(unscaled, side * LANES)
    solved = shift(inverses, side * LANES)
    factor = shift(solved, side * LANES)
    zero, one = spread(0.0), spread(1.0)
    for block in range(table.shape[0]):
        b = address(table, block * entries * LANES)
        for row in range(rows.shape[0]):
            a = address(rows, row * entries)
            count = spread(a[COUNT]) + load(b, COUNT * LANES)
            floor = count * spread(FLOOR / 2)
            entry, mine, lags, whole, precision = 2 + side, factor, zero, zero, one
            for i in range(side):
                pivot = load(b, (entry + i) * LANES) + spread(a[entry + i])
                step = load(b, (2 + i) * LANES) - spread(a[2 + i])
                theirs = factor
                for j in range(i):
                    value = load(b, (entry + j) * LANES) + spread(a[entry + j])
                    for k in range(j):
                        value = value - load(unscaled, k * LANES) * load(theirs, k * LANES)
                    theirs = shift(theirs, j * LANES)
                    scaled = value * load(inverses, j * LANES)
                    store(unscaled, j * LANES, value)
                    store(mine, j * LANES, scaled)
                    pivot = pivot - value * scaled
                    step = step - scaled * load(solved, j * LANES)
                entry, mine = entry + i + 1, shift(mine, i * LANES)
                inverse = inverse_above(pivot, floor)
                store(inverses, i * LANES, inverse)
                store(solved, i * LANES, step)
                whole = whole + step * step * inverse
                if i < past:
                    lags = whole
                else:
                    precision = precision * (inverse * count)
            weight = spread(a[COUNT]) * load(b, COUNT * LANES)
            lemma = (count + weight * lags) * inverse_above(count + weight * whole, zero)
            own = spread(a[COST]) + load(b, COST * LANES)
            target = address(found, row * found.shape[1] + block * LANES)
            store(target, 0, spread(-0.5) * count * log(precision * lemma) - own)
            store(sums, 0, precision * lemma)
            store(sums, LANES, lemma)
            doubtful = False
            for lane in range(LANES):
                doubtful |= not ((sums[lane] > 1e-150) & (sums[lane] < 1e150))
            for lane in range(LANES if doubtful else 0):
                if 1e-150 < sums[lane] < 1e150:
                    continue
                # The product is out of range, or a pivot was lost to rounding.
                n, total = a[COUNT] + b[lane], math.log(sums[LANES + lane])
                for i in range(past, side):
                    kept = inverses[i * LANES + lane] * n
                    total += math.log(kept if kept > 0 else 2 / FLOOR)
                target[lane] = -0.5 * n * total - (a[COST] + b[COST * LANES + lane])
