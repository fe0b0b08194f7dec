"""Cross-validates a tracker, and sets its thresholds from the errors on the held-out folds."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamlls._base.arrays import LARGEST, Floats, Integers
from streamlls._detectors.states.switching import SwitchingFollower
from streamlls._model.episodes import CONFIDENCE, Classifier, Decider
from streamlls._model.lesson import HeldOut
from streamlls._model.switching import PIECE, Markov
from streamlls.offline._scoring.folds import Folds, Stretch
from streamlls.offline._scoring.matching import f1_of, spans_of
from streamlls.offline._states.frames import Frames
from streamlls.offline._states.marked import Marked

# Thresholds are averaged with this power of their F1 as weights.
_SHARPNESS = 4
# In that F1, an episode found at the last allowed moment counts this much less than one found at
# once.
_COST_OF_DELAY = 0.5
# A switching model's threshold is raised above the default only if that gains this much F1.
_WORTH_MOVING = 0.05
_MOST_COMPARED = 100_000


class Outcome(NamedTuple):
    """What a trial found.

    Attributes:
        thresholds: One for each kind of episode.
        merit: The F1 of episodes, at the thresholds that it would have without a budget. If
            episodes are common their ends matter too, so it is averaged with the per-sample F1.
        in_budget: Whether the thresholds kept within the budget, if there is one.
        held_out: The score when each fold had thresholds that were set on the other folds.
    """

    thresholds: Floats
    merit: float
    in_budget: bool
    held_out: HeldOut


class Trial(ABC):
    """Scores one kind of model on held-out stretches, at each threshold of a rising ``grid``.

    A *place* is an index into that grid.
    """

    grid: Floats

    def __init__(self, marked: Marked, folds: Folds) -> None:
        self._marked, self._folds = marked, folds
        self._truths = {
            one: [truth.part(one.start, one.stop) for truth in marked.truths[one.recording]]
            for part in folds.parts
            for one in part
        }

    @abstractmethod
    def _entries(self, stretch: Stretch, places: Integers) -> tuple[Integers, Integers]:
        """Return (sample indices, labels) of the announcements, at each kind's given threshold."""

    @abstractmethod
    def _places(self, counts: Floats, hours: float, budget: float | None) -> Integers:
        """Choose each kind's place, from counts of shape (folds, grid, kinds, 4)."""

    def outcome(self, budget: float | None) -> Outcome:
        """Set the thresholds, for the best F1 or to keep within a budget of false alarms."""
        parts, kinds = self._folds.parts, len(self._marked.kinds)
        alike = [np.full(kinds, place) for place in range(len(self.grid))]
        counts = np.array([[self._counts(part, places) for places in alike] for part in parts])
        hours = np.array([sum(self._hours(one) for one in part) for part in parts])
        places = self._places(counts, hours.sum(), budget)
        free = self._places(counts, hours.sum(), None)
        merit = self._merit(*self._scored([free] * len(parts)))
        reached = self._scored([places] * len(parts))[0]
        in_budget = budget is None or bool(reached[:, 2].sum() <= budget * hours.sum())
        apart = [
            self._places(np.delete(counts, fold, axis=0), hours.sum() - hours[fold], budget)
            for fold in range(len(parts))
        ]
        reached, confusion = self._scored(apart)
        episodes, found, false = reached.sum(axis=0).tolist()
        table = confusion[:, :-1].tolist()
        held_out = HeldOut(self._folds.kind, episodes, found, false, float(hours.sum()), table)
        return Outcome(self.grid[places], merit, in_budget, held_out)

    def _merit(self, counts: Integers, confusion: Integers) -> float:
        if self._marked.rare:
            return float(f1_of(counts).mean())
        right, labelled = confusion.diagonal(), np.maximum(confusion.sum(axis=1), 1)
        of_samples = 2 * right / (labelled + confusion.sum(axis=0)[:-1])
        return float(f1_of(counts).mean() + of_samples[self._marked.kinds].mean()) / 2

    def _hours(self, stretch: Stretch) -> float:
        return float(np.mean([truth.hours for truth in self._truths[stretch]]))

    def _counts(self, part: Sequence[Stretch], places: Integers) -> Floats:
        """Return (episodes, found, false alarms, summed delay over ``within``) for each kind."""
        counts = np.zeros((len(places), 4))
        for stretch in part:
            indices, labels = self._entries(stretch, places)
            for at, kind in enumerate(self._marked.kinds):
                match = self._truths[stretch][at].match(indices[labels == kind])
                lateness = np.nansum(match.delays.clip(0)) / self._marked.tolerances.within
                counts[at] += (*match.counts, lateness)
        return counts

    def _scored(self, places: Sequence[Integers]) -> tuple[Integers, Integers]:
        """Return the counts, and the confusion matrix of samples, whose last column is no state."""
        marked, pairs = self._marked, list(zip(self._folds.parts, places, strict=True))
        confusion = np.zeros((1 + len(marked.kinds), 2 + len(marked.kinds)), np.int64)
        step = 1 + sum(map(len, marked.codes)) // _MOST_COMPARED
        for part, own in pairs:
            for stretch in part:
                indices, labels = self._entries(stretch, own)
                rows = np.arange(stretch.start, stretch.stop, step)
                rows = rows[marked.codes[stretch.recording][rows] >= 0]
                states = np.r_[-1, np.maximum(labels, -1)][np.searchsorted(indices, rows, "right")]
                np.add.at(confusion, (marked.codes[stretch.recording][rows], states), step)
        counts = np.sum([self._counts(part, own) for part, own in pairs], axis=0)
        return counts[:, :3].astype(np.int64), confusion

    def _place(self, counts: Floats, hours: float, budget: float | None) -> int:
        """Choose one place, from counts of shape (folds, grid, 4)."""
        places, own = np.arange(len(self.grid)), counts[counts[:, :, 1].any(axis=1)]
        if not len(own):  # Nothing was found at any threshold, so the errors cannot choose one.
            return int(np.abs(self.grid).argmin())
        # The single best of so many thresholds is mostly luck. So take each fold's F1-weighted mean
        # threshold, and average those, as the folds' classifiers are averaged too.
        weights = f1_of(own[..., :3] - own[..., 3:] * [0, _COST_OF_DELAY, 0]) ** _SHARPNESS
        best = round(float(np.mean(weights @ places / weights.sum(axis=1))))
        if budget is None:
            return best
        counts = counts.sum(axis=0)
        # Below the threshold that finds most episodes, a state stays on, and so is entered less
        # often. The few false alarms there are misleading.
        most = np.flatnonzero(counts[:, 1] == counts[:, 1].max())[0]
        # A threshold tuned to allow n false alarms here will give about n + 1 on new data.
        expected = budget * max(hours, 1e-9)
        over = np.flatnonzero(counts[:, 2] > max(0.0, expected - 1))
        lowest = int(over[-1]) + 1 if len(over) else 0
        # If less than one false alarm is expected in these hours, extrapolate: raising a threshold
        # by x in log-odds makes false alarms about exp(-x) times as frequent.
        more = round(max(0.0, -math.log(expected)) / (self.grid[1] - self.grid[0]))
        return min(len(places) - 1, max(lowest + more, min(int(most), best)))


