"""Labels seen as episodes in a background."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.errors import warn
from streamlls.offline._scoring.folds import Folds, folds_of
from streamlls.offline._scoring.matching import Tolerances, Truth, spans_of
from streamlls.offline._states.given import Labels

_MOST_FOLDS, _RARE = 4, 0.2
# The label 0 is the background unless it has less than this share of the labelled samples.
_LEAST_ZEROS = 0.25


@dataclass(frozen=True, kw_only=True)
class Aims:
    """The goals and settings for learning states, apart from the samples and labels.

    Attributes:
        budget: The false alarms an hour to keep within, or None for the best F1.
        subjects: Each recording's subject; by default every recording is a different subject.
        tolerances, background: By default they are chosen from the labels.
        tell: Called with each warning about the budget, the bouts or the subjects.
    """

    budget: float | None = None
    subjects: Sequence[Hashable] | None = None
    tolerances: Tolerances | None = None
    background: int | None = None
    tell: Callable[[str], object] = warn


@dataclass(frozen=True, eq=False, kw_only=True)
class Marked:
    """Labelled recordings, in which one label is the background and each other a kind of episode.

    Attributes:
        codes: Each sample's label's position, or -1.
        background, kinds: The positions of that one label, and of the others.
        truths: For each recording, the episodes of each kind.
        length: The median episode, in samples.
        rare: Whether the episodes take a small share of the time.
        folds: None if nothing can be held out.
    """

    recordings: Sequence[Floats]
    codes: Sequence[Integers]
    rate: float
    background: int
    kinds: list[int]
    truths: list[list[Truth]]
    tolerances: Tolerances
    length: float
    rare: bool
    folds: Folds | None

    @classmethod
    def of(cls, recordings: Sequence[Floats], labels: Labels, rate: float, aims: Aims) -> "Marked":
        """Find the background and the episodes, and plan the folds."""
        codes, positions = labels.codes, range(len(labels.names))
        spans = [[spans_of(own == label) for label in positions] for own in codes]
        sizes = np.sum([[np.diff(one).sum() for one in own] for own in spans], axis=0)
        background = aims.background
        if background is None:
            zero = labels.names[0] == "0" and sizes[0] >= _LEAST_ZEROS * sizes.sum()
            background = 0 if zero else int(sizes.argmax())
        kinds = [label for label in positions if label != background]
        episodes = [np.vstack([own[kind] for kind in kinds]) for own in spans]
        episodes = [own[np.argsort(own[:, 0])] for own in episodes]
        length = float(np.median(np.diff(np.vstack(episodes).astype(float))))
        tolerances = aims.tolerances or Tolerances.suiting(length / rate, rate)
        unscored, lengths = [spans_of(own < 0) for own in codes], [len(own) for own in codes]
        subjects = range(len(codes)) if aims.subjects is None else aims.subjects
        folds = folds_of(
            [*map(_with_samples, episodes, recordings)], lengths, subjects, _MOST_FOLDS
        )
        if folds is not None and not _can_learn_without_each(folds, codes, background):
            folds = None
        return cls(
            recordings=recordings,
            codes=codes,
            rate=rate,
            background=background,
            kinds=kinds,
            truths=[
                [Truth(own[kind], none, 0, count, rate, tolerances) for kind in kinds]
                for own, none, count in zip(spans, unscored, lengths, strict=True)
            ],
            tolerances=tolerances,
            length=length,
            rare=bool(sizes[kinds].sum() <= _RARE * sizes.sum()),
            folds=folds,
        )


def _with_samples(episodes: Integers, samples: Floats) -> Integers:
    """Return the episodes that are not wholly missing from the recording."""
    has_some = [np.isfinite(samples[a:b]).all(axis=1).any() for a, b in episodes.tolist()]
    return episodes[np.array(has_some, bool)]


def _can_learn_without_each(folds: Folds, codes: Sequence[Integers], background: int) -> bool:
    """Whether both episodes and background remain whichever fold is held out.

    Every fold has episodes, so it is enough that two folds have some background.
    """
    having = [any(background in codes[at][a:b] for at, a, b in part) for part in folds.parts]
    return sum(having) > 1
