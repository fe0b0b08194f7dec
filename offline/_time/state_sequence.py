"""Clusters as states in time: occupancy, dwell times, transitions and overlap with labels."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamlls._base.arrays import Floats, Integers
from streamlls._base.display import Shown, Table
from streamlls._base.errors import InputError, whole_number
from streamlls._base.words import counted
from streamlls.offline._time.timeline import Rates, Segments, Timeline

MAX_LABELS = 1000


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Overlap(Shown):
    """A contingency table of states against your own labels, over the samples that have both.

    Attributes:
        counts: Numbers of samples, shape (states, len(names)).
        names: The user's labels, sorted.
    """

    counts: Integers
    names: tuple[Any, ...]

    def __repr__(self) -> str:
        commonest = self.counts.sum(axis=0).max() / self.counts.sum()
        return (
            f"<Overlap: {counted(len(self.counts), 'state')}, "
            f"{counted(len(self.names), 'label')}; NMI {self.nmi:.2f}, purity {self.purity:.2f} "
            f"(the commonest label has {commonest:.2f})>"
        )

    def _table(self) -> Table:
        rows = ([state, *row] for state, row in enumerate(self.counts.tolist()))
        return ("state", *map(str, self.names)), rows

    @property
    def purity(self) -> float:
        """The share of samples that have the commonest label of their state."""
        return float(self.counts.max(axis=1).sum() / self.counts.sum())

    @property
    def nmi(self) -> float:
        """The normalised mutual information: 0 if states and labels are unrelated, 1 if equal.

        It is the mutual information divided by the mean of the two entropies.
        """
        apart = _entropy(self.counts.sum(axis=0)) + _entropy(self.counts.sum(axis=1))
        return max(0.0, 2 * (1 - _entropy(self.counts) / apart)) if apart > 0 else 1.0


class StateSequence(Shown):
    """Clustered segments as a sequence of states, for occupancy, dwell times and transitions.

    Times are in seconds from a recording's first sample, computed as index over rate.

    Args:
        segments: One list, or a list for each recording. No visit or transition crosses a gap
            or the end of a recording.
        labels: One for each segment, as `Tree.cut` gives; -1 is no state.
        rate: The source's samples per second, for all recordings or for each. By default it is
            read from the segments.

    Example:
        >>> from streamlls import offline, simulate
        >>> turns = [simulate.rotation(0.95, angle) for angle in (0.5, -0.5)]
        >>> signal = simulate.switching_var(turns * 4, [150] * 8)
        >>> segments = offline.segment(signal.samples)
        >>> sequence = offline.StateSequence(segments, offline.cluster(segments).cut(2))
        >>> sequence.overlap(signal.labels % 2).purity > 0.9
        True
    """

    _drawn_by = "states"

    def __init__(self, segments: Segments, labels: ArrayLike, *, rate: Rates = None) -> None:
        self._timeline = Timeline(segments, rate)
        given = self._timeline.checked("labels", labels)
        if given.size and (given.dtype.kind not in "iub" or given.min() < -1):
            raise InputError("labels must be whole numbers from 0, or -1 for no state")
        self._labels = given.astype(np.int64)

    def __repr__(self) -> str:
        visits = counted(sum(map(len, self.dwell_times())), "visit")
        recordings = counted(len(self._timeline.rates), "recording")
        return f"<StateSequence: {counted(self.n_states, 'state')}, {visits}, {recordings}>"

    def _table(self) -> Table:
        rows = (
            (state, float(own.sum()), len(own), float(np.median(own)) if len(own) else None)
            for state, own in enumerate(self.dwell_times())
        )
        return ("state", "seconds", "visits", "median visit (s)"), rows

    @property
    def labels(self) -> Integers:
        """Each segment's state."""
        return self._labels.copy()

    @property
    def n_states(self) -> int:
        """One more than the highest label."""
        return int(self._labels.max(initial=-1)) + 1

    @property
    def seconds(self) -> Floats:
        """The time spent in each state, shape (recordings, states)."""
        line = self._timeline
        table = np.zeros((len(line.rates), self.n_states + 1))
        np.add.at(table, (line.recording, self._labels), line.durations)
        return table[:, :-1]

    def per_sample(self, recording: int = 0) -> Integers:
        """Return the state of each sample of one recording, or -1 where it has none.

        Unless the sequence comes from an `Analysis`, the array ends with the last segment.
        """
        return self._timeline.per_sample(self._labels, recording, -1)

    def occupancy(self, bins: int = 50, recording: int | None = None) -> tuple[Floats, Floats]:
        """Return (edges in seconds, each state's share of each bin), over all recordings or one.

        The shares have shape (bins, states), and are NaN in a bin that holds no state.
        """
        line = self._timeline
        own = slice(None) if recording is None else line.of(recording)
        rates, labels = line.rates[line.recording[own]], self._labels[own]
        starts, stops = line.starts[own] / rates, line.stops[own] / rates
        edges = np.linspace(0, stops.max(initial=0), whole_number("bins", bins, 1) + 1)
        spent = np.zeros((bins, self.n_states))
        for state in range(self.n_states):
            chosen = labels == state
            spent[:, state] = np.diff(_since(starts[chosen], edges) - _since(stops[chosen], edges))
        spent[spent < 1e-7 * edges[1]] = 0.0
        with np.errstate(invalid="ignore"):
            return edges, spent / spent.sum(axis=1, keepdims=True)

    def dwell_times(self, *, whole_only: bool = False) -> list[Floats]:
        """Return for each state the durations of its visits, in seconds.

        Args:
            whole_only: Leave out visits that a gap or an end of the recording cut short.
        """
        line = self._timeline
        firsts, ends = line.runs(self._labels)
        lengths = (line.stops[ends - 1] - line.starts[firsts]) / line.rates[line.recording[firsts]]
        entered = np.append(line.follows & (self._labels >= 0) & (np.roll(self._labels, 1) >= 0), 0)
        counted = (entered[firsts] & entered[ends] > 0) | (not whole_only)
        return [lengths[counted & (self._labels[firsts] == k)] for k in range(self.n_states)]

    def transitions(self) -> Integers:
        """Return how often each state (row) gave way to each other state (column)."""
        before, after = self._labels[:-1], self._labels[1:]
        moved = self._timeline.follows[1:] & (before != after) & (before >= 0) & (after >= 0)
        counts = np.zeros((self.n_states, self.n_states), np.int64)
        np.add.at(counts, (before[moved], after[moved]), 1)
        return counts

    def overlap(self, labels: Any) -> Overlap:
        """Compare with your own labels, numbers or text, given for each sample.

        For several recordings give a list of such arrays. None, NaN and "" mean no label.
        """
        counts, names = label_counts(self._timeline, labels)
        table = np.zeros((self.n_states + 1, len(names)), np.int64)
        np.add.at(table, self._labels, counts)
        if not table[:-1].any():
            raise InputError("no sample has both a state and a label")
        return Overlap(counts=table[:-1], names=names)


