"""The regime alarm's loop over samples."""

import math

from streamlls._base.arrays import Floats
from streamlls._base.compiler import sample_kernel, subroutine
from streamlls._detectors.regime.distance import measure
from streamlls._detectors.regime.local_models import (
    HISTORY,
    HOPS,
    LEVELS,
    WINDOW,
    LocalModels,
    close_window,
    take_sample,
)
from streamlls._detectors.regime.votes import (
    Rules,
    Votes,
    begin_regime,
    judge,
    oldest_window,
    score_splits,
    store,
)


@sample_kernel
def follow(
    models: LocalModels,
    votes: Votes,
    rules: Rules,
    samples: Floats,
    times: Floats,
    index: int,
    count: int,
    shortest: int,
    began: int,
    threshold: float,
    work: Floats,
) -> tuple[int, int, int, float, float]:
    """Take samples until the evidence for a split passes the threshold, and start the new regime.

    Args:
        index, count: The first sample's index in the stream, and how many were analysed before it.
        shortest, began: As for `judge`.
        work: Scratch space for one row of a model.

    Returns:
        The number of samples taken; the level that found a split, or -1; the number of samples
        before that split; its score; and the highest evidence in the samples taken, or -inf.
    """
    first, highest = models.shape[0], -math.inf
    for t in range(len(samples)):
        for level in range(LEVELS):
            hops, into = divmod(count + t, HOPS << first + level)
            if into:
                break
            votes.indices[level, hops % (2 * HISTORY)] = index + t
            votes.times[level, hops % (2 * HISTORY)] = times[t]
        due = add_sample(models, votes, samples[t], count + t + 1, work)
        for level in range(due):
            oldest, stop = oldest_window(votes, level), votes.spans[level, 1]
            score_splits(votes.distances[level], oldest, stop, votes.scores[level])
        if due:
            level, onset, score, evidence = look(votes, rules, due, first, shortest, began)
            highest = max(highest, evidence)
            if evidence > threshold:
                begin_regime(votes, first, began, onset)
                return t + 1, level, onset, score, evidence
    return len(samples), -1, 0, 0.0, highest


@subroutine
def add_sample(models: LocalModels, votes: Votes, sample: Floats, count: int, work: Floats) -> int:
    """Take sample number ``count``, from 1. Return how many levels are due to score their splits.

    A level scores its splits once per window length. Those that are due are always the lowest.
    """
    take_sample(models, sample, count, work)
    first, due = models.shape[0], 0
    for level in range(LEVELS):
        hops, into = divmod(count, HOPS << first + level)
        if into or hops < HOPS:
            break
        window = hops - HOPS
        close_window(models, level, window)
        store(votes.distances[level], window, measure(models, level, window % HISTORY))
        votes.spans[level, 1] = window + 1
        due += not count % (WINDOW << first + level)
    return due


@subroutine
def look(
    votes: Votes, rules: Rules, due: int, first_stage: int, shortest: int, began: int
) -> tuple[int, int, float, float]:
    """Return the level with the most evidence among the first ``due``, and what `judge` gave."""
    best = -1, 0, 0.0, -math.inf
    for level in range(due):
        hop = HOPS << first_stage + level
        onset, score, evidence = judge(votes, rules, level, hop, shortest, began)
        if evidence > best[3]:
            best = level, onset, score, evidence
    return best
