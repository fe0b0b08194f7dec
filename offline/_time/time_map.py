"""The one mapping between a recording's indices and its seconds."""

import math

import numpy as np

from streamlls._signal.events import Event
from streamlls._signal.recording import Recording

# A longer recording keeps only about this many timestamps, and those on either side of each gap.
_MOST_STAMPS = 2_000_000
# Times are written with six decimals.
_ROUNDING = 1e-6


class TimeMap:
    """Converts between sample indices and seconds from a recording's first sample.

    The seconds follow the source's timestamps, and so include dropouts. Where the timestamps jump
    backwards, the seconds continue at the nominal rate.
    """

    def __init__(self, recording: Recording) -> None:
        self._rate = rate = recording.rate
        step, start = 1 + recording.n_samples // _MOST_STAMPS, 0
        indices, stamps, shifts = [np.empty(0, int)], [np.empty(0)], [np.empty(0)]
        shift, last = 0.0, None
        for chunk in recording.chunks():
            start += chunk.gap or 0
            if not (count := len(chunk.samples)):
                continue
            rows = np.unique([*range(0, count, step), count - 1]) if step > 1 else np.arange(count)
            following = start / rate if last is None else last + (1 + (chunk.gap or 0)) / rate
            own = following + rows / rate if chunk.times is None else chunk.times[rows]
            if last is None:
                shift = start / rate - own[0]
            elif chunk.gap is not None and own[0] <= last:
                shift += following - own[0]
            indices.append(start + rows)
            stamps.append(own)
            shifts.append(np.full(len(rows), shift))
            start, last = start + count, float(own[-1])
        self._indices, self._shifts = np.concatenate(indices), np.concatenate(shifts)
        self._seconds = np.maximum.accumulate(np.concatenate(stamps) + self._shifts)
        if last is None:
            self._indices, self._shifts, self._seconds = np.zeros(1, int), np.zeros(1), np.zeros(1)

    @property
    def period(self) -> float:
        """The nominal seconds from one sample to the next."""
        return 1 / self._rate

    def seconds(self, index: int) -> float:
        """Return when a sample was taken; outside the recording, the nominal rate holds."""
        inside = min(max(index, self._indices[0]), self._indices[-1])
        at = max(0, int(np.searchsorted(self._indices, inside)) - 1)
        near = slice(at, at + 2)
        found = np.interp(inside, self._indices[near], self._seconds[near])
        return float(found + (index - inside) / self._rate)

    def of_stamp(self, stamp: float, index: int = 0) -> float:
        """Convert a source timestamp to seconds; ``index`` is roughly the sample it belongs to."""
        at = min(int(np.searchsorted(self._indices, index)), len(self._shifts) - 1)
        return stamp + float(self._shifts[at])

    def index_of(self, event: Event) -> int:
        """Return the sample at which an event begins; it may lie outside the recording."""
        for name in ("index", "start", "detected_index"):
            index = getattr(event, name, None)
            # The delivery of a marker that had only a time has the index -1.
            if index is not None and (name, index) != ("detected_index", -1):
                return index
        time = getattr(event, "time", getattr(event, "detected_time", None))
        if time is None or not np.isfinite(time):
            return 0
        return self.index(self.of_stamp(time), nearest=True)

    def index(self, seconds: float, nearest: bool = False) -> int:
        """Return the first sample from this time on, which may lie outside the recording."""
        wanted = seconds - (0.5 / self._rate if nearest else _ROUNDING)
        inside = min(max(wanted, self._seconds[0]), self._seconds[-1])
        at = int(np.searchsorted(self._seconds, inside))
        near = slice(max(0, at - 1), at + 1)
        found = np.interp(inside, self._seconds[near], self._indices[near])
        return math.ceil(found + (wanted - inside) * self._rate)
