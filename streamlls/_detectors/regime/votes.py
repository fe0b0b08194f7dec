"""Scores splits of the present regime: each window votes for the side that it resembles more.

A window has only one vote however unusual it is, so a blink or a spike cannot decide the result.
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
# The fewest windows on a side, so that each has a neighbour there.
FEWEST = 2 * APART
# Only the windows of even number vote. The others mostly repeat them, and would double the cost.
_VOTERS = HISTORY // 2
# A window has half a vote if its distances to the sides differ by this share of their sum.
_DOUBT = 0.02
# A regime younger than this many samples needs less evidence to end; see `Rules.youth`.
_MATURE = 16_384
# The time constant, in a level's hops, with which it forgets past events; see `Rules.fatigue`.
_MEMORY = 4 * HISTORY
_FAR, _ROUNDING = 1e30, 1e-6


@picklable
class Rules(NamedTuple):
    """How a split's score becomes evidence. ``benchmarks/regime_rules.py`` scores the values.

    Attributes:
        dissent: The most that the other levels can move one level's score. Some rhythms show at
            a single level, and must not be outvoted.
        chance: The evidence is reduced by this, divided by the square root of the effective number
            of windows.
        youth: The evidence is raised by this for each halving of the old regime's age below
            `_MATURE`. An older regime must need more, because it resolves ever smaller differences,
            until any slow drift would end it.
        fatigue: The evidence is reduced by this for each recent event. Regimes that keep ending are
            usually the phases of something slower, such as breathing.
    """

    dissent: float = 0.25
    chance: float = 0.6
    youth: float = 0.04
    fatigue: float = 0.06


@picklable
class Votes(NamedTuple):
    """The voting state of each level. Window number w is stored in slot w % `HISTORY`.

    Attributes:
        spans: The number of the regime's first window, and of the next to come.
        distances: From each slot's window to each voter; `_FAR` if they share samples.
        scores: The latest score of the split before each window; NaN if it was not scored.
        remembered: The decaying count of past events, as it was when the regime began.
        indices, times: The stream index and time of each hop's first sample, in a ring of twice
            `HISTORY`.
    """

    spans: Integers
    distances: Singles
    scores: Singles
    remembered: Floats
    indices: Integers
    times: Floats


def new_votes() -> Votes:
    """Return the state of a stream that has not begun."""
    return Votes(
        np.zeros((LEVELS, 2), np.int64),
        np.full((LEVELS, HISTORY, _VOTERS), _FAR, np.float32),
        np.full((LEVELS, HISTORY), np.nan, np.float32),
        np.zeros(LEVELS),
        np.zeros((LEVELS, 2 * HISTORY), np.int64),
        np.zeros((LEVELS, 2 * HISTORY)),
    )


def upgraded(old: Votes) -> Votes:
    """Convert the votes of an earlier release, which kept distances only to earlier windows."""
    votes = new_votes()._replace(spans=old.spans, indices=old.indices, times=old.times)
    for level, stop in enumerate(old.spans[:, 1]):
        for window in range(max(0, stop - HISTORY), stop):
            row = old.distances[level, window % HISTORY]
            store.py_func(votes.distances[level], window, row)  # type: ignore[attr-defined]
    return votes


@subroutine
def store(distances: Singles, window: int, row: Singles) -> None:
    """Keep the newest window's distances to those in each slot. ``row`` is overwritten."""
    slot = window % HISTORY
    row += np.float32(_ROUNDING)  # Windows that differ only by rounding then abstain.
    for back in range(APART):
        row[(window - back) % HISTORY] = _FAR
    for voter in range(_VOTERS):
        distances[slot, voter] = row[2 * voter]
    if slot % 2 == 0:
        for other in range(HISTORY):
            distances[other, slot // 2] = row[other]


@subroutine
def score_splits(distances: Singles, oldest: int, stop: int, scores: Singles) -> None:
    """Score each split of the windows from ``oldest`` up to ``stop``, into ``scores``.

    A vote runs from 1 for the voter's own side to -1 for the other. The score is the mean of the
    two sides' mean votes. A voter's distance to a side is that to its second nearest window there,
    so it votes with the majority of its three nearest neighbours.
    """
    scores[:] = np.nan
    if stop - oldest < 2 * FEWEST:
        return
    # Going forwards, find the distances to the old side of every split.
    to_old = np.empty((HISTORY, _VOTERS), np.float32)
    nearest, to_new = np.full(_VOTERS, _FAR, np.float32), np.full(_VOTERS, _FAR, np.float32)
    is_old, is_new = np.zeros(_VOTERS, np.float32), np.zeros(_VOTERS, np.float32)
    to_old[0] = _FAR
    for window in range(oldest, stop - 1):
        slot, before = window % HISTORY, window - oldest
        for voter in range(_VOTERS):
            distance = distances[slot, voter]
            to_old[before + 1, voter] = min(to_old[before, voter], max(nearest[voter], distance))
            nearest[voter] = min(nearest[voter], distance)
        if slot % 2 == 0:
            is_old[slot // 2] = 1

    # Going backwards, move one window at a time to the new side.
    nearest[:] = _FAR
    for split in range(stop - 1, oldest + FEWEST - 1, -1):
        slot, before = split % HISTORY, split - oldest
        if slot % 2 == 0:
            is_old[slot // 2], is_new[slot // 2] = 0, 1
        old = new = old_voters = new_voters = np.float32(0)
        for voter in range(_VOTERS):
            distance = distances[slot, voter]
            to_new[voter] = min(to_new[voter], max(nearest[voter], distance))
            nearest[voter] = min(nearest[voter], distance)
            lead, both = (
                to_new[voter] - to_old[before, voter],
                to_new[voter] + to_old[before, voter],
            )
            vote = lead / (abs(lead) + np.float32(_DOUBT) * both)  # Near 1 for the old side.
            old, old_voters = old + is_old[voter] * vote, old_voters + is_old[voter]
            new, new_voters = new - is_new[voter] * vote, new_voters + is_new[voter]
        if stop - split >= FEWEST:
            scores[slot] = (old / old_voters + new / new_voters) / 2


@subroutine
def oldest_window(votes: Votes, level: int) -> int:
    """Return the number of the present regime's first window that the level still holds."""
    return int(max(votes.spans[level, 0], votes.spans[level, 1] - HISTORY))


@subroutine
def judge(
    votes: Votes, rules: Rules, level: int, hop: int, shortest: int, began: int
) -> tuple[int, float, float]:
    """Return a level's best split as (samples before it, score, evidence).

    The evidence is -inf if the level has no split to offer.

    Args:
        hop, shortest: The samples from one window to the next, and the fewest on a side.
        began: The number of samples before the present regime.
    """
    oldest, stop = oldest_window(votes, level), votes.spans[level, 1]
    fewest, best, highest = max(FEWEST, shortest // hop), stop, -math.inf
    for split in range(oldest + fewest, stop - fewest + 1):
        if votes.scores[level, split % HISTORY] > highest:
            best, highest = split, votes.scores[level, split % HISTORY]
    # If the best split is among the newest allowed, wait: the true change may be later still.
    if best > stop - fewest - HOPS:
        return 0, 0.0, -math.inf

    onset = (best + 1) * hop
    combined = _combined_score(votes, hop >> level, onset)
    score = min(max(combined, highest - rules.dissent), highest + rules.dissent)
    windows = (best - oldest) * (stop - best) / (stop - oldest) / HOPS
    remembered = votes.remembered[level] * math.exp((began / hop - stop) / _MEMORY)
    evidence = score - rules.chance / math.sqrt(windows) - rules.fatigue * remembered
    return onset, score, evidence + rules.youth * max(0.0, math.log2(_MATURE / (onset - began)))


@subroutine
def _combined_score(votes: Votes, shortest_hop: int, onset: int) -> float:
    """Return a split's mean score over all the levels that have scored it.

    A lasting change shows at several time scales, and a phase of something slower does not.
    """
    total, count = 0.0, 0
    for level in range(LEVELS):
        split = onset // (shortest_hop << level) - 1
        score = votes.scores[level, split % HISTORY]
        if oldest_window(votes, level) <= split < votes.spans[level, 1] and not math.isnan(score):
            total, count = total + score, count + 1
    return total / count


@subroutine
def begin_regime(votes: Votes, first_stage: int, began: int, onset: int) -> None:
    """End the regime from sample ``began`` to ``onset``, and drop its windows."""
    for level in range(LEVELS):
        hop = HOPS << first_stage + level
        votes.spans[level, 0] = max(votes.spans[level, 0], onset // hop + 1)
        votes.scores[level] = np.nan
        votes.remembered[level] *= math.exp((began - onset) / hop / _MEMORY)
        votes.remembered[level] += 1