class EpisodeTrial(Trial):
    """A trial of band-power classifiers, one for each fold. The grid is in log-odds."""

    grid = np.arange(-5, 12.01, 0.125)

    def __init__(
        self, marked: Marked, folds: Folds, frames: Frames, members: Sequence[Classifier]
    ) -> None:
        super().__init__(marked, folds)
        self._bands, kinds = frames.bands, len(marked.kinds)
        self._labels = np.array([marked.background, *marked.kinds, -1, -1])
        self._scores: dict[Stretch, tuple[Integers, Floats]] = {}
        for part, member in zip(folds.parts, members, strict=True):
            for stretch in part:
                indices, scores = [np.empty(0, np.int64)], [np.empty((0, kinds))]
                for rows, features in frames.of(stretch.recording):
                    own = (rows >= stretch.start) & (rows < stretch.stop)
                    indices.append(rows[own])
                    scores.append(member.log_odds(features[own]))
                    if rows[-1] >= stretch.stop:
                        break
                self._scores[stretch] = np.concatenate(indices), np.concatenate(scores)

    def _entries(self, stretch: Stretch, places: Integers) -> tuple[Integers, Integers]:
        indices, scores = self._scores[stretch]
        changes = Decider(self._bands, len(places))(scores - self.grid[places], indices)
        return indices[changes[:, 0]], self._labels[changes[:, 1]]

    def _places(self, counts: Floats, hours: float, budget: float | None) -> Integers:
        each = budget and budget / counts.shape[2]
        return np.array([self._place(own, hours, each) for own in np.moveaxis(counts, 2, 0)])


class SwitchingTrial(Trial):
    """A trial of switching models, one for each fold.

    The grid holds shifts of the log-odds of the tracker's confidence; only 0 without ``shifts``.
    """

    grid = np.arange(0, 12.01, 1.5)

    def __init__(
        self, marked: Marked, folds: Folds, members: Sequence[Markov], shifts: bool = True
    ) -> None:
        super().__init__(marked, folds)
        self.grid = self.grid if shifts else self.grid[:1]
        self._found = {
            stretch: self._tracked(member, stretch)
            for part, member in zip(folds.parts, members, strict=True)
            for stretch in part
        }

    def _tracked(self, member: Markov, stretch: Stretch) -> list[Integers]:
        """Return, for each shift, the announcements as rows of (sample, label).

        The likelihoods do not depend on the shift, so the first follower computes them for all.
        """
        followers = [SwitchingFollower(member, CONFIDENCE, one, stretch.start) for one in self.grid]
        found = [[np.empty((0, 2), np.int64)] for _ in followers]
        samples = self._marked.recordings[stretch.recording]
        for first in range(stretch.start, stretch.stop, PIECE):
            piece = samples[first : min(first + PIECE, stretch.stop)]
            for start, stop in spans_of((np.abs(piece) <= LARGEST).all(axis=1)).tolist():
                for weighed in followers[0].weigh(piece[start:stop], first + start):
                    for follower, own in zip(followers, found, strict=True):
                        if decisions := follower.decide(*weighed):
                            own.append(np.array([one[:2] for one in decisions]))
                if stop < len(piece):
                    followers[0].interrupt()
        return [np.concatenate(own) for own in found]

    def _entries(self, stretch: Stretch, places: Integers) -> tuple[Integers, Integers]:
        indices, labels = self._found[stretch][places[0]].T
        return indices, labels

    def _places(self, counts: Floats, hours: float, budget: float | None) -> Integers:
        place, f1 = (
            self._place(counts.sum(axis=2), hours, budget),
            f1_of(counts.sum(axis=(0, 2))[:, :3]),
        )
        if budget is None and f1[place] < f1[0] + _WORTH_MOVING:
            place = 0
        return np.full(counts.shape[2], place)
