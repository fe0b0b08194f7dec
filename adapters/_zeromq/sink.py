"""Events published over ZeroMQ."""

import zmq

from streamlls._signal.events import Event
from streamlls._signal.stream import TransportSink
from streamlls.adapters._live.address import Address
from streamlls.adapters._zeromq.sockets import attach, endpoint, new_socket

_LINGER_MS = 100


class ZmqSink(TransportSink):
    """Publishes two frames for each event: its kind, which serves as the topic, and its JSON."""

    never_waits = True

    def __init__(self, address: Address, kinds: str | None, trigger: bool) -> None:
        super().__init__(kinds, trigger)
        self._address, bind = address, address.binds(True)
        target = endpoint(address, bind)
        self._context = zmq.Context()
        self._socket = new_socket(self._context, zmq.PUB)
        # Otherwise events would wait for a receiver that is down, and reach it late.
        self._socket.immediate = True
        attach(self._socket, target, bind)

    def send(self, event: Event) -> None:
        """Publish the event to whoever is subscribed now."""
        text = event.to_json().encode()
        self._socket.send(event.kind.encode(), zmq.SNDMORE)
        self._socket.send(text)

    def close(self) -> None:
        """Give the last events a moment to leave."""
        self._context.destroy(_LINGER_MS)

    def __str__(self) -> str:
        return self._address.text
