"""The change alarm's scan: every recent split of the rows into an old and a new side is scored.

The Gram matrix of the rows so far is saved at a geometric ladder of split points, four to an
octave of age. An old side is such a snapshot, and a new side is the total less the snapshot.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, polygamma

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import kernel, subroutine
from streamlls._base.pickling import picklable
from streamlls._model.gram import add_row, choose_origin, extend, factorise, solve

FINISHED, CROSSED, WILD = 0, 1, 2
# A side's pivots are held to this share of the total's, so a dead channel scores high but finite.
_FLOOR = 1e-6


@picklable
class Scan(NamedTuple):
    """The arrays of a scan.

    Attributes:
        origin: Subtracted from each row; one value a variable.
        grams: The snapshots, then the total, its factor, and two matrices of scratch.
        splits, log_dets: Each snapshot's row count (0 if unused) and log |S| (NaN until needed).
        used: Two rows of `factorise`'s variables, the present ones and scratch; then their width.
        sums: Running sums of digamma(k / 2) and trigamma(k / 2), for the exact null moments.
        overfit: For each count of rows, what lagged regressors add to the mean of n log |S|'s fall.
        scores, onsets: Receive each row's highest score and the split that gave it.
    """

    origin: Floats
    grams: Floats
    splits: Integers
    log_dets: Floats
    used: Integers
    sums: Floats
    overfit: Floats
    scores: Floats
    onsets: Integers


def new_scan(side: int, levels: int, capacity: int) -> Scan:
    """Return the arrays for Gram matrices of this side, octaves of splits, and count of rows."""
    slots = 4 * levels + 8
    return Scan(
        np.zeros(side - 1),
        np.zeros((slots + 4, side, side)),
        np.zeros(slots, np.int64),
        np.zeros(slots),
        np.zeros((3, side), np.int64),
        _null_sums(capacity),
        np.zeros(capacity + 1),
        np.zeros(capacity),
        np.zeros(capacity, np.int64),
    )


@functools.cache
def _null_sums(rows: int) -> Floats:
    halves = np.arange(1, rows + 2) / 2
    return np.pad(np.cumsum([digamma(halves), polygamma(1, halves)], axis=1), ((0, 0), (1, 0)))


@subroutine
def _add(rows: Floats, n: int, origin: Floats, z: Floats, grams: Floats, splits: Integers) -> int:
    """Add row ``n`` to the total, after saving the total as a split; return the split's slot."""
    slots, level = len(splits), 0
    while 4 * level < slots - 8 and not n >> level & 1:
        level += 1
    # An odd multiple of 2^level lives for 8 * 2^level rows. The top level takes all multiples.
    slot = 4 * level + (n >> level & 7 if 4 * level == slots - 8 else n >> level + 1 & 3)
    splits[slot] = n
    for i in range(len(z)):
        z[i] = rows[n, i - 1] - origin[i - 1] if i else 1.0
        for j in range(i + 1):
            grams[slot, i, j] = grams[slots, i, j]
    add_row(z, grams[slots])
    return slot


@subroutine
def _log_det(gram: Floats, used: Integers, p: int, d: int, total: Floats, work: Floats) -> float:
    """Return log |S| of one side; ``total`` is the factor of both together."""
    floor, result = _FLOOR * gram[0, 0] / total[0, 0] ** 2, 0.0
    for i in range(p + d):
        pivot = max(extend(gram, used, i, work), floor * total[i, i] ** 2)
        work[i, i] = math.sqrt(pivot)
        if i >= p:
            result += math.log(pivot)
    return result


@subroutine
def _moments(sums: Floats, n: int, p: int, d: int) -> tuple[float, float]:
    """Return the null mean (less a constant) and variance of log |S| over ``n`` rows."""
    return sums[0, n - p] - sums[0, n - p - d], sums[1, n - p] - sums[1, n - p - d]


@subroutine
def _standardise(value: float, mean: float, variance: float, more: float) -> float:
    """Return the normal quantile of a gamma variable with these moments, or 0 near its bulk.

    ``more`` is added to the mean, as by further degrees of freedom. The quantile is
    Barndorff-Nielsen's r*, which holds further into the tail than a cube root does.
    """
    excess = max(value / (mean + more), _FLOOR) - 1.0
    shape = mean * (mean + more) / variance
    if not (excess * math.sqrt(shape) > 0.5 or excess < -0.5):
        return 0.0
    root = math.copysign(math.sqrt(2.0 * shape * (excess - math.log1p(excess))), excess)
    return root + math.log(math.sqrt(shape) * excess / root) / root


