"""The timestamps of recent samples, so that events can carry the source's own times."""

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.pickling import picklable


@picklable
class Clock:
    """Stores the timestamps of the current chunk and of the ``span`` samples before it.

    Samples without timestamps continue from the last known one at the nominal rate.
    """

    def __init__(self, rate: float, span: int) -> None:
        self._rate, self._span = rate, span
        self._first = 0
        self._times = np.empty(0)
        self._count = 0

    def add(self, index: int, times: Floats) -> None:
        """Record the times of the samples from ``index`` on."""
        at = index - self._first
        if at != self._count or at + len(times) > len(self._times):
            self._first, kept = max(0, index - self._span), self._recent(index)
            at = len(kept)
            self._times = np.concatenate([kept, np.empty(len(times) + max(self._span, 256))])
        self._count = at + len(times)
        self._times[at : self._count] = times

    def forget(self, index: int) -> None:
        """Shrink the buffer after a long chunk, keeping the ``span`` samples before ``index``."""
        if len(self._times) > 4 * self._span + 4096:
            self._times, self._first = self._recent(index), max(0, index - self._span)
            self._count = len(self._times)

    def __call__(self, index: int) -> float:
        """Return a sample's time in seconds."""
        at = index - self._first
        if at < self._count:
            return float(self._times[max(at, 0)])
        if not self._count:
            return index / self._rate
        return float(self._times[self._count - 1]) + (at - self._count + 1) / self._rate

    def every(self, index: int, count: int, stride: int) -> Floats:
        """Return the times of ``count`` samples from ``index`` on, ``stride`` apart."""
        at, reach = index - self._first, (count - 1) * stride + 1
        if at + reach <= self._count:
            return self._times[at : at + reach : stride].copy()
        if not self._count and count > 1:
            return np.arange(index, index + reach, stride) / self._rate
        return np.array([self(sample) for sample in range(index, index + reach, stride)])

    def _recent(self, index: int) -> Floats:
        start = max(0, index - self._span)
        known = self._times[max(0, start - self._first) : self._count]
        unknown = range(start + len(known), index)
        return np.concatenate([known, [self(sample) for sample in unknown]])
