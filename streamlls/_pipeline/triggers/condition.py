"""Tracks a guard's ``while`` condition, which allows triggers only at certain times."""

import math
from fnmatch import fnmatchcase

from streamlls._signal.events import Event, Marker, State, Status, deciding_sample
from streamlls._signal.guard import parse_condition

# A state still counts as current for this long after the tracker reports "no state". The episode
# that should fire a trigger often fits no state itself, and would otherwise block that trigger.
_UNFIT_SECONDS = 5.0


class Condition:
    """A condition that holds during given states, or from one marker until another.

    It starts out false.

    Attributes:
        kind: The kind of event that switches the condition: ``state`` or ``marker``.
        names: The states' names or numbers, or the labels (or globs) of the start and stop markers.
    """

    def __init__(self, text: str) -> None:
        self.kind, self.names = parse_condition(text)
        self._entered = self._in_doubt = False
        self._ends_at, self._now = math.inf, -math.inf

    @property
    def holds(self) -> bool:
        """Whether the condition is known to be true at the time of the latest event."""
        return self._entered and not self._in_doubt and self._now <= self._ends_at

    def begin(self) -> None:
        """Start a recording. The state becomes unknown, but a marker's condition carries over."""
        self._entered &= self.kind == Marker.kind
        self._in_doubt, self._ends_at = False, math.inf

    def follow(self, event: Event) -> None:
        """Update the condition from an event of any kind. Events must come in sample order."""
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
            # The segmenter's events can be far ahead of those of other detectors, so use each
            # event's own time and not the latest time seen.
            self._now = deciding_sample(event)[1]
