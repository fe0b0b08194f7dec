"""Sends samples as native ZeroMQ messages."""

import functools
import json
import math
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
import zmq
from numpy.typing import ArrayLike

from streamlls._base.arrays import as_times
from streamlls._base.errors import InputError, number, whole_number
from streamlls._signal.events import Marker
from streamlls._signal.stream import Chunk, checked
from streamlls.adapters._live import marks
from streamlls.adapters._live.address import Address
from streamlls.adapters._zeromq.sockets import attach, endpoint, new_socket

OPTIONS = ("bind", "connect", "push", "topic")
# Receivers bound their queues in messages, so small ones keep their memory small.
_MESSAGE_BYTES = 8 << 10
_MESSAGE_ROWS = 16
_LINGER_MS = 1000
_MORE = int(zmq.SNDMORE)
_name = functools.cache(str)  # NumPy takes longer to name a dtype than ZeroMQ to send a sample.


class Sender:
    """Send samples from your own Python program to ``streamlls run``, over ZeroMQ.

    Each message is a JSON header followed by the array's bytes, as in pyzmq's recipe for NumPy
    arrays, so other programs can read it too.

    Args:
        address: ``zmq:tcp://HOST:PORT``. The sender listens at this address. Add ``?connect`` to
            connect to a receiver that listens there instead.
        rate: Samples per second.
        channels: The channels' names.
        name: A name for the recording.
        patient: Make `send` wait for a receiver that cannot keep up. By default `send` never waits:
            such a receiver loses samples, and sees a gap in their place.
        units: One unit for all channels, such as ``uV``, or a list with one for each.

    Example:
        >>> import socket
        >>> from streamlls import simulate
        >>> from streamlls.adapters import Sender
        >>> with socket.create_server(("127.0.0.1", 0)) as probe:  # Any free port will do.
        ...     port = probe.getsockname()[1]
        >>> with Sender(f"zmq:tcp://127.0.0.1:{port}", rate=250.0) as sender:
        ...     sender.wait(timeout=0.01)  # Nobody is listening.
        ...     sender.send(simulate.toy(seed=0).samples)
        False
    """

    def __init__(
        self,
        address: str,
        *,
        rate: float,
        channels: Sequence[str] | None = None,
        name: str | None = None,
        patient: bool = False,
        units: str | Sequence[str] | None = None,
    ) -> None:
        parsed = Address.parse(address, "sender", {"zmq": OPTIONS})
        bind, self._push = parsed.binds(True), parsed.flag("push")
        target = endpoint(parsed, bind)
        self._topic = [parsed.options["topic"].encode()] if "topic" in parsed.options else []
        self._patient, self._subscribed = patient, False
        self._width: int | None = None
        self._index = 0
        self._once: dict[str, Any] = {}  # For the next message only.
        self._flags = 0 if patient else int(zmq.NOBLOCK)
        extra: dict[str, Any] = {"patient": True} if patient else {}
        if units is not None:
            extra["units"] = units if isinstance(units, str) else list(map(str, units))
        self._describe(rate, channels, name, extra)
        self._context = zmq.Context()
        self._socket = new_socket(self._context, zmq.PUSH if self._push else zmq.XPUB)
        self._socket.immediate = True
        if patient and not self._push:
            self._socket.xpub_nodrop = True
        attach(self._socket, target, bind)

    def wait(self, timeout: float | None = None) -> bool:
        """Wait for a receiver to connect, and return whether one has.

        ``timeout`` is in seconds, and None waits indefinitely. Samples that are sent before a
        receiver connects are lost.
        """
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while True:
            pause = math.ceil(1000 * max(0.0, min(0.1, deadline - time.monotonic())))
            if self._push:
                self._subscribed = bool(self._socket.poll(pause, zmq.POLLOUT))
            else:
                while self._socket.poll(0 if self._subscribed else pause):
                    self._subscribed = self._socket.recv()[:1] == b"\1"
            if self._subscribed or time.monotonic() >= deadline:
                return self._subscribed

    def send(self, samples: ArrayLike, times: ArrayLike | None = None) -> None:
        """Send samples of shape (n, channels), or one sample of shape (channels,).

        ``times`` optionally gives each sample's timestamp in seconds.
        """
        if self._width is None:
            self._width = np.shape(samples)[-1] if np.ndim(samples) else 1
        rows = checked(Chunk(samples), self._width).samples  # type: ignore[arg-type]
        stamps = None if times is None else as_times(times, len(rows))
        step = max(_MESSAGE_ROWS, _MESSAGE_BYTES // (self._width * rows.itemsize))
        for first in range(0, len(rows), step):
            timing: dict[str, Any] = {}
            if stamps is not None:
                part = stamps[first : first + step].tolist()
                timing = {"time": part[0], "times": part} if len(part) > 1 else {"time": part[0]}
            self._send(rows[first : first + step], timing)

    def skip(self, count: int, cause: str = "lost") -> None:
        """Tell receivers that ``count`` samples are missing before the next ones that you send.

        A count of 0 marks a discontinuity, a break in the signal of unknown length. ``cause`` is
        reported as the cause of the gap.
        """
        self._index += whole_number("count", count, 0)
        self._once["cause"] = cause

    def close(self) -> None:
        """Tell receivers that the recording is over, and let the last messages leave."""
        if not self._context.closed:
            try:
                self._end(more=False)
            finally:
                self._context.destroy(-1 if self._patient else _LINGER_MS)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *exception: object) -> None:
        if kind is None:
            self.close()
        # After an exception, send no end of recording, so that receivers see a disconnection.
        else:
            self._context.destroy(0)

    def _describe(
        self, rate: float, channels: Sequence[str] | None, name: str | None, extra: dict[str, Any]
    ) -> None:
        """Begin a recording."""
        self._header = {"rate": number("rate", rate, above=0), **extra}
        self._width, self._index, self._once = None, 0, {}
        if isinstance(channels, str):
            raise InputError(f"channels must be a list of names, not the text {channels!r}")
        if channels is not None:
            self._header["channels"], self._width = list(map(str, channels)), len(channels)
        if name is not None:
            self._header["name"] = name

    def _mark(self, markers: Sequence[Marker]) -> None:
        """Attach markers to the next message. Their indices count from its first sample."""
        self._once["markers"] = marks.encoded(markers)

    def _end(self, more: bool) -> None:
        if self._width is not None and (not self._push or self.wait(0) or self._patient):
            self._send(np.empty((0, self._width)), {"end": True, "more": more})

    def _send(self, rows: Any, extra: dict[str, Any]) -> None:
        header = {"dtype": _name(rows.dtype), "shape": rows.shape, "index": self._index}
        text = json.dumps(header | self._header | self._once | extra).encode()
        self._index, self._once = self._index + len(rows), {}
        # If the queue is full, drop the message. The receiver sees the gap from the next index.
        with suppress(zmq.Again):
            for frame in (*self._topic, text):
                self._socket.send(frame, self._flags | _MORE)
            self._socket.send(rows.tobytes(), self._flags)
