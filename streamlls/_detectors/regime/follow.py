"""The regime alarm's loop over samples."""

from streamlls._base.arrays import Floats
from streamlls._base.compiler import sample_kernel, subroutine
from streamlls._detectors.regime.distance import measure
from streamlls._detectors.regime.local_models import (
    HISTORY,
    HOPS,
    LEVELS,
    LocalModels,
    close_window,
    take_sample,
)
from streamlls._detectors.regime.votes import Votes, judge, link


@sample_kernel
def follow(
    models: LocalModels,
    votes: Votes,
    samples: Floats,
    times: Floats,
    index: int,
    count: int,
    shortest: int,
    work: Floats,
) -> tuple[int, int, int, float, float]:
    """Take samples until one of them decides a split, and start the new regime.

    Args:
        index, count: The first sample's index in the stream, and how many came before it.
        shortest: As for `judge`.
        work: Has room for one row of a model.

    Returns:
        How many were taken; the level, or -1; the hop with which the new regime begins; and
        the split's score and bar.
    """
    first = models.shape[0]
    for t in range(len(samples)):
        take_sample(models, samples[t], count + t + 1, work)
        found = t + 1, -1, 0, 0.0, 0.0
        for level in range(LEVELS):
            hop = HOPS << first + level
            into = (count + t) & (hop - 1)
            if 0 < into < hop - 1:
                break
            hops = (count + t) // hop
            if not into:
                votes.indices[level, hops % (2 * HISTORY)] = index + t
                votes.times[level, hops % (2 * HISTORY)] = times[t]
            elif hops + 1 >= HOPS:
                window = hops + 1 - HOPS
                close_window(models, level, window)
                measure(models, level, window % HISTORY, votes.distances[level, window % HISTORY])
                votes.spans[level, 1] = window + 1
                oldest = max(votes.spans[level, 0], window + 1 - HISTORY)
                link(votes, level, oldest, window)
                if found[1] < 0 and not window % HOPS:
                    numbers = models.points.shape[2]
                    split, score, bar = judge(votes, level, hop, shortest, numbers)
                    if split:
                        found = t + 1, level, split + 1, score, bar
        if found[1] >= 0:
            _begin_regime(votes, first, found[2] * (HOPS << first + found[1]))
            return found
    return len(samples), -1, 0, 0.0, 0.0


@subroutine
def _begin_regime(votes: Votes, first: int, onset: int) -> None:
    """Keep only the windows that begin after this many samples, and link them among themselves."""
    for level in range(LEVELS):
        begun = max(votes.spans[level, 0], onset // (HOPS << first + level) + 1)
        votes.spans[level, 0], stop = begun, votes.spans[level, 1]
        oldest = max(begun, stop - HISTORY)
        for window in range(oldest, stop):
            link(votes, level, oldest, window)
