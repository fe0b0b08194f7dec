"""Events as a Lab Streaming Layer marker stream."""

import time

from streamlls._signal.events import Event
from streamlls._signal.stream import TransportSink
from streamlls.adapters._live.address import Address
from streamlls.adapters._lsl import library

# An outlet that closes at once takes its last markers with it.
_LINGER_SECONDS = 0.1


class LslSink(TransportSink):
    """An irregular stream of type Markers, with one JSON string for each event."""

    never_waits = True

    def __init__(self, address: Address, kinds: str | None, trigger: bool) -> None:
        super().__init__(kinds, trigger)
        self._address, self._sent = address, 0.0
        self._outlet = library.load().StreamOutlet(
            library.new_info(address, "Markers", 1, 0.0, "string")
        )

    def send(self, event: Event) -> None:
        """Push the event to whoever has the stream open now."""
        self._outlet.push_sample([event.to_json()])
        self._sent = time.monotonic()

    def close(self) -> None:
        """Give the last events a moment to leave."""
        if self._outlet is not None and self._outlet.have_consumers():
            time.sleep(max(0.0, self._sent + _LINGER_SECONDS - time.monotonic()))
        self._outlet = None

    def __str__(self) -> str:
        return self._address.text
