"""A classifier of band powers that finds episodes in a background, and its decisions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit, softmax

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import kernel
from streamlls._base.pickling import picklable
from streamlls._model.bands import SHORT, Bands, Bank, Features

# A tracker's default confidence. It corresponds to the threshold that was learnt.
CONFIDENCE = 0.8
# A follower's state before its first decision, and while the signal fits no state.
UNDECIDED, UNFIT = -1, -2
DEPTH = 3
# An episode ends when its log-odds are this far below the threshold at which it began.
_HYSTERESIS = 1.0
# After this many time scales in which every channel is flat, the signal fits no state.
_PATIENCE = 1.5
# Indices into a Decider's state: the current part, and the count of consecutive NaN frames.
_PART, _BLIND = 0, 1

# (index of the deciding sample, position of the new state, index of its onset, its probability)
Decision = tuple[int, int, int, float]


@picklable
@dataclass(frozen=True, eq=False, kw_only=True)
class Classifier:
    """For each kind of episode, log-odds that are a linear function plus a sum of trees.

    Attributes:
        weights, offsets: Shapes (kinds, features) and (kinds,).
        splits, cuts: Shape (kinds, trees, 7). Node n compares a feature with a cut, and leads to
            node 2n + 1 if it is no larger, or else to 2n + 2.
        leaves: Shape (kinds, trees, 8), the values of nodes 7 to 14.
    """

    weights: Floats
    offsets: Floats
    splits: Integers
    cuts: Floats
    leaves: Floats

    def log_odds(self, features: Features) -> Floats:
        """Return the log-odds, shape (frames, kinds); NaN for a frame whose features are NaN."""
        found = np.empty((len(features), len(self.offsets)))
        flat = features.reshape(len(features), self.weights.shape[1])
        _log_odds(flat, self.weights, self.offsets, self.splits, self.cuts, self.leaves, found)
        return found


@picklable
@dataclass(frozen=True, eq=False, kw_only=True)
class Episodes:
    """The part of a state model that detects episodes from band powers.

    Attributes:
        thresholds: For each kind of episode, the log-odds at which it is announced.
        owners: The position of the state that each class belongs to: the background first, then
            each kind of episode.
    """

    bands: Bands
    classifier: Classifier
    thresholds: Floats
    owners: Integers

    def hindsight(self, samples: Floats) -> Integers:
        """Return the position of each sample's state, or -1 if it has none.

        Unlike in a live run, each change is dated at its estimated onset and not at its detection.
        """
        decisions = list(EpisodeFollower(self, samples.shape[1], CONFIDENCE).follow(samples, 0))
        states = np.full(len(samples), -1)
        onsets = np.maximum.accumulate([0, *(one[2] for one in decisions[1:]), len(samples)])
        for (_, state, _, _), start, stop in zip(decisions, onsets, onsets[1:], strict=False):
            states[start:stop] = max(state, -1)
        return states

    def probabilities(self, samples: Floats) -> Floats:
        """Return probabilities, shape (n, states), shifted back to undo the smoothing's delay."""
        rows, margins = [np.array([-1])], [np.full((1, len(self.thresholds)), np.nan)]
        follower = EpisodeFollower(self, samples.shape[1], CONFIDENCE)
        for own, found in follower.margins(samples):
            rows.append(own)
            margins.append(found)
        later = np.arange(len(samples)) + round(SHORT * self.bands.scale)
        frames = np.searchsorted(np.concatenate(rows), later, "right") - 1
        return self.chances(np.concatenate(margins))[frames]

    def chances(self, margins: Floats) -> Floats:
        """Turn margins (log-odds less the thresholds) into probabilities, shape (frames, states).

        With one kind of episode, a margin of 0 gives the probability `CONFIDENCE`.
        """
        odds = np.pad(margins + logit(CONFIDENCE), ((0, 0), (1, 0)))
        membership = np.eye(self.owners.max() + 1)[self.owners]
        return np.asarray(softmax(np.nan_to_num(odds), axis=1) @ membership)


@picklable
class Decider:
    """Chooses between the background, which is part 0, and each kind of episode."""

    def __init__(self, bands: Bands, kinds: int) -> None:
        self._patience = _PATIENCE * bands.scale / bands.hop
        self._kept, self._absent = np.array([UNDECIDED, 0]), np.zeros(1 + kinds, np.int64)

    @property
    def part(self) -> int:
        """The part that holds now, or `UNDECIDED` or `UNFIT`."""
        return int(self._kept[_PART])

    def __call__(self, margins: Floats, indices: Integers) -> Integers:
        """Return a row (frame, new part, onset sample) for each change of part.

        Args:
            margins: Log-odds less the thresholds, shape (frames, kinds).
            indices: The index of the sample that ends each frame.
        """
        found = np.empty((len(margins), 3), np.int64)
        return found[: _decide(margins, indices, self._patience, self._kept, self._absent, found)]


