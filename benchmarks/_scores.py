"""How found changes are scored against labelled ones."""

from collections.abc import Sequence

import numpy as np

# Where a change is said to have begun, and the sample at which that was decided.
Found = tuple[int, int]


def covering(truth: Sequence[int], found: Sequence[int], length: int) -> float:
    """Return the mean over samples of the best Jaccard overlap of the sample's true segment.

    >>> covering([50], [], 100), covering([50], [50], 100)
    (0.5, 1.0)
    """
    true, ours = (np.unique(np.clip([0, *edges, length], 0, length)) for edges in (truth, found))
    shared = np.minimum.outer(true[1:], ours[1:]) - np.maximum.outer(true[:-1], ours[:-1])
    joined = np.maximum.outer(true[1:], ours[1:]) - np.minimum.outer(true[:-1], ours[:-1])
    return float(np.diff(true) @ (shared / joined).max(axis=1) / length)


def delays(truth: Sequence[int], found: Sequence[Found], length: int) -> list[int]:
    """Return the delay of each change that was found; the other events are false.

    An event must be decided after the change. Its onset may miss by a quarter of the regime on
    that side, so none serves two changes.
    """
    edges, late = [0, *truth, length], []
    for before, at, after in zip(edges, edges[1:], edges[2:], strict=False):
        near = [when for onset, when in found if before - at <= 4 * (onset - at) <= after - at]
        late += sorted(when - at for when in near if when >= at)[:1]
    return late
