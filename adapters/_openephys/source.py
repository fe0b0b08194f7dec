"""Samples from the ZMQ Interface plugin of Open Ephys, which sends one message per channel."""

import json
import math
import time
import uuid
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import zmq

from streamlls._base.arrays import MAX_CHANNELS
from streamlls._base.errors import InputError
from streamlls.adapters._live.address import Address
from streamlls.adapters._live.message import MalformedError, Message
from streamlls.adapters._live.source import LiveSource
from streamlls.adapters._openephys.gui import rising, switched
from streamlls.adapters._zeromq.decode import MAX_MESSAGE_BYTES
from streamlls.adapters._zeromq.receiver import Receiver
from streamlls.adapters._zeromq.sockets import attach, endpoint, new_socket

# Room for several seconds of messages from a probe with 384 channels.
_QUEUED_MESSAGES = 100_000
_HEARTBEAT_SECONDS = 2.0
# A TTL event's type code and payload size, and how far in seconds it may be from the current block
# and still be placed by its sample number.
_TTL, _TTL_BYTES, _AHEAD_SECONDS = 3, 10, 10.0
_MOST_EDGES = 100_000


@dataclass
class _Block:
    """The channels that have come for one stretch of samples: number -> (name, values)."""

    first: int
    count: int
    rate: float
    channels: dict[int, tuple[str, Any]] = field(default_factory=dict)
    passed_on: bool = False

    def message(self) -> Message:
        names, columns = zip(*(self.channels[at] for at in sorted(self.channels)), strict=True)
        return Message(np.stack(columns, axis=1), self.first, rate=self.rate, channels=names)


