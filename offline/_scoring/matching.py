"""Matches a detector's firings to episodes: which were found, how late, and the false alarms."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import kernel
from streamlls._base.errors import InputError, number


class Tolerances(NamedTuple):
    """How close in time a firing must be to an episode, in seconds.

    Attributes:
        early: A firing up to this long before an episode's start still detects it.
        within: A firing up to this long after the start detects it, unless the episode has ended.
        late: A firing up to this long after an episode's end is not a false alarm. False firings
            within this time of a false alarm count as the same false alarm.
    """

    early: float
    within: float
    late: float

    @classmethod
    def suiting(cls, length: float, rate: float, **given: float | None) -> "Tolerances":
        """Return the given ones, and defaults for episodes of a median ``length`` in seconds."""
        chosen = {name: number(name, value) for name, value in given.items() if value is not None}
        if any(value < 0 for value in chosen.values()) or chosen.get("within") == 0:
            raise InputError("early and late must be 0 or more seconds, and within more than 0")
        # The defaults scale up below 10 Hz, where a second holds too few samples.
        unit = max(1.0, 10 / rate)
        usual = cls(min(unit, length / 4), 10 * unit, min(2 * unit, length / 2))
        return usual._replace(**chosen)

    def time_scale(self, length: float) -> float:
        """Return a classifier's time scale, in seconds, for episodes of ``length`` seconds.

        It is capped so that a detection can come before ``within`` is over.
        """
        return min(length, 0.4 * self.within)


class Match(NamedTuple):
    """Each episode's delay in seconds, NaN if it was missed, and the samples of false alarms."""

    delays: Floats
    false: Integers

    @property
    def counts(self) -> tuple[int, int, int]:
        """The episodes, those found, and the false alarms."""
        return len(self.delays), int(np.count_nonzero(~np.isnan(self.delays))), len(self.false)


@dataclass(frozen=True, eq=False)
class Truth:
    """The marked episodes in the samples from ``start`` to before ``stop``.

    Attributes:
        episodes: Shape (n, 2): each one's first sample and the one after its last, in order.
        unscored: The same for spans in which a firing is neither right nor wrong.
    """

    episodes: Integers
    unscored: Integers
    start: int
    stop: int
    rate: float
    tolerances: Tolerances

    def part(self, start: int, stop: int) -> "Truth":
        """Return the marks of a stretch. An episode that began before it is unscored."""
        inside = (self.episodes[:, 0] >= start) & (self.episodes[:, 0] < stop)
        unscored = merged([*self.unscored, *self.episodes[~inside]])
        start, stop = max(start, self.start), min(stop, self.stop)
        return Truth(
            self.episodes[inside], unscored, start, max(start, stop), self.rate, self.tolerances
        )

    def match(self, firings: Integers) -> Match:
        """Score the samples at which something fired, in order, if they lie in this stretch."""
        own = firings[(firings >= self.start) & (firings < self.stop)]
        delays, false = np.empty(len(self.episodes)), np.empty(len(own), np.int64)
        # Rounding must not decide whether a firing that lies on a limit counts.
        early, within, late = (seconds * self.rate + 1e-6 for seconds in self.tolerances)
        count = _match(own, self.episodes, self._excused, early, within, late, delays, false)
        return Match(delays / self.rate, false[:count])

    @property
    def hours(self) -> float:
        """The hours in which a firing would count as a false alarm."""
        excused = np.diff(np.clip(self._excused, self.start, self.stop)).sum()
        return max(0.0, float(self.stop - self.start - excused)) / self.rate / 3600

    @cached_property
    def _excused(self) -> Floats:
        margins = np.array([-self.tolerances.early, self.tolerances.late]) * self.rate
        return merged(np.vstack([self.episodes, self.unscored]) + margins, float)


def merged(spans: Iterable[Sequence[float]], kind: type = np.int64) -> Any:
    """Return (start, stop) spans in order, with those that overlap or touch as one."""
    joined: list[list[float]] = []
    for start, stop in sorted(map(tuple, spans)):
        if joined and start <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], stop)
        elif start < stop:
            joined.append([start, stop])
    return np.array(joined, kind).reshape(-1, 2)


def spans_of(mask: Any) -> Integers:
    """Return the (start, stop) of each run of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def f1_of(counts: Any) -> Any:
    """Return the F1 of (episodes, found, false alarms) along the last axis; 0 if all are 0."""
    counts = np.asarray(counts)
    return 2 * counts[..., 1] / np.maximum(counts.sum(axis=-1), 1e-9)


@kernel
def _match(
    firings: Integers,
    episodes: Integers,
    excused: Floats,
    early: float,
    within: float,
    late: float,
    delays: Floats,
    false: Integers,
) -> int:
    """Fill in ``delays`` and ``false``, both in samples, and return the number of false alarms."""
    at = 0
    for k in range(len(episodes)):
        start, stop = episodes[k, 0], episodes[k, 1]
        while at < len(firings) and firings[at] < start - early:
            at += 1
        found = at < len(firings) and firings[at] <= min(stop, start + within)
        delays[k] = firings[at] - start if found else math.nan
    count = k = 0
    for firing in firings:
        while k < len(excused) and excused[k, 1] + 1e-6 < firing:
            k += 1
        if k < len(excused) and excused[k, 0] - 1e-6 <= firing:
            continue
        if count == 0 or firing - false[count - 1] > late:
            false[count], count = firing, count + 1
    return count
