"""Tracks blanks: the samples that the alarms ignore because a stimulus may have spoilt them."""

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
        seconds: How long a blank lasts.
        patterns: Globs for the labels of the markers that start a blank.
        logged: The blanks of an earlier run on these samples, which are kept as they were.
        triggers: The kinds of event that start a blank when they are sent.

    Attributes:
        ringing: For how many samples the filters prolong an artefact. It is added to each blank.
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
        """Schedule the blank for a trigger that was detected at sample ``index``.

        The blank starts at the next sample. Its length counts from sample ``present``, which the
        device was taking when the trigger went out.
        """
        if kind in self.triggers:
            self._ask(index + 1, present + 1, kind)

    def after_marker(self, marker: Marker, index: int) -> None:
        """Schedule a blank at sample ``index`` if the marker's label matches a pattern.

        The marker's own duration is added to the blank's length.
        """
        if any(marker.label == glob or fnmatchcase(marker.label, glob) for glob in self._patterns):
            lasts = marker.duration if 0 < marker.duration < 1e9 else 0.0
            self._ask(index, index + round(lasts * self._rate), f"marker:{marker.label}")

    def hides(self, event: Event, index: int) -> bool:
        """Whether an event detected at sample ``index`` may be due to a stimulus's artefact."""
        if isinstance(event, Marker):
            return False
        # The segmenter, unlike the other detectors, is fed a blank's samples. It may report a break
        # among them after the blank has ended, so check its event's onset too.
        tracked = event.kind in WORDINGS or getattr(event, "probability", None) is not None
        onset = index if tracked else getattr(event, "index", index)
        return any(start <= at < stop for start, stop in self._recent for at in (index, onset))

    def begin(self, row: int, stride: int, time: float) -> Iterator[Blank]:
        """Start the blanks that are due in one processed row, and yield their events.

        The row covers ``stride`` source samples from index ``row``, and begins at ``time`` seconds.
        """
        while self._waiting and self._waiting[0][0] < row + stride:
            start, stop, cause = heapq.heappop(self._waiting)
            if self._recent and self._recent[-1][0] == start and stop <= self._until:
                continue  # Several sinks, or alarms, have asked at once.
            self._recent.append((start, stop))
            # The alarms have already seen the samples before this row, so leave those out of the
            # logged blank.
            if (start := max(start, row)) < stop:
                self._until = max(self._until, stop)
                began, ended = (time + (at - row) / self._rate for at in (start, stop))
                yield Blank(start=start, stop=stop, cause=cause, start_time=began, stop_time=ended)

    def stretch(self, row: int, stride: int, most: int) -> tuple[bool, int]:
        """Return whether the row at source sample ``row`` is blanked, and for how many rows.

        The count is at most ``most``, and stops where a blank next begins or ends.
        """
        if self._waiting:
            most = min(most, (self._waiting[0][0] - row) // stride)
        if row >= self._until:
            return False, most
        return True, min(most, math.ceil((self._until - row) / stride))

    def _ask(self, start: int, end: int, cause: str) -> None:
        """Schedule a blank, unless it overlaps a logged one with the same cause."""
        stop = end + self._length + self.ringing
        before = bisect(self._logged, (stop,))
        near = self._logged[max(0, before - 8) : before]
        if not any(start < logged_stop and why == cause for _, logged_stop, why in near):
            heapq.heappush(self._waiting, (start, stop, cause))
