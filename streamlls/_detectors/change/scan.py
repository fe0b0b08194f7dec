"""The change alarm's scan: scores recent splits of the rows into an old and a new side.

A snapshot of the running Gram matrix is saved at each split point. The points are spaced
geometrically, four for each doubling of age. A split's old side is its snapshot, and its new side
is the running total minus the snapshot. S is a fit's residual scatter matrix.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, polygamma

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import sample_kernel, subroutine
from streamlls._base.pickling import picklable
from streamlls._detectors.change.running_factor import (
    factorise_upper,
    rotate_in,
    still_holds,
    whiten,
)
from streamlls._model.gram import add_row, choose_origin

FINISHED, CROSSED, WILD = 0, 1, 2
# The floor on a side's pivots, relative to the total's. It keeps a dead channel's score finite.
_FLOOR = 1e-6
# Splits of the lowest levels live for few rows, so their snapshots are made only if needed.
_UNSAVED_LEVELS = 2
UNSAVED_ROWS = 4 << _UNSAVED_LEVELS


@picklable
class Scan(NamedTuple):
    """The arrays of a scan.

    Attributes:
        origin: Subtracted from each row; one value a variable.
        grams: The snapshots, then the total, its upper factor, and two scratch matrices. A snapshot
            that has not been computed yet has -1 as its first entry.
        splits, log_dets: Each snapshot's row count (0 if unused) and log |S| (NaN until needed).
        used: Row 0 lists the variables that `factorise` kept, and row 1 is scratch. ``used[2, 0]``
            is the number of channels kept.
        sums: Running sums of digamma(k / 2) and trigamma(k / 2), for the exact null moments.
        overfit: By number of rows, the correction to the statistic's null mean from `overfit`.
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
    """Return an empty scan for Gram matrices of this ``side``.

    ``levels`` is the number of doublings of age that the splits cover, and ``capacity`` the most
    rows.
    """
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
def _add_to(gram: Floats, rows: Floats, n: int, origin: Floats, z: Floats) -> None:
    z[0] = 1.0
    for i in range(len(origin)):
        z[i + 1] = rows[n, i] - origin[i]
    add_row(z, gram)


@subroutine
def _copy(grams: Floats, source: int, target: int) -> None:
    for i in range(grams.shape[1]):
        for j in range(i + 1):
            grams[target, i, j] = grams[source, i, j]


@subroutine
def _split(n: int, grams: Floats, splits: Integers) -> int:
    """Make a split before row ``n``, which is about to be added; return its slot."""
    slots, level = len(splits), 0
    while 4 * level < slots - 8 and not n >> level & 1:
        level += 1
    # An odd multiple of 2^level lives for 8 * 2^level rows. The top level takes all multiples.
    slot = 4 * level + (n >> level & 7 if 4 * level == slots - 8 else n >> level + 1 & 3)
    splits[slot] = n
    if level < _UNSAVED_LEVELS:
        grams[slot, 0, 0] = -1.0
    else:
        _copy(grams, slots, slot)
    return slot


@subroutine
def _make(
    slot: int, rows: Floats, origin: Floats, z: Floats, grams: Floats, splits: Integers
) -> None:
    """Compute a deferred snapshot, by adding rows to the nearest saved snapshot before it.

    That saved snapshot belongs to a higher level, so it is always still there.
    """
    start, source = splits[slot] >> _UNSAVED_LEVELS << _UNSAVED_LEVELS, len(splits) - 1
    while splits[source] != start:
        source -= 1
    _copy(grams, source, slot)
    for n in range(start, splits[slot]):
        _add_to(grams[slot], rows, n, origin, z)


@subroutine
def _log_det(work: Floats, size: int, d: int, total: Floats) -> float:
    """Return log |S| of the Gram matrix in ``work``, minus log |S| of all rows.

    ``total`` is the upper factor for all rows. The upper triangle of ``work`` is overwritten.
    """
    floor, result, product = _FLOOR * work[0, 0] / total[0, 0] ** 2, 0.0, 1.0
    for k in range(size):
        whole = total[k, k] ** 2
        pivot = max(work[k, k], floor * whole)
        inverse = 1.0 / pivot
        for i in range(np.uint64(k + 1), np.uint64(size)):
            weight = work[k, i] * inverse
            for j in range(i, np.uint64(size)):
                work[i, j] -= weight * work[k, j]
        if k >= size - d:
            product *= pivot / whole
            if product < 1e-200:
                result, product = result + math.log(product), 1.0
    return result + math.log(product)


@subroutine
def _own_log_det(factor: Floats, size: int, d: int) -> float:
    result, product = 0.0, 1.0
    for i in range(size - d, size):
        product *= factor[i, i]
        if not 1e-100 < product < 1e100:
            result, product = result + math.log(product), 1.0
    return 2.0 * (result + math.log(product))


