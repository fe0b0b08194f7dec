"""Follows whether the condition of a sink's ``while`` holds."""

from fnmatch import fnmatchcase

from streamlls._signal.events import Event, Marker, State, Status
from streamlls._signal.guard import parse_condition


class Condition:
    """Holds in some states, or from one marker until another. At first it does not.

    Attributes:
        kind: The kind of event that decides it, ``state`` or ``marker``.
        names: The states' names or numbers, or the labels or globs that begin and end it.
    """

    def __init__(self, text: str) -> None:
        self.kind, self.names = parse_condition(text)
        self._entered = self._in_doubt = False

    @property
    def holds(self) -> bool:
        """Whether it is known to hold now."""
        return self._entered and not self._in_doubt

    def begin(self) -> None:
        """Start a recording, whose state is unknown. What a marker has begun goes on."""
        self._entered &= self.kind == Marker.kind
        self._in_doubt = False

    def follow(self, event: Event) -> None:
        """Take any event, in the order of the samples."""
        if self.kind == Marker.kind:
            if isinstance(event, Marker):
                label, ending = event.label, self.names[self._entered]
                self._entered ^= label == ending or fnmatchcase(label, ending)
        elif isinstance(event, State):
            self._entered = event.called in self.names or str(event.state) in self.names
        elif isinstance(event, Status) and event.state == "no state":
            self._entered = False
        elif isinstance(event, Status) and event.state in ("states alike", "states resumed"):
            self._in_doubt = event.state == "states alike"
