"""The frames of marked recordings: what marks each kind of episode, and examples to learn from.

Frames are made anew in each pass, so memory does not grow with channels times length.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._model.bands import KINDS, RISE, SHORT, Bands, Bank, Features
from streamlls._model.lesson import Sign
from streamlls.offline._states.classify import Examples
from streamlls.offline._states.marked import Marked

# In time scales. The features need _LEAD to respond to an episode and _TAIL to recover after it, so
# those frames are not learnt from. An episode's frames have full weight for _ONSET and then less
# and less, which favours early detection.
_LEAD, _TAIL, _ONSET = SHORT, 1.0, 2.0
# About this many background frames, and this many episode frames, are drawn for training.
_BACKGROUND_FRAMES, _EPISODE_FRAMES = 16_000, 4000
# Besides the mean of all channels, a classifier sees up to _APART single channels, each only if its
# effect size is _MORE_TELLING times the mean's.
_APART, _MORE_TELLING = 4, 1.25


class _Targets(NamedTuple):
    """Each frame's label (-1 if it is not learnt from), weight and fold."""

    labels: Integers
    weights: Floats
    folds: Integers


class Frames:
    """The band-power frames of marked recordings, and each label's rise by channel and band."""

    def __init__(self, marked: Marked) -> None:
        seconds = marked.tolerances.time_scale(marked.length / marked.rate)
        self.bands = Bands.for_episodes(seconds * marked.rate, marked.rate)
        self._marked, self._channels = marked, marked.recordings[0].shape[1]
        self._edges = [np.flatnonzero(own[1:] != own[:-1]) + 1 for own in marked.codes]
        folds, labels = len(marked.folds.parts) if marked.folds else 1, 1 + len(marked.kinds)
        # By fold and label: the sums of the weights, and of the rises and their squares.
        self._totals = np.zeros((folds, labels))
        self._sums = np.zeros((2, folds, labels, 1 + self._channels, self.bands.count))
        for features, targets in self._labelled():
            rises = features[:, :, RISE].astype(float)
            for fold, label in {*zip(targets.folds.tolist(), targets.labels.tolist(), strict=True)}:
                own = (targets.folds == fold) & (targets.labels == label)
                self._totals[fold, label] += targets.weights[own].sum()
                for power in (1, 2):
                    sums = np.tensordot(targets.weights[own], rises[own] ** power, 1)
                    self._sums[power - 1, fold, label] += sums

    def of(self, recording: int) -> Iterator[tuple[Integers, Features]]:
        """Yield a recording's frames, as a tracker would see them."""
        return Bank(self.bands, self._channels).frames(self._marked.recordings[recording])

    def signs(self) -> tuple[Sign, ...]:
        """Return where each kind of episode differs most from the background."""
        found, hertz = [], self.bands.edges * self._marked.rate
        for kind in self._marked.kinds:
            difference, effects = (each[1:] for each in self._contrast(kind, None))
            channel, band = np.unravel_index(np.abs(effects).argmax(), effects.shape)
            if not (effect := float(effects[channel, band])):
                continue
            shares = effects / effect
            order = np.argsort(-shares[:, band], kind="stable")[:_APART]
            first = last = int(band)
            while first > 0 and shares[channel, first - 1] > 0.9:
                first -= 1
            while last + 1 < self.bands.count and shares[channel, last + 1] > 0.9:
                last += 1
            channels = tuple(int(at) for at in order if shares[at, band] > 0.5)
            low, high = hertz[[first, last + 1]].tolist()
            ratio = float(np.exp(difference[channel, band]))
            found.append(Sign(kind, channels, low, high, ratio, effect))
        return tuple(found)

    def examples(self) -> Iterator[Examples]:
        """Yield, for each fold and then each kind of episode, examples from the other folds."""
        marked, size = self._marked, KINDS * self.bands.count
        jobs = [(fold, kind) for fold in range(len(self._totals)) for kind in marked.kinds]
        seen = [self._groups(kind, fold) for fold, kind in jobs]
        groups = np.unique(np.concatenate(seen))
        features, (labels, weights, folds) = self._sampled(groups)
        for (fold, kind), own in zip(jobs, seen, strict=True):
            rows, columns = folds != fold, (own[:, None] * size + np.arange(size)).ravel()
            yield Examples(
                features[np.ix_(rows, np.searchsorted(groups, own))].reshape(-1, len(columns)),
                labels[rows] == kind,
                weights[rows],
                columns,
                columns // self.bands.count % 3 != 0,  # Every third kind of feature is a share.
                (1 + self._channels) * size,
            )

    def _contrast(self, kind: int, without: int | None) -> tuple[Floats, Floats]:
        """Return a kind's mean rise less the background's, and the same in standard deviations."""
        folds = [fold for fold in range(len(self._totals)) if fold != without]
        pair = [kind, self._marked.background]
        totals = self._totals[folds].sum(axis=0)[pair, None, None]
        means, squares = self._sums[:, folds].sum(axis=1)[:, pair] / np.maximum(totals, 1e-9)
        difference = (means[0] - means[1]) * totals.all()
        return difference, difference / np.sqrt((squares - means**2).mean(axis=0) + 1e-3)

    def _groups(self, kind: int, without: int) -> Integers:
        """Return the rows of a frame to learn from: 0 (the mean) and the best single channels."""
        strengths = np.abs(self._contrast(kind, without)[1]).max(axis=1)
        best = np.argsort(-strengths, kind="stable")[:_APART]
        return np.union1d([0], best[strengths[best] > _MORE_TELLING * strengths[0]])

    def _sampled(self, groups: Integers) -> tuple[Features, _Targets]:
        """Draw frames in proportion to their weights, and reweight them to represent all frames."""
        marked, random = self._marked, np.random.default_rng(0)
        wanted = np.full(self._totals.shape[1], _EPISODE_FRAMES / len(marked.kinds))
        wanted[marked.background] = _BACKGROUND_FRAMES
        density = wanted / np.maximum(self._totals.sum(axis=0), 1e-9)
        kept = [np.empty((0, len(groups), KINDS, self.bands.count), np.float32)]
        targets = [_Targets(np.empty(0, int), np.empty(0), np.empty(0, int))]
        for features, (labels, weights, folds) in self._labelled():
            chances = np.minimum(1.0, weights * density[labels])
            drawn = random.random(len(labels)) < chances
            kept.append(features[np.ix_(drawn, groups)])
            targets.append(_Targets(labels[drawn], (weights / chances)[drawn], folds[drawn]))
        return np.concatenate(kept), _Targets(*map(np.concatenate, zip(*targets, strict=True)))

    def _labelled(self) -> Iterator[tuple[Features, _Targets]]:
        for at in range(len(self._marked.recordings)):
            for rows, features in self.of(at):
                labels, weights, folds = self._targets(at, rows)
                usable = (labels >= 0) & ~np.isnan(features[:, 0, 0, 0])
                yield features[usable], _Targets(labels[usable], weights[usable], folds[usable])

    def _targets(self, at: int, rows: Integers) -> _Targets:
        marked, scale, codes = self._marked, self.bands.scale, self._marked.codes[at]
        edges = np.r_[0, self._edges[at], len(codes)]
        run = np.searchsorted(edges, rows, "right") - 1
        elapsed, half = rows - edges[run], (edges[run + 1] - edges[run]) / 2
        labels = codes[rows].astype(np.int64)
        outside = labels == marked.background
        follows_episode = (run > 0) & (codes[edges[run] - 1] >= 0)
        unclear = np.where(outside, _TAIL * follows_episode, _LEAD) * scale
        labels[elapsed < np.minimum(unclear, half)] = -1
        weights = np.where(outside, 1.0, np.minimum(1.0, _ONSET * scale / (elapsed + 1)) ** 2)
        folds = np.zeros(len(rows), np.int64)
        for fold, part in enumerate(marked.folds.parts if marked.folds else ()):
            for _, start, stop in (one for one in part if one.recording == at):
                folds[(rows >= start) & (rows < stop)] = fold
        return _Targets(labels, weights, folds)