@subroutine
def _moments(sums: Floats, n: int, p: int, d: int) -> tuple[float, float]:
    """Return the null mean (less a constant) and variance of log |S| over ``n`` rows."""
    return sums[0, n - p] - sums[0, n - p - d], sums[1, n - p] - sums[1, n - p - d]


@subroutine
def _standardise(value: float, mean: float, variance: float, more: float) -> float:
    """Convert ``value`` to a z-score, under a gamma distribution with this mean and variance.

    Returns 0 for a value near the mean. ``more`` is added to the mean, as if by extra degrees of
    freedom. The z-score is Barndorff-Nielsen's r*, which is accurate further into the tail than the
    cube-root approximation.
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


@sample_kernel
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
    """Add and score the rows from ``first`` up to ``last``. Return (outcome, row).

    The outcome is `CROSSED` if that row's score exceeded ``threshold``. It is `WILD` if that row
    alone scores above ``wild``, in which case the row has not been added. Otherwise it is
    `FINISHED`, and the row is ``last``.

    Args:
        rebuild: Sum the rows before ``first`` again, because the stored sums are out of date.
        shortest: The fewest rows on an old side.
    """
    origin, grams, splits, log_dets, used, sums, overfit, scores, onsets = state
    slots, side = len(splits), grams.shape[1]
    total, factor, work, z, x = (
        grams[slots],
        grams[slots + 1],
        grams[-1],
        grams[-2, 0],
        grams[-2, 1],
    )
    order, kept, level = (side - 1) // channels - 1, used[0], origin[:channels]

    if rebuild:
        choose_origin(rows, first, origin)
        for i in range(side):
            for j in range(i + 1):
                total[i, j] = 0.0
        for slot in range(slots):
            splits[slot] = 0
        for n in range(first):
            log_dets[_split(n, grams, splits)] = np.nan
            _add_to(total, rows, n, origin, z)
        used[2, 0] = factorise_upper(total, level, kept, factor)

    d = used[2, 0]
    p = 1 + order * d
    log_det = _own_log_det(factor, p + d, d)
    for row in range(first, last):
        if wild < math.inf and d:
            for i in range(p + d):
                x[i] = rows[row, kept[i] - 1] - origin[kept[i] - 1] if i else 1.0
            whiten(factor, p + d, x)
            leverage = error = 0.0
            for i in range(p + d):
                leverage += x[i] * x[i] if i < p else 0.0
                error += 0.0 if i < p else x[i] * x[i]
            scores[row] = _wilks(
                math.log1p(error / (1.0 + leverage)), sums, overfit, row, row + 1, p, d
            )
            if scores[row] > wild:
                return WILD, row

        log_dets[_split(row, grams, splits)] = log_det
        _add_to(total, rows, row, origin, z)
        for i in range(p + d):
            x[i] = z[kept[i]]
        rotate_in(factor, p + d, x)

        n, same = row + 1, True
        if not still_holds(total, level, kept, p + d, factor, x):
            used[2, 0] = factorise_upper(total, level, used[1], factor)
            same, d = used[2, 0] == d, used[2, 0]
            p = 1 + order * d
            for i in range(p + d):
                same &= kept[i] == used[1, i]
                kept[i] = used[1, i]
        log_det = _own_log_det(factor, p + d, d)

        scores[row], onsets[row] = 0.0, row
        for slot in range(slots):
            old = splits[slot]
            if not same:
                log_dets[slot] = np.nan
            new = n - old
            # An old split's score changes slowly, so score it only 16 times as its age doubles.
            if 32 * (new & -new) <= new or old < shortest or not d:
                continue
            # Use Wilks' lambda if a side is too short for a model of its own. Below variables^2 / 3
            # rows, the `overfit` correction is too rough for one.
            short = min(old, new) < max(2 * (p + d) + 6, (p + d) ** 2 // 3)
            if grams[slot, 0, 0] < 0 and (math.isnan(log_dets[slot]) or not short):
                _make(slot, rows, origin, z, grams, splits)
            if math.isnan(log_dets[slot]):
                for i in range(p + d):
                    for j in range(i + 1):
                        work[j, i] = grams[slot, kept[i], kept[j]]
                log_dets[slot] = log_det + _log_det(work, p + d, d, factor)
            if short:
                score = _wilks(log_det - log_dets[slot], sums, overfit, old, n, p, d)
                if new > 2 * (p + d) + 6:  # Far too little noise is a change as well.
                    score = abs(score)
            else:
                for i in range(p + d):
                    for j in range(i + 1):
                        work[j, i] = total[kept[i], kept[j]] - grams[slot, kept[i], kept[j]]
                own = log_det + _log_det(work, p + d, d, factor)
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
