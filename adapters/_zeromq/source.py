"""Samples from a ZeroMQ socket."""

import math
import time

from streamlls._base.errors import InputError
from streamlls._signal.layouts import CHANNELS_FIRST, LAYOUTS, SAMPLES_FIRST
from streamlls.adapters._live.address import Address
from streamlls.adapters._live.message import MalformedError
from streamlls.adapters._live.source import LiveSource
from streamlls.adapters._zeromq.decode import decode
from streamlls.adapters._zeromq.receiver import MAX_FRAME_BYTES, Receiver
from streamlls.adapters._zeromq.sockets import endpoint

# The sizes of the receive queue for SUB and for PULL. A PUB sender drops messages when the queue is
# full, so SUB needs a long one. A PUSH sender waits.
_QUEUED_MESSAGES, _PULLED_MESSAGES = 4000, 200
# A PUSH sender that is this far ahead of real time cannot be a live device, so it is treated as
# patient: it can be made to wait.
_AHEAD_SECONDS = 10.0


class ZmqSource(LiveSource):
    """Receives samples on a SUB socket, or with ``?pull`` a PULL socket, from a single topic."""

    def __init__(self, address: Address, rate: float | None, once: bool) -> None:
        super().__init__(address, rate, once)
        self._bind, self._pull = address.binds(False), address.flag("pull")
        self._target = endpoint(address, self._bind)
        self._wanted = address.options.get("topic", "").encode()
        if "topic" in address.options and not self._wanted:
            raise InputError(f"{address.text!r} names no topic; write ?topic=NAME")
        layout = address.options.get("layout", SAMPLES_FIRST)
        if layout not in LAYOUTS:
            raise InputError(f"layout in {address.text!r} must be {' or '.join(LAYOUTS)}")
        self._transposed = layout == CHANNELS_FIRST
        self._topic: bytes | None = None
        self._receiver: Receiver | None = None
        self._advised = False
        self._reached = 0.0  # When the samples so far would have been due in real time.

    def close(self) -> None:
        """Close the socket."""
        if self._receiver is not None:
            self._receiver.close()

    def _open(self) -> None:
        topic, depth = (None, _PULLED_MESSAGES) if self._pull else (self._wanted, _QUEUED_MESSAGES)
        self._receiver = Receiver(self._target, self._bind, topic, depth, self._queue)

    def _receive(self, timeout: float) -> None:
        assert self._receiver is not None
        for found in self._receiver.receive(timeout):
            if isinstance(found, list):
                self._take(found)
            elif found == "closed":
                self._lose()
            elif found == "dropped":
                self._reject(f"it was not ZeroMQ, or had a frame over {MAX_FRAME_BYTES >> 20} MB")
            elif not self._advised:
                self._advised = True
                remedy = (
                    "a PUB socket, leave out ?pull" if self._pull else "a PUSH socket, add ?pull"
                )
                self._report("waiting", f"{self._target} refused the connection; if it is {remedy}")

    def _take(self, frames: list[bytes]) -> None:
        if self._wanted:  # A subscription matches by prefix, so "eeg" also lets "eeg2" through.
            # A lone frame of text may begin with its topic.
            topic, *text = (frames[0].split(None, 1) if len(frames) == 1 else []) or frames[:1]
            if topic.rstrip(b"\0") != self._wanted:
                return
            frames = [topic, *text] if text else frames
        try:
            found, message = decode(frames, self._transposed)
        except MalformedError as error:
            self._reject(str(error))
            return
        if self._state != "flowing" or self._topic is None:
            self._topic = found
        if found in (None, self._topic):
            message.patient |= self._pull and self._is_ahead(len(message.samples))
            self._accept(message)
        else:
            self._reject(
                f"its topic is {_shown(found)} and the one being followed is "
                f"{_shown(self._topic)}; choose with ?topic=NAME"
            )

    def _is_ahead(self, count: int) -> bool:
        now = time.perf_counter()
        self._reached = max(self._reached, now) + count / (self._timeline.rate or math.inf)
        self._reached = min(self._reached, now + 2 * _AHEAD_SECONDS)
        return self._reached > now + _AHEAD_SECONDS


def _shown(topic: bytes | None) -> str:
    return repr((topic or b"")[:40].decode(errors="replace"))
