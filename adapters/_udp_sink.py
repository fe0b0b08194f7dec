"""A datagram for each event, which any language can receive without a library."""

import re
import socket

from streamlls._base.disk.claims import Resource
from streamlls._base.errors import InputError
from streamlls._detectors.registry import FIRING, default_triggers
from streamlls._signal.events import Event, Status
from streamlls._signal.stream import DroppedError, TransportSink
from streamlls.adapters._live.address import Address

_MOST_BYTES = 65_507
_TARGET = re.compile(r"(?://)?(?:([\w.-]+)|\[([0-9a-fA-F:]+)\]):([0-9]{1,5})", re.ASCII)


class UdpSink(TransportSink):
    """Sends each event's JSON and a newline. Nothing is queued, and nothing is sent twice."""

    never_waits = True

    def __init__(self, address: Address, kinds: str | None, trigger: bool) -> None:
        super().__init__(FIRING if kinds is None else kinds, trigger)
        self._address, self._chosen = address, kinds is not None
        parts = _TARGET.fullmatch(address.target)
        if not parts or not 0 < int(parts[3]) < 65536:
            raise InputError(
                f"{address.text!r} needs a host and a port from 1 to 65535, "
                "as in udp:127.0.0.1:5005"
            )
        host, family = parts[1] or parts[2], socket.AF_INET if parts[1] else socket.AF_INET6
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        try:
            # Only a connected UDP socket is told when a datagram is refused.
            self._socket.connect((host, int(parts[3])))
        except (OSError, UnicodeError) as error:
            self._socket.close()
            raise InputError(f"cannot send to {address.text}: {error}; check the host") from None
        self._socket.setblocking(False)
        self._resource = Resource.device("udp:{}:{}".format(*self._socket.getpeername()))

    def send(self, event: Event) -> None:
        """Send one datagram. Raises `DroppedError` if it is too large or is refused at once.

        A refusal arrives at once only if the receiver's address is on this machine.
        """
        if len(data := f"{event.to_json()}\n".encode()) > _MOST_BYTES:
            raise DroppedError(f"a {event.kind} of {len(data):,} bytes is too large for a datagram")
        # Clear a remote host's late refusal of the previous datagram, which would fail this send.
        self._refused()
        self._socket.send(data)
        if self._refused():
            raise DroppedError("nobody has that port open")

    def announce(self, possible: frozenset[str]) -> Status | None:
        if not self._chosen:
            self.kinds = default_triggers(possible)
        kinds = " and ".join(sorted(self.kinds or ()))
        return Status(state="sink", message=f"{self} is sent each {kinds}")

    def close(self) -> None:
        """Release the socket."""
        self._socket.close()

    def _refused(self) -> bool:
        return bool(self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR))

    def __str__(self) -> str:
        return self._address.text
