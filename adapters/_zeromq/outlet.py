"""Sends a replay as native ZeroMQ messages."""

import math
from collections.abc import Sequence

from streamlls._signal.events import Marker
from streamlls._signal.recording import Recording
from streamlls._signal.roles import SIGNAL
from streamlls._signal.stream import Chunk
from streamlls.adapters._live.address import Address
from streamlls.adapters._zeromq.sender import Sender


class ZmqOutlet:
    """Replays recordings through a `Sender` that waits for its slowest receiver.

    Attributes:
        fastest: The most values per second that it carries without loss.
    """

    fastest = math.inf

    def __init__(self, address: Address, speed: float) -> None:
        self._sender = Sender(address.text, rate=1.0, patient=True)
        # At real speed the receiver should behave as it will in the experiment.
        self._extra: dict[str, object] = {"replayed": True, "patient": speed > 1}
        self._more = False

    def begin(self, recording: Recording, more: bool) -> None:
        """Offer a recording; ``more`` says whether another follows it."""
        extra = self._extra | {"types": SIGNAL}
        if units := list(recording.units):
            extra["units"] = units if len(set(units)) > 1 else units[0]
        self._sender._describe(recording.rate, recording.channels, recording.name, extra)
        self._more = more

    def wait(self, timeout: float) -> bool:
        """Wait for a receiver, and return whether there is one."""
        return self._sender.wait(timeout)

    def put(self, chunk: Chunk, markers: Sequence[Marker]) -> None:
        """Send a chunk after its gap, with markers whose indices count from its first row."""
        if markers:
            self._sender._mark(markers)
        if chunk.gap is not None:
            self._sender.skip(chunk.gap, chunk.cause)
        self._sender.send(chunk.samples, chunk.times)

    def end(self) -> None:
        """End the recording, once receivers have it all."""
        if self._more:
            self._sender._end(more=True)
        else:
            self._sender.close()

    def close(self) -> None:
        """Release the connection at once."""
        self._sender._context.destroy(0)