@picklable
class EpisodeFollower:
    """Follows a stream with `Episodes`.

    Attributes:
        state: The position of the state that was last announced, or `UNDECIDED` or `UNFIT`.
        reach: The furthest that an onset is dated before its detection, in samples.
    """

    unfit = (
        "every channel is flat, so no state is announced until a channel varies again. Check the "
        "amplifier"
    )

    def __init__(self, model: Episodes, channels: int, confidence: float) -> None:
        kinds = len(model.thresholds)
        self._model, self._shift = model, float(logit(confidence) - logit(CONFIDENCE))
        self._bank, self._last = Bank(model.bands, channels), np.full((1, kinds), np.nan)
        self._decider = Decider(model.bands, kinds)
        self.state, self.reach = UNDECIDED, round(4 * model.bands.scale)

    @property
    def chances(self) -> Floats:
        """Each state's probability at the last frame."""
        return self._model.chances(self._last)[0]

    def interrupt(self) -> None:
        """Mark a gap between the last sample and the next."""
        self._bank.interrupt()

    def learn_again(self, channels: NDArray[np.bool_]) -> None:
        """Reset these channels. Each is used again once it has varied for one time scale."""
        self._bank.learn_again(channels)

    def forget(self) -> None:
        """Make the next frame announce the current state again."""
        self.state = UNDECIDED

    def margins(self, samples: Floats) -> Iterator[tuple[Integers, Floats]]:
        """Yield frames in batches, as (the row that ends each, log-odds less the thresholds)."""
        for rows, features in self._bank.frames(samples):
            yield rows, self._model.classifier.log_odds(features) - self._model.thresholds

    def follow(self, samples: Floats, first: int) -> Iterator[Decision]:
        """Yield each change of state in samples whose indices begin at ``first``."""
        model, lag = self._model, round(SHORT * self._model.bands.scale)
        for rows, margins in self.margins(samples):
            indices, held = first + rows, self._decider.part
            changes = self._decider(margins - self._shift, indices).tolist()
            if self.state == UNDECIDED and held >= 0 and not (changes and changes[0][0] == 0):
                changes.insert(0, [0, held, int(indices[0])])
            for frame, part, onset in changes:
                if (state := int(model.owners[part]) if part >= 0 else part) != self.state:
                    chance = model.chances(margins[frame, None])[0, max(state, 0)]
                    self.state = state
                    yield int(indices[frame]), state, max(0, onset - lag), float(chance)
            self._last = margins[-1:].copy()


@kernel
def _log_odds(
    features: Features,
    weights: Floats,
    offsets: Floats,
    splits: Integers,
    cuts: Floats,
    leaves: Floats,
    out: Floats,
) -> None:
    for t in range(len(features)):
        for kind in range(len(offsets)):
            total = offsets[kind]
            for at in range(features.shape[1]):
                total += weights[kind, at] * features[t, at]
            for tree in range(splits.shape[1]):
                node = 0
                for _ in range(DEPTH):
                    larger = features[t, splits[kind, tree, node]] > cuts[kind, tree, node]
                    node = 2 * node + 1 + int(larger)
                total += leaves[kind, tree, node - splits.shape[2]]
            out[t, kind] = total


@kernel
def _decide(
    margins: Floats,
    indices: Integers,
    patience: float,
    kept: Integers,
    absent: Integers,
    found: Integers,
) -> int:
    """Apply the thresholds with hysteresis, write each change to ``found``, and return the count.

    ``absent`` holds, for each part, the last sample at which that part clearly did not apply. That
    sample is taken as the onset when the part is next chosen.
    """
    count = 0
    for t in range(len(margins)):
        now = new = kept[_PART]
        kept[_BLIND] = kept[_BLIND] + 1 if math.isnan(margins[t, 0]) else 0
        if kept[_BLIND] > patience:
            new = UNFIT
            for part in range(len(absent)):
                absent[part] = indices[t]
        elif not kept[_BLIND]:
            best = 0
            for kind in range(margins.shape[1]):
                best = kind if margins[t, kind] > margins[t, best] else best
                if margins[t, kind] < -_HYSTERESIS:
                    absent[1 + kind] = indices[t]
            top, own = margins[t, best], margins[t, now - 1] if now > 0 else -math.inf
            if top > 0:
                absent[0] = indices[t]
            if top > 0 and top > own + _HYSTERESIS:
                new = 1 + best
            elif own < -_HYSTERESIS:
                new = 0
        if new != now:
            kept[_PART], found[count, 0], found[count, 1] = new, t, new
            found[count, 2] = absent[max(new, 0)]
            count += 1
    return count
