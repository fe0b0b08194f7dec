"""Sinks within this process."""

import sys
from collections.abc import Callable, Iterable

from streamlls._events import Event
from streamlls._stream import Sink


class JsonLinesSink(Sink):
    """Print each event as one line of strict JSON."""

    def send(self, event: Event) -> None:
        """Write one line."""
        sys.stdout.write(event.to_json() + "\n")
        sys.stdout.flush()


class CallbackSink(Sink):
    """Call a function with each event."""

    def __init__(
        self,
        function: Callable[[Event], object],
        *,
        kinds: Iterable[str] | None = None,
        trigger: bool = True,
    ) -> None:
        super().__init__(kinds, trigger)
        self._function = function

    def send(self, event: Event) -> None:
        """Make the call."""
        self._function(event)
