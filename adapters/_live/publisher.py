"""The base class of sinks that broadcast to whoever is subscribed."""

from collections import deque

from streamlls._detectors.registry import FIRING
from streamlls._signal.events import Event, Status
from streamlls._signal.stream import TransportSink
from streamlls.adapters._live.address import Address


class Publisher(TransportSink):
    """A broadcasting sink that warns when it sends a trigger and nobody is listening.

    It does not warn again until a later trigger has had a listener.
    """

    never_waits = True

    def __init__(self, address: Address, kinds: str | None, trigger: bool) -> None:
        super().__init__(kinds, trigger)
        self._address, self._heard = address, True
        self._news = deque[Status](maxlen=16)

    def news(self) -> Status | None:
        return self._news.popleft() if self._news else None

    def _check_heard(self, event: Event) -> None:
        if self.trigger and event.kind in (*FIRING, "state"):
            before, self._heard = self._heard, bool(self.has_receiver(event.kind))
            if before and not self._heard:
                self._warn(f"NOBODY was listening to {self} when it sent a {event.kind}")

    def _warn(self, message: str) -> None:
        self._news.append(Status(state="sink warning", message=message))

    def __str__(self) -> str:
        return self._address.text
