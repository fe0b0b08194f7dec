"""Hides from the alarms the samples in which a stimulus can have left an artefact."""

import heapq
import math
import threading
from bisect import bisect
from collections import deque
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, number
from streamlls._detectors.registry import OPENERS, WORDINGS
from streamlls._pipeline.track import Skipped, Track
from streamlls._preprocess.chain import Preprocessor
from streamlls._preprocess.steps import Block, Cut, Step
from streamlls._signal.events import Blank, Event, Marker

# While a trigger can start a blank, the alarms go side by side in steps of a sample or this long.
_STEP_SECONDS = 0.001


def checked_patterns(seconds: object, after: object) -> list[str]:
    """Check the options ``blank`` and ``blank_after``, and return the latter's globs."""
    if seconds is not None:
        number("blank", seconds, above=0, below=1e9)
    if after is None:
        return []
    if seconds is None:
        raise InputError("blank_after needs blank, which says for how long")
    patterns = after.split(",") if isinstance(after, str) else after
    if not isinstance(patterns, list | tuple) or not all(
        isinstance(p, str) and p for p in patterns
    ):
        raise InputError(f"blank_after must be the labels of markers, or globs, not {after!r}")
    return list(patterns)


def erase_blanks(samples: Floats, blanks: Sequence[Blank], stride: int, start: int = 0) -> None:
    """Put NaN in each processed row that a blank touches. The first is source sample ``start``."""
    for blank in blanks:
        first, last = (max(0, at - start) for at in (blank.start, blank.stop))
        samples[first // stride : -(-last // stride)] = np.nan


class Blanking:
    """Feeds the alarms' tracks in place of a `Track`. Any thread may ask for a blank.

    Args:
        seconds, after: The options ``blank`` and ``blank_after``.
        logged: The blanks of an earlier run on these samples, which are kept as they were.
        triggered: Triggers will ask for blanks.

    Attributes:
        step: The most rows that may be fed before a trigger's blank can begin.
    """

    def __init__(
        self,
        tracks: Sequence[Track],
        preprocessor: Preprocessor,
        seconds: float | None,
        after: object,
        logged: Sequence[Blank],
        triggered: bool,
    ) -> None:
        self._tracks, self._rate = tracks, preprocessor.rate * preprocessor.stride
        self._patterns, self._triggered = checked_patterns(seconds, after), triggered
        self._length = 0 if seconds is None else math.ceil(seconds * self._rate - 1e-9)
        # The filters come before the alarms, and draw an artefact out.
        self.ringing = preprocessor.ringing() if self._length else 0
        self.step = math.ceil(_STEP_SECONDS * preprocessor.rate) if triggered else 1024
        self._waiting = sorted((blank.start, blank.stop, blank.cause) for blank in logged)
        self._logged = list(self._waiting)
        self._recent: deque[tuple[int, int]] = deque(maxlen=256)
        self._until, self._hiding = 0, False
        self._lock = threading.Lock()

    def after_trigger(self, kind: str, index: int, present: int) -> None:
        """Blank from sample ``index``, which decided a trigger that was sent at ``present``."""
        if self._triggered:
            self._ask(index + 1, present + 1, kind)

    def after_marker(self, marker: Marker, present: int) -> None:
        """Blank from a marker, if it is a chosen one, until after its end."""
        if any(marker.label == glob or fnmatchcase(marker.label, glob) for glob in self._patterns):
            start = present if marker.index is None else marker.index
            lasts = marker.duration if 0 < marker.duration < 1e9 else 0.0
            self._ask(start, start + round(lasts * self._rate), f"marker:{marker.label}")

    def hides(self, event: Event, index: int) -> bool:
        """Whether a trigger that sample ``index`` has just decided may stem from an artefact."""
        if isinstance(event, Marker) or event.kind in OPENERS:
            return False
        # The segmenter does see a blank's samples, and may decide on them later.
        tracked = event.kind in WORDINGS or getattr(event, "probability", None) is not None
        onset = index if tracked else getattr(event, "index", index)
        with self._lock:
            spans = [*self._recent, *(span[:2] for span in self._waiting[:8])]
        return any(start <= at < stop for start, stop in spans for at in (index, onset))

    def feed(self, step: Step | Skipped) -> Iterator[Event]:
        """Yield the alarms' events, and each blank as it begins. Publish each before the next."""
        if not isinstance(step, Block):
            yield from self._feed(step)
            return
        row = 0
        while row < len(step.samples):
            start, time = step.start + row * step.stride, float(step.times[row])
            if self._waiting:
                yield from self._begin(start, step.stride, time)
            # The rows that end before the next blank begins.
            clear = (self._waiting[0][0] - start) // step.stride if self._waiting else 1 << 62
            if start >= self._until:
                count, self._hiding = max(1, min(self.step, clear)), False
                yield from self._feed(step.part(row, row + count))
            else:
                count = max(1, min(-((start - self._until) // step.stride), clear))
                for track in () if self._hiding else self._tracks:
                    yield from track.blank(Cut(start, start, time, time, "gap"))
                self._hiding = True
            row += count

    def published(self, event: Event, stale: bool) -> None:
        """As for a `Track`."""
        for track in self._tracks:
            track.published(event, stale)

    def caught_up(self) -> None:
        """As for a `Track`."""
        for track in self._tracks:
            track.caught_up()

    def _feed(self, step: Step | Skipped) -> Iterator[Event]:
        for track in self._tracks:
            yield from track.feed(step)

    def _ask(self, start: int, end: int, cause: str) -> None:
        stop = end + self._length + self.ringing
        before = bisect(self._logged, (stop,))
        if not any(
            start < b and why == cause for _, b, why in self._logged[max(0, before - 8) : before]
        ):
            with self._lock:
                heapq.heappush(self._waiting, (start, stop, cause))

    def _begin(self, row: int, stride: int, time: float) -> Iterator[Blank]:
        """Start the blanks that reach into the row which begins at this sample and time."""
        while self._waiting and self._waiting[0][0] < row + stride:
            with self._lock:
                start, stop, cause = heapq.heappop(self._waiting)
                if self._recent and self._recent[-1][0] == start and stop <= self._until:
                    continue  # Several sinks, or alarms, have asked at once.
                self._recent.append((start, stop))
            # What the alarms have seen already cannot be hidden, so the log must not say it was.
            if (start := max(start, row)) < stop:
                self._until = max(self._until, stop)
                began, ended = (time + (at - row) / self._rate for at in (start, stop))
                yield Blank(start=start, stop=stop, cause=cause, start_time=began, stop_time=ended)
