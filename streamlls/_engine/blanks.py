"""Keeps account of the samples in which a stimulus can have left an artefact."""

import heapq
import math
from bisect import bisect
from collections import deque
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase

from streamlls._detectors.registry import WORDINGS
from streamlls._preprocess.chain import Preprocessor
from streamlls._signal.events import Blank, Event, Marker


class Blanks:
    """The blanks of one recording, in source samples.

    Args:
        seconds, patterns: How long a blank lasts, and the globs of the markers that begin one.
        logged: The blanks of an earlier run on these samples, which are kept as they were.
        triggers: The kinds of event for which a blank may be asked.

    Attributes:
        ringing: The samples by which filters draw out an artefact, and so lengthen each blank.
    """

    def __init__(
        self,
        seconds: float,
        patterns: Sequence[str],
        preprocessor: Preprocessor,
        logged: Sequence[Blank],
        triggers: frozenset[str],
    ) -> None:
        self.triggers, self._patterns = triggers, patterns
        self._rate = preprocessor.rate * preprocessor.stride
        self._length = math.ceil(seconds * self._rate - 1e-9)
        self.ringing = preprocessor.ringing() if self._length else 0
        self._logged = sorted((blank.start, blank.stop, blank.cause) for blank in logged)
        self._waiting = list(self._logged)
        self._recent: deque[tuple[int, int]] = deque(maxlen=256)
        self._until = 0

    def after_trigger(self, kind: str, index: int, present: int) -> None:
        """Blank after sample ``index``, which decided a trigger that was sent at ``present``."""
        if kind in self.triggers:
            self._ask(index + 1, present + 1, kind)

    def after_marker(self, marker: Marker, index: int) -> None:
        """Blank from a marker at this sample, if it is a chosen one, until after its end."""
        if any(marker.label == glob or fnmatchcase(marker.label, glob) for glob in self._patterns):
            lasts = marker.duration if 0 < marker.duration < 1e9 else 0.0
            self._ask(index, index + round(lasts * self._rate), f"marker:{marker.label}")

    def hides(self, event: Event, index: int) -> bool:
        """Whether a trigger that sample ``index`` has just decided may stem from an artefact."""
        if isinstance(event, Marker):
            return False
        # Only the segmenter sees a blank's samples, and it may decide on them after the blank.
        tracked = event.kind in WORDINGS or getattr(event, "probability", None) is not None
        onset = index if tracked else getattr(event, "index", index)
        return any(start <= at < stop for start, stop in self._recent for at in (index, onset))

    def begin(self, row: int, stride: int, time: float) -> Iterator[Blank]:
        """Start the blanks that reach into the row which begins at this sample and time."""
        while self._waiting and self._waiting[0][0] < row + stride:
            start, stop, cause = heapq.heappop(self._waiting)
            if self._recent and self._recent[-1][0] == start and stop <= self._until:
                continue  # Several sinks, or alarms, have asked at once.
            self._recent.append((start, stop))
            # What the alarms have seen already cannot be hidden, so the log must not say it was.
            if (start := max(start, row)) < stop:
                self._until = max(self._until, stop)
                began, ended = (time + (at - row) / self._rate for at in (start, stop))
                yield Blank(start=start, stop=stop, cause=cause, start_time=began, stop_time=ended)

    def stretch(self, row: int, stride: int, most: int) -> tuple[bool, int]:
        """Return whether the row at this sample is hidden, and for how many rows that holds."""
        if self._waiting:
            most = min(most, (self._waiting[0][0] - row) // stride)
        if row >= self._until:
            return False, most
        return True, min(most, math.ceil((self._until - row) / stride))

    def _ask(self, start: int, end: int, cause: str) -> None:
        stop = end + self._length + self.ringing
        before = bisect(self._logged, (stop,))
        near = self._logged[max(0, before - 8) : before]
        if not any(start < logged_stop and why == cause for _, logged_stop, why in near):
            heapq.heappush(self._waiting, (start, stop, cause))
