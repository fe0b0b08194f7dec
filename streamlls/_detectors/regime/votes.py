"""Judges splits of a level's windows: each votes for the side where most of its neighbours lie.

A window has one vote however strange it is, so no blink or spike can decide.
"""

import math
from typing import NamedTuple

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import subroutine
from streamlls._base.pickling import picklable
from streamlls._detectors.regime.local_models import HISTORY, HOPS, LEVELS, Singles

# Windows fewer hops apart than this share samples, through their lags and their filters.
APART = 2 * HOPS
# The fewest windows on a side.
FEWEST = 4 * HOPS
# The bar on a split's score: `_BAR` for a regime of `_USUAL` samples, `_RISE` more a doubling
# up to `_LONG`, and `_CHANCE` over the root of the evidence in whole windows. More samples resolve
# smaller differences, until every slow drift would pass. These were chosen on real recordings.
_BAR, _RISE, _CHANCE = 0.35, 0.05, 0.8
_USUAL, _LONG = 512, 16_384
# The other side must be farther than a window's own by this log ratio of squared distances, for the
# 45 numbers of one channel's model, and by `_INNER` times that between the halves of either side.
_MARGIN, _INNER = 0.25, 2.0
_FAR, _ROUNDING = 3e38, 1e-6


@picklable
class Votes(NamedTuple):
    """By level, the windows of the present regime; each lies in the slot of its number's ring.

    Attributes:
        spans: The number of the regime's first window, and of the next to come.
        distances: From a window's slot to that of each earlier one.
        neighbours, nearness: The numbers of a window's three nearest, and their distances.
        indices, times: Of each hop's first sample, in a ring twice as long.
    """

    spans: Integers
    distances: Singles
    neighbours: Integers
    nearness: Singles
    indices: Integers
    times: Floats


def new_votes() -> Votes:
    """Return the state of a stream that has not begun."""
    return Votes(
        np.zeros((LEVELS, 2), np.int64),
        np.zeros((LEVELS, HISTORY, HISTORY), np.float32),
        np.zeros((LEVELS, HISTORY, 3), np.int64),
        np.zeros((LEVELS, HISTORY, 3), np.float32),
        np.zeros((LEVELS, 2 * HISTORY), np.int64),
        np.zeros((LEVELS, 2 * HISTORY)),
    )


@subroutine
def link(votes: Votes, level: int, oldest: int, window: int) -> None:
    """Find a window's neighbours among the earlier ones, and offer it to each of them."""
    slot, distances = window % HISTORY, votes.distances[level]
    neighbours, nearness = votes.neighbours[level], votes.nearness[level]
    for at in range(3):
        neighbours[slot, at], nearness[slot, at] = -1, _FAR
    for other in range(oldest, window - APART + 1):
        distance = distances[slot, other % HISTORY]
        if distance < nearness[slot, 2]:
            _insert(neighbours[slot], nearness[slot], other, distance)
        if distance < nearness[other % HISTORY, 2]:
            _insert(neighbours[other % HISTORY], nearness[other % HISTORY], window, distance)


@subroutine
def _insert(neighbours: Integers, nearness: Singles, window: int, distance: float) -> None:
    at = 2
    while at and nearness[at - 1] > distance:
        neighbours[at], nearness[at] = neighbours[at - 1], nearness[at - 1]
        at -= 1
    neighbours[at], nearness[at] = window, distance


@subroutine
def judge(
    votes: Votes, level: int, hop: int, shortest: int, numbers: int
) -> tuple[int, float, float]:
    """Return the first window of a new regime, the split's score and its bar; or zeros.

    Args:
        hop, shortest: The samples from one window to the next, and the fewest on a side.
        numbers: How many a model's point has.
    """
    begun, stop = votes.spans[level, 0], votes.spans[level, 1]
    oldest, fewest = max(begun, stop - HISTORY), max(FEWEST, shortest // hop)
    count = stop - oldest
    if count < 2 * fewest + HOPS:
        return 0, 0.0, 0.0
    scores, best, excess = _scores(votes.neighbours[level], oldest, count), fewest, 0.0
    for split in range(fewest, count - fewest + 1):
        if scores[split] > scores[best]:
            best = split
        if scores[split] > _BAR:
            length = min((oldest + split - begun) * hop, _LONG)
            evidence = split * (count - split) / count / HOPS
            bar = _BAR + _RISE * math.log2(length / _USUAL) + _CHANCE / math.sqrt(evidence)
            excess = max(excess, scores[split] - bar)
    # A best split at the very end has not settled: the change itself may be later still.
    if not excess or best > count - fewest - HOPS:
        return 0, 0.0, 0.0

    split, distances, inner = oldest + best, votes.distances[level], 0.0
    for first, last in ((oldest, split), (split, stop)):
        if last - first >= 2 * FEWEST:
            inner = max(inner, sum(_margins(distances, first, (first + last) // 2, last)) / 2)
    # Among more numbers, all distances are more alike.
    needed = _MARGIN * (45 / numbers) ** 0.25 + _INNER * inner
    if min(_margins(distances, oldest, split, stop)) < needed:
        return 0, 0.0, 0.0
    return split, scores[best], scores[best] - excess


@subroutine
def _scores(neighbours: Integers, oldest: int, count: int) -> Floats:
    """Return for each split 1, less each side's share of windows that vote for the other."""
    forward, backward, scores = np.zeros(count + 1), np.zeros(count + 1), np.zeros(count)
    for i in range(count):
        slot = (oldest + i) % HISTORY
        a, b, c = neighbours[slot, 0], neighbours[slot, 1], neighbours[slot, 2]
        middle = max(max(min(a, b), min(max(a, b), c)) - oldest, 0)
        # It votes for the other side at every split between it and its middle neighbour.
        if middle > i:
            forward[i + 1], forward[middle + 1] = forward[i + 1] + 1, forward[middle + 1] - 1
        elif middle < i:
            backward[middle + 1], backward[i + 1] = backward[middle + 1] + 1, backward[i + 1] - 1
    old = new = 0.0
    for split in range(1, count):
        old, new = old + forward[split], new + backward[split]
        scores[split] = 1 - old / split - new / (count - split)
    return scores


@subroutine
def _margins(distances: Singles, first: int, split: int, last: int) -> tuple[float, float]:
    """Return each side's median log ratio: the distance to the other side over that to its own."""
    ratios = np.empty(last - first)
    for i in range(first, last):
        own = other = _FAR
        for j in range(first, last):
            if abs(i - j) >= APART:
                distance = distances[max(i, j) % HISTORY, min(i, j) % HISTORY]
                if (i < split) == (j < split):
                    own = min(own, distance)
                else:
                    other = min(other, distance)
        ratios[i - first] = math.log((other + _ROUNDING) / (own + _ROUNDING))
    return np.median(ratios[: split - first]), np.median(ratios[split - first :])