@subroutine
def _wilks(
    log_ratio: float, sums: Floats, overfit: Floats, old: int, n: int, p: int, d: int
) -> float:
    before, after = _moments(sums, old, p, d), _moments(sums, n, p, d)
    more = max(0.0, overfit[old] / old - overfit[n] / n)
    return _standardise(log_ratio, after[0] - before[0], before[1] - after[1], more)


@kernel
def scan(
    rows: Floats,
    first: int,
    last: int,
    rebuild: bool,
    state: Scan,
    channels: int,
    shortest: int,
    threshold: float,
    wild: float,
) -> tuple[int, int]:
    """Take the rows from ``first`` to ``last``; return (why it stopped, at which row).

    It stops early after a row that ``CROSSED`` the threshold, or before one that by itself scores
    above ``wild``. With ``rebuild``, the earlier rows are summed afresh. ``shortest`` is the
    fewest rows on an old side.
    """
    origin, grams, splits, log_dets, used, sums, overfit, scores, onsets = state
    slots, side = len(splits), grams.shape[1]
    total, factor, difference, work = grams[slots], grams[slots + 1], grams[-2], grams[-1]
    order, z, kept, level = (side - 1) // channels - 1, np.empty(side), used[0], origin[:channels]

    if rebuild:
        choose_origin(rows, first, origin)
        for i in range(side):
            for j in range(i + 1):
                total[i, j] = 0.0
        for slot in range(slots):
            splits[slot] = 0
        for n in range(first):
            log_dets[_add(rows, n, origin, z, grams, splits)] = np.nan
        used[2, 0] = factorise(total, level, kept, factor)

    for row in range(first, last):
        d = used[2, 0]
        p = 1 + order * d
        if wild < math.inf and d:
            for i in range(p + d):
                z[i] = rows[row, kept[i] - 1] - origin[kept[i] - 1] if i else 1.0
            solve(factor, 0, p + d, z)
            leverage = error = 0.0
            for i in range(p + d):
                leverage += z[i] * z[i] if i < p else 0.0
                error += 0.0 if i < p else z[i] * z[i]
            scores[row] = _wilks(
                math.log1p(error / (1.0 + leverage)), sums, overfit, row, row + 1, p, d
            )
            if scores[row] > wild:
                return WILD, row

        log_det = 0.0
        for i in range(p, p + d):
            log_det += 2.0 * math.log(factor[i, i])
        log_dets[_add(rows, row, origin, z, grams, splits)] = log_det

        n, width = row + 1, factorise(total, level, used[1], factor)
        same = width == d
        d, p, log_det = width, 1 + order * width, 0.0
        for i in range(p + d):
            same &= kept[i] == used[1, i]
            kept[i] = used[1, i]
            log_det += 2.0 * math.log(factor[i, i]) if i >= p else 0.0
        used[2, 0] = d

        scores[row], onsets[row] = 0.0, row
        for slot in range(slots):
            old = splits[slot]
            if not same:
                log_dets[slot] = np.nan
            new, stride = n - old, 1
            while 32 * stride <= new:  # An old split's score moves slowly, so look less often.
                stride *= 2
            if old < shortest or new % stride or not d:
                continue
            if math.isnan(log_dets[slot]):
                log_dets[slot] = _log_det(grams[slot], kept, p, d, factor, work)
            # `overfit` is too rough for a side with its own model and under variables^2 / 3 rows.
            if min(old, new) < max(2 * (p + d) + 6, (p + d) ** 2 // 3):
                score = _wilks(log_det - log_dets[slot], sums, overfit, old, n, p, d)
                if new > 2 * (p + d) + 6:  # Far too little noise is a change as well.
                    score = abs(score)
            else:
                for i in range(side):
                    for j in range(i + 1):
                        difference[i, j] = total[i, j] - grams[slot, i, j]
                own = _log_det(difference, kept, p, d, factor, work)
                value = n * log_det - old * log_dets[slot] - new * own
                mean = variance = 0.0
                for count in (-n, old, new):
                    moments = _moments(sums, abs(count), p, d)
                    scaling = d * count * math.log(abs(count))
                    value += scaling
                    mean += scaling - count * moments[0]
                    variance += count * abs(count) * moments[1]
                score = _standardise(
                    value, mean, variance, overfit[old] + overfit[new] - overfit[n]
                )
            if score > scores[row]:
                scores[row], onsets[row] = score, old
        if scores[row] > threshold:
            return CROSSED, row
    return FINISHED, last
