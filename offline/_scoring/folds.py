"""Splits marked recordings into parts that are held out in turn."""

from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamlls._base.arrays import Integers

SUBJECTS, BLOCKS = "subjects", "blocks of time"


class Stretch(NamedTuple):
    """The samples from ``start`` to before ``stop`` of the recording at this position."""

    recording: int
    start: int
    stop: int


class Folds(NamedTuple):
    """Cross-validation folds: their ``kind`` (subjects or blocks), and each one's stretches."""

    kind: str
    parts: list[list[Stretch]]

    def without(self, fold: int, labels: Sequence[Integers]) -> list[Integers]:
        """Return each sample's label, with -1 for those of a fold."""
        hidden = list(labels)
        for at, start, stop in self.parts[fold]:
            hidden[at] = hidden[at].copy()
            hidden[at][start:stop] = -1
        return hidden


def folds_of(
    episodes: Sequence[Integers], lengths: Sequence[int], subjects: Sequence[Hashable], most: int
) -> Folds | None:
    """Return up to ``most`` folds that each have episodes, or None if there cannot be two.

    ``episodes`` has each recording's (start, stop) rows, in samples. The folds are whole subjects
    if several subjects have episodes. Otherwise they are blocks of time, which are cut half-way
    between episodes.
    """
    counts = dict.fromkeys(subjects, 0)
    for subject, own in zip(subjects, episodes, strict=True):
        counts[subject] += len(own)
    if (count := min(most, sum(one > 0 for one in counts.values()))) < 2:
        count = min(most, sum(counts.values()))
        return Folds(BLOCKS, _blocks(episodes, lengths, count)) if count > 1 else None
    parts: list[list[Stretch]] = [[] for _ in range(count)]
    for turn, subject in enumerate(sorted(counts, key=lambda subject: -counts[subject])):
        lap, place = divmod(turn, count)  # Dealing back and forth evens out the episodes.
        own_recordings = (at for at, one in enumerate(subjects) if one == subject)
        parts[~place if lap % 2 else place] += [
            Stretch(at, 0, lengths[at]) for at in own_recordings
        ]
    return Folds(SUBJECTS, parts)


def _blocks(
    episodes: Sequence[Integers], lengths: Sequence[int], count: int
) -> list[list[Stretch]]:
    """Concatenate the recordings, and cut them into blocks with equal numbers of episodes."""
    firsts = np.cumsum([0, *lengths]).tolist()
    spans = np.vstack([own + first for own, first in zip(episodes, firsts, strict=False)])
    opening = [len(spans) * block // count for block in range(1, count)]
    cuts = [0, *(int(spans[at - 1, 1] + spans[at, 0]) // 2 for at in opening), firsts[-1]]
    return [
        [
            Stretch(at, max(start, first) - first, min(stop, last) - first)
            for at, (first, last) in enumerate(pairwise(firsts))
            if max(start, first) < min(stop, last)
        ]
        for start, stop in pairwise(cuts)
    ]
