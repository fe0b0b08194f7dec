"""Samples from a ZeroMQ socket."""

from streamlls._errors import InputError
from streamlls.adapters._address import Address
from streamlls.adapters._sockets import endpoint
from streamlls.adapters._sources.base import LiveSource
from streamlls.adapters._sources.decode import decode
from streamlls.adapters._sources.message import MalformedError
from streamlls.adapters._sources.receiver import MAX_FRAME_BYTES, Receiver

_QUEUED_MESSAGES = 4000


class ZmqSource(LiveSource):
    """Subscribes or pulls, and follows one topic."""

    def __init__(self, address: Address, rate: float | None, once: bool) -> None:
        super().__init__(address, rate, once)
        self._bind, self._pull = address.binds(False), address.flag("pull")
        self._target = endpoint(address, self._bind)
        self._wanted = address.options.get("topic", "").encode()
        if "topic" in address.options and not self._wanted:
            raise InputError(f"{address.text!r} names no topic; write ?topic=NAME")
        self._topic: bytes | None = None
        self._receiver: Receiver | None = None
        self._advised = False

    def close(self) -> None:
        """Close the socket."""
        if self._receiver is not None:
            self._receiver.close()

    def _open(self) -> None:
        topic = None if self._pull else self._wanted
        self._receiver = Receiver(self._target, self._bind, topic, _QUEUED_MESSAGES, self._queue)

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
                self._say("waiting", f"{self._target} refused the connection; if it is {remedy}")

    def _take(self, frames: list[bytes]) -> None:
        if self._wanted:  # A subscription matches by prefix, so "eeg" also lets "eeg2" through.
            topic, *text = (
                frames[0].split(None, 1) if len(frames) == 1 and frames[0].strip() else frames[:1]
            )
            if topic.rstrip(b"\0") != self._wanted:
                return
            frames = [topic, *text] if text else frames
        try:
            found, message = decode(frames)
        except MalformedError as error:
            self._reject(str(error))
            return
        if self._state != "flowing" or self._topic is None:
            self._topic = found
        if found in (None, self._topic):
            self._accept(message)
        else:
            self._reject(
                f"its topic is {_shown(found)} and the one being followed is "
                f"{_shown(self._topic)}; choose with ?topic=NAME"
            )


def _shown(topic: bytes | None) -> str:
    return repr((topic or b"")[:40].decode(errors="replace"))
