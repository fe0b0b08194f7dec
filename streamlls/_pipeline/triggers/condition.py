"""Follows whether the condition of a sink's ``while`` holds."""

import math
from fnmatch import fnmatchcase

from streamlls._signal.events import Event, Marker, State, Status, deciding_sample
from streamlls._signal.guard import parse_condition

# The episode that fires a trigger often fits no state itself, so the last state holds for so long.
_UNFIT_SECONDS = 5.0


class Condition:
    """Holds in some states, or from one marker until another. At first it does not.

    Attributes:
        kind: The kind of event that decides it, ``state`` or ``marker``.
        names: The states' names or numbers, or the labels or globs that begin and end it.
    """

    def __init__(self, text: str) -> None:
        self.kind, self.names = parse_condition(text)
        self._entered = self._in_doubt = False
        self._ends_at, self._now = math.inf, -math.inf

    @property
    def holds(self) -> bool:
        """Whether it is known to hold at the last event."""
        return self._entered and not self._in_doubt and self._now <= self._ends_at

    def begin(self) -> None:
        """Start a recording, whose state is unknown. What a marker has begun goes on."""
        self._entered &= self.kind == Marker.kind
        self._in_doubt, self._ends_at = False, math.inf

    def follow(self, event: Event) -> None:
        """Take any event, in the order of the samples."""
        if self.kind == Marker.kind:
            if isinstance(event, Marker):
                label, ending = event.label, self.names[self._entered]
                self._entered ^= label == ending or fnmatchcase(label, ending)
        elif isinstance(event, State):
            self._entered = event.called in self.names or str(event.state) in self.names
            self._ends_at = math.inf
        elif isinstance(event, Status) and event.state == "no state":
            self._entered &= event.time is not None
            self._ends_at = min(self._ends_at, (event.time or 0.0) + _UNFIT_SECONDS)
        elif isinstance(event, Status) and event.state in ("states alike", "states resumed"):
            self._in_doubt = event.state == "states alike"
        elif self._ends_at < math.inf and not (isinstance(event, Status) or event.on_request):
            # The segmenter's events can be far ahead, so each event is judged by its own time.
            self._now = deciding_sample(event)[1]
