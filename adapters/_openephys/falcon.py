"""Samples from the Falcon Output plugin of Open Ephys, which sends a block as one FlatBuffer."""

import struct
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from flatbuffers import number_types
from flatbuffers.table import Table

from streamlls._base.arrays import MAX_CHANNELS
from streamlls._signal.events import Marker
from streamlls.adapters._live.address import Address
from streamlls.adapters._live.message import MalformedError, Message
from streamlls.adapters._live.source import LiveSource
from streamlls.adapters._openephys.gui import rising, switched
from streamlls.adapters._zeromq.decode import MAX_MESSAGE_BYTES
from streamlls.adapters._zeromq.receiver import Receiver
from streamlls.adapters._zeromq.sockets import endpoint

_QUEUED_BLOCKS = 1000
_LINES = 16
# The fields of the FlatBuffers table, in the order of their slots in its vtable.
_FIELDS = (
    "samples",
    "event_codes",
    "stream",
    "n_channels",
    "n_samples",
    "sample_num",
    "timestamp",
    "message_id",
    "sample_rate",
)
_SLOTS = {name: 4 + 2 * at for at, name in enumerate(_FIELDS)}


class Block(NamedTuple):
    """One message: ``samples``, shape (n, channels), and the TTL lines' bits in ``words``, (n,)."""

    samples: Any
    words: Any
    stream: str
    first: int
    rate: float


class FalconSource(LiveSource):
    """Subscribes to the plugin. Each rising edge of a TTL line becomes a marker."""

    def __init__(self, address: Address, rate: float | None, once: bool) -> None:
        super().__init__(address, rate, once)
        self._target = endpoint(address, bind=False)
        self._receiver: Receiver | None = None
        self._stream: str | None = None
        self._word: int | None = None
        # A copy of the plugin's buffer of TTL words, for `_without_stale`.
        self._buffer = np.empty(0, np.uint16)
        self._advised = False

    def close(self) -> None:
        """Close the socket."""
        if self._receiver is not None:
            self._receiver.close()

    def _open(self) -> None:
        self._receiver = Receiver(self._target, False, b"", _QUEUED_BLOCKS, self._queue)

    def _receive(self, timeout: float) -> None:
        assert self._receiver is not None
        for found in self._receiver.receive(timeout):
            if isinstance(found, list):
                try:
                    self._take(decode(found))
                except MalformedError as error:
                    self._reject(str(error))
            elif found == "closed":
                self._word = None
                self._lose()
            elif not self._advised:
                self._advised = True
                self._report("waiting", f"{self._target} is not the port of Falcon Output")

    def _take(self, block: Block) -> None:
        if not len(block.samples):
            return
        if self._stream not in (None, block.stream):
            self._change_sender(switched(self._stream, block.stream))
            self._word = None
        self._stream = block.stream
        names = _names(block.samples.shape[1])
        message = Message(block.samples, block.first, rate=block.rate or None, channels=names)
        message.markers = self._edges(block.words)
        self._accept(message)

    def _edges(self, words: Any) -> list[Marker]:
        if not len(words):
            return []
        words = self._without_stale(words)
        before = np.concatenate([words[:1] if self._word is None else [self._word], words[:-1]])
        risen, self._word = words & ~before, int(words[-1])
        rows = np.flatnonzero(risen).tolist()
        return [rising(n, row) for row in rows for n in range(_LINES) if int(risen[row]) >> n & 1]

    def _without_stale(self, words: Any) -> Any:
        """Repair the TTL words that the plugin left unwritten.

        The plugin skips the word just before each edge, so that word still holds a value from an
        earlier block. It is replaced by the word before it.
        """
        earlier = self._buffer if self._word is not None else self._buffer[:0]
        self._buffer = np.concatenate([words, earlier[len(words) :]])
        mended = np.concatenate([words[:1] if self._word is None else [self._word], words])
        for row in np.flatnonzero(words[:-1] != words[1:]).tolist():
            old = row >= len(earlier) or words[row] == earlier[row]
            if old and mended[row] != words[row + 1]:
                mended[row + 1] = mended[row]
        return mended[1:]


def decode(frames: list[bytes]) -> Block:
    """Read one message, or raise `MalformedError`."""
    if len(frames) != 1 or len(frames[0]) > MAX_MESSAGE_BYTES:
        raise MalformedError(f"it is not one frame of up to {MAX_MESSAGE_BYTES >> 20} MB")
    try:
        table = Table(frames[0], int.from_bytes(frames[0][:4], "little"))
        width, count, rate = (
            table.GetSlot(_SLOTS[name], 0, number_types.Uint32Flags)
            for name in ("n_channels", "n_samples", "sample_rate")
        )
        first = table.GetSlot(_SLOTS["sample_num"], 0, number_types.Uint64Flags)
        values = _vector(table, "samples", number_types.Float32Flags)
        words = _vector(table, "event_codes", number_types.Uint16Flags)
        stream = (
            _vector(table, "stream", number_types.Uint8Flags).tobytes().decode(errors="replace")
        )
    except (struct.error, ValueError, TypeError, OverflowError):
        raise MalformedError("it is not a table of Falcon Output") from None
    if (
        not 0 < width <= MAX_CHANNELS
        or len(values) != width * count
        or len(words) not in (0, count)
    ):
        raise MalformedError(
            f"its {len(values):,} values and {len(words):,} TTL words do not make {count:,} "
            f"samples of {width:,} channels, from 1 to {MAX_CHANNELS:,}"
        )
    return Block(np.ascontiguousarray(values.reshape(width, count).T), words, stream, first, rate)


def _vector(table: Any, name: str, kind: Any) -> Any:
    offset = table.Offset(_SLOTS[name])
    return table.GetVectorAsNumpy(kind, offset) if offset else np.empty(0, np.uint8)


@cache
def _names(width: int) -> tuple[str, ...]:
    return tuple(f"CH{at + 1}" for at in range(width))