def identity_share(times: Floats) -> float:
    """Return the share of the states' entropy that is explained by which subject it is.

    ``times`` holds the time spent in each state, shape (subjects, states).
    """
    states = _entropy(times.sum(axis=0))
    return (states + _entropy(times.sum(axis=1)) - _entropy(times)) / states if states > 0 else 0.0


def identity_match(times: Floats) -> float:
    """Return 1 if subject determines state or state determines subject, and 0 if unrelated."""
    return max(identity_share(times), identity_share(times.T))


def label_names(coded: Iterable[Any]) -> list[Any]:
    """Return the sorted labels of some categoricals; raise InputError if there are too many."""
    found = {name for one in coded for name in one.categories.tolist()} - {""}
    if len(found) > MAX_LABELS:
        raise InputError(
            f"there are {len(found):,} different labels and the limit is {MAX_LABELS:,}; "
            "labels are names of states, not measurements"
        )
    return sorted(found, key=lambda name: (isinstance(name, str), name))


def label_counts(timeline: Timeline, labels: Any) -> tuple[Integers, tuple[Any, ...]]:
    """Return how many samples of each segment have each label, and the sorted labels."""
    import pandas as pd

    coded = [pd.Categorical(one) for one in timeline.each("labels", labels)]
    names = label_names(coded)
    counts = np.zeros((len(timeline.starts), len(names)), np.int64)
    for recording, one in enumerate(coded):
        if len(one) < timeline.length(recording):
            raise InputError(
                f"recording {recording} has {timeline.length(recording):,} samples but only "
                f"{len(one):,} labels; give one label a sample"
            )
        codes, own = one.set_categories(names).codes, timeline.of(recording)
        for at in range(own.start, own.stop):
            inside = codes[timeline.starts[at] : timeline.stops[at]]
            counts[at] = np.bincount(inside[inside >= 0], minlength=len(names))
    return counts, tuple(names)


def _since(moments: Floats, edges: Floats) -> Floats:
    """Return, at each edge, the time that has passed since each earlier moment, summed."""
    moments = np.sort(moments)
    earlier = np.searchsorted(moments, edges)
    return earlier * edges - np.concatenate([[0.0], np.cumsum(moments)])[earlier]


def _entropy(counts: Integers | Floats) -> float:
    shares = counts[counts > 0] / counts.sum()
    return float(-shares @ np.log(shares))