class OpenEphysSource(LiveSource):
    """Assembles the plugin's one-channel messages into blocks of all channels.

    The protocol does not state the number of channels, so it is learnt from two consecutive blocks
    that have the same ones.
    """

    def __init__(self, address: Address, rate: float | None, once: bool) -> None:
        super().__init__(address, rate, once)
        self._target = endpoint(address, bind=False)
        host, _, port = self._target.rpartition(":")
        if port == "65535":
            raise InputError("Open Ephys needs the next port too, so its port is below 65535")
        self._heart_target = f"{host}:{int(port) + 1}"
        self._receiver: Receiver | None = None
        self._known: set[int] = set()
        self._block: _Block | None = None
        self._unlike: _Block | None = None
        self._stream: object = None
        self._edges: deque[tuple[int, int, object]] = deque()  # Sample number, line and stream.
        self._reached = 0  # The number after the last sample passed on.
        self._beaten = -math.inf
        self._advised = False

    def close(self) -> None:
        """Close the sockets."""
        if self._receiver is not None:
            self._receiver.close()

    def _open(self) -> None:
        self._receiver = Receiver(self._target, False, b"", _QUEUED_MESSAGES, self._queue)
        self._heart = new_socket(self._receiver.context, zmq.REQ)
        self._heart.immediate = self._heart.req_relaxed = self._heart.req_correlate = True
        attach(self._heart, self._heart_target, bind=False)
        beat = {"application": "streamlls", "uuid": str(uuid.uuid4()), "type": "heartbeat"}
        self._beat = json.dumps(beat).encode()

    def _receive(self, timeout: float) -> None:
        assert self._receiver is not None
        if time.perf_counter() - self._beaten > _HEARTBEAT_SECONDS:
            # Discard the last reply. It carries nothing, and samples flow without it.
            with suppress(zmq.ZMQError):
                self._heart.recv(zmq.NOBLOCK)
            with suppress(zmq.Again):
                self._heart.send(self._beat, zmq.NOBLOCK)
                self._beaten = time.perf_counter()
        for found in self._receiver.receive(timeout):
            if isinstance(found, list):
                try:
                    self._take(found)
                except MalformedError as error:
                    self._reject(str(error))
                except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
                    self._reject(
                        "its header is not that of ZMQ Interface, which cuts headers short if a "
                        "stream or channel has a name that is not ASCII"
                    )
            elif found == "closed":
                self._close_block()
                self._known, self._unlike = set(), None
                self._lose()
            elif not self._advised:
                self._advised = True
                self._report("waiting", f"{self._target} is not the data port of ZMQ Interface")

    def _take(self, frames: list[bytes]) -> None:
        if (envelope := frames[0].rstrip(b"\0")) != b"DATA":
            if envelope == b"EVENT" and len(frames) == 3 and len(frames[2]) == _TTL_BYTES:
                self._take_edge(json.loads(frames[1].rstrip(b"\0")).get("content", {}), frames[2])
            return
        if len(frames) != 3 or max(map(len, frames)) > MAX_MESSAGE_BYTES:
            raise MalformedError(f"it is not three frames of up to {MAX_MESSAGE_BYTES >> 20} MB")
        content, payload = json.loads(frames[1].rstrip(b"\0"))["content"], frames[2]
        if not 1e-9 < (rate := content["sample_rate"]) < 1e9:
            raise MalformedError("it has no usable sample_rate")
        if "n_channels" in content:  # Before release 0.3, one padded message held all channels.
            width, padded = (
                _whole(content, "n_channels", MAX_CHANNELS),
                _whole(content, "n_samples"),
            )
            values = _values(payload, width * padded).reshape(width, padded)
            samples = values[:, : _whole(content, "n_real_samples", padded)].T.copy()
            names = tuple(f"CH{at + 1}" for at in range(width))
            if type(before := content["timestamp"]) is not int or abs(before) >> 63:
                raise MalformedError("its timestamp must be a whole number")
            # Those releases send the first sample's number minus the block's length.
            self._accept(Message(samples, before + len(samples), rate=rate, channels=names))
            return
        first, count = _whole(content, "sample_num"), _whole(content, "num_samples")
        number, values = _whole(content, "channel_num", MAX_CHANNELS - 1), _values(payload, count)
        self._follow(content.get("stream"))
        block = self._block
        if (
            block is None
            or (block.first, block.count) != (first, count)
            or number in block.channels
        ):
            self._close_block()
            block = self._block = _Block(first, count, float(rate))
        block.channels[number] = str(content.get("channel_name") or f"CH{number + 1}"), values
        if len(block.channels) == len(self._known) and block.channels.keys() == self._known:
            block.passed_on = True
            self._pass_on(block)

    def _take_edge(self, content: dict[str, Any], payload: bytes) -> None:
        """Store a rising TTL edge until the block of samples that contains it arrives."""
        if content.get("type") == _TTL and payload[1]:
            if len(self._edges) >= _MOST_EDGES:
                raise MalformedError(
                    "it is a TTL event, and no samples have arrived to give it a time"
                )
            self._edges.append((_whole(content, "sample_num"), payload[0], content.get("stream")))

    def _follow(self, stream: object) -> None:
        """Begin a new recording if another stream was selected in the GUI."""
        if stream != self._stream and self._stream is not None:
            self._close_block()
            self._known, self._unlike = set(), None
            self._reached = 0
            self._change_sender(switched(self._stream, stream))
        self._stream = stream

    def _pass_on(self, block: _Block) -> None:
        message, markers = block.message(), []
        for number, line, stream in [self._edges.popleft() for _ in range(len(self._edges))]:
            # Its sample number is on another stream's clock.
            if stream not in (None, self._stream):
                markers.append(rising(line, 0))
            # Sample numbers have restarted: acquisition stopped before this edge's block was sent,
            # so the marker has no row.
            elif block.first < self._reached <= number:
                markers.append(rising(line, None))
            elif block.first + block.count <= number < block.first + _AHEAD_SECONDS * block.rate:
                self._edges.append((number, line, stream))
            else:
                near = abs(number - block.first) < _AHEAD_SECONDS * block.rate
                markers.append(rising(line, number - block.first if near else None))
        message.markers, self._reached = markers, block.first + block.count
        self._accept(message)

    def _close_block(self) -> None:
        """Finish the current block. If its channels were unexpected, relearn them or reject it."""
        block, self._block = self._block, None
        if block is None:
            return
        unlike, self._unlike = self._unlike, None
        if not block.passed_on and unlike and unlike.channels.keys() == block.channels.keys():
            self._known = set(block.channels)
            self._pass_on(unlike)
            self._pass_on(block)
            return
        # The very first block is not reported, since the subscription may have begun partway
        # through it.
        if unlike is not None and self._known:
            self._reject(f"the block at sample {unlike.first} did not have all its channels")
        if not block.passed_on:
            self._unlike = block
        elif len(block.channels) > len(self._known):  # More channels followed, so learn afresh.
            self._known = set()


def _whole(content: dict[str, Any], key: str, most: int = 2**63) -> int:
    value = content[key]
    if type(value) is not int or not 0 <= value <= most:
        raise MalformedError(f"its {key} must be a whole number from 0 to {most:,}")
    return value


def _values(payload: bytes, count: int) -> Any:
    if len(payload) != 4 * count or not count:
        raise MalformedError(f"its {len(payload):,} bytes do not make {count:,} samples")
    return np.frombuffer(payload, "<f4")
