"""A TTL pulse for each event, through the Network Events plugin of Open Ephys."""

import math
import threading
import time
from contextlib import suppress

import zmq

from streamlls._base.disk.claims import Resource
from streamlls._detectors.registry import FIRING, default_triggers
from streamlls._signal.events import Event, Status
from streamlls._signal.stream import TransportSink
from streamlls.adapters._live.address import Address
from streamlls.adapters._zeromq.sockets import attach, endpoint, new_socket

_REPLY_MS = 500
_CONNECT_MS = 20
# The plugin stamps an edge with the start of the next block, so two edges within one block make no
# pulse. The GUI's default block is 1,024 samples at 44.1 kHz. Blocks arrive unevenly, so a pulse
# lasts at least two.
_BLOCK_SECONDS, _BLOCKS = 1024 / 44100, 2
# The plugin's keys for the line and its state: since release 0.2.1, and before.
_DIALECTS = (("Line", "State"), ("Channel", "On"))


class OpenEphysSink(TransportSink):
    """Raises a line, and lowers it ``width`` seconds later. A pulse is never queued."""

    def __init__(self, address: Address, kinds: str | None, trigger: bool) -> None:
        super().__init__(FIRING if kinds is None else kinds, trigger)
        self._address, self._chosen = address, kinds is not None
        self._target = endpoint(address, bind=False)
        self._line = address.whole("line", 1, 1, 256)
        self._resource = Resource.device(f"line {self._line} of {self._target}")
        self._resource.refuse_if_claimed()
        self._block = address.seconds("block", _BLOCK_SECONDS, below=1.0)
        self._least = _BLOCKS * self._block
        self._width = max(self._least, address.seconds("width", 0.05, below=10.0))
        self._lowered = -math.inf
        self._dialect, self._raised = _DIALECTS[0], False
        self._ending = threading.Event()
        self._context = zmq.Context()
        self._connect()

    def send(self, event: Event) -> None:
        """Make one pulse, and check that the plugin took it."""
        # A failed pulse left the line high. Lower it, or there would be no rising edge.
        if self._raised:
            self._set(False)
        self._ending.wait(max(0.0, self._lowered + self._block - time.perf_counter()))
        self._set(True)
        self._ending.wait(self._width)
        self._set(False)
        if self._ask("IsAcquiring") == "0":
            raise OSError("Open Ephys is not acquiring, so it dropped the pulse")

    def close(self) -> None:
        """Lower the line if a failure left it raised."""
        if self._raised and not self._context.closed:
            with suppress(OSError):
                self._set(False, 100)
        self._context.destroy(0)

    def announce(self, possible: frozenset[str]) -> Status | None:
        self._ending.clear()
        if not self._chosen:
            self.kinds = default_triggers(possible)
        text = f"{self} pulses line {self._line} at each {' and '.join(sorted(self.kinds or ()))}"
        text += (
            f" for {1000 * self._width:.0f} ms (two blocks at least, as the GUI moves each edge to "
            f"its next block of {1000 * self._block:.1f} ms)"
        )
        state = "sink"
        if not self._socket.poll(200, zmq.POLLOUT):
            state = "sink warning"
            text += ", but NOTHING ANSWERS there yet: is that the port of Network Events?"
        return Status(state=state, message=text)

    def has_receiver(self, kind: str) -> bool:
        return bool(self._socket.poll(0, zmq.POLLOUT))

    def cut_short(self) -> None:
        self._ending.set()  # End the pulse early, so that the line is not left high.

    def _connect(self) -> None:
        self._socket = new_socket(self._context, zmq.REQ)
        # Do not queue while disconnected, or pulses would pile up while the GUI is down.
        self._socket.immediate = True
        attach(self._socket, self._target, bind=False)

    def _set(self, state: bool, patience: int = _REPLY_MS) -> None:
        for _ in _DIALECTS:
            line, on = self._dialect
            wanted = f"{line}={self._line} {on}={int(state)}"
            reply = self._ask(f"TTL {wanted}", patience, raising=state)
            if reply.lower() == f"TTLHandled: {wanted}".lower():
                self._raised, self._lowered = state, time.perf_counter()
                return
            # The plugin ignores unknown keys and replies with its own, which reveals its dialect.
            other = _DIALECTS[self._dialect is _DIALECTS[0]]
            if not reply.lower().startswith(f"TTLHandled: {other[0]}=".lower()):
                break
            self._dialect = other
        self._raised = False
        raise OSError(f"Open Ephys answered {reply[:80]!r} to 'TTL {wanted}'")

    def _ask(self, command: str, patience: int = _REPLY_MS, raising: bool = False) -> str:
        try:
            self._socket.sndtimeo = _CONNECT_MS
            self._socket.send_string(command)
        except zmq.Again:
            raise OSError("Open Ephys is not there") from None
        self._raised |= raising
        if not self._socket.poll(patience):
            self._socket.close()
            self._connect()
            raise OSError(f"Open Ephys did not answer within {patience / 1000:g} s")
        return self._socket.recv_multipart()[0].decode(errors="replace").strip("\0 \n")

    def __str__(self) -> str:
        return self._address.text
