"""Empties a marker inlet from its own thread: LSL discards what is unread when a sender goes."""

import threading
from collections import deque
from typing import Any, NamedTuple

from streamlls.adapters._live.marks import MAX_LABEL
from streamlls.adapters._lsl import library
from streamlls.adapters._lsl.finder import Connection


class Heard(NamedTuple):
    """A marker with its sender's stamp, and when it came by this machine's LSL clock."""

    label: str
    duration: float
    stamp: float
    came: float


class MarkerInlet:
    """A thread that reads a marker stream until its sender disconnects or `close` is called.

    Attributes:
        heard: The markers received so far, oldest first. The caller pops them.
        unread: None while the sender is connected. Afterwards, how many markers LSL discarded.
    """

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.heard: deque[Heard] = deque()
        self.unread: int | None = None
        self._pylsl, info = library.load(), connection.info
        # MNE-LSL's player has a channel for each label, and sends the duration or -1 on it.
        one_hot = library.text_of(info.type) == "annotations"
        numeric = info.channel_format() != self._pylsl.cf_string
        self._labels = library.described(info, "label") if one_hot and numeric else ()
        self._closed, self._reader = False, threading.current_thread()
        # Not a daemon: liblsl crashes if the process exits during one of its calls.
        self._thread = threading.Thread(target=self._run, args=(connection.inlet,), name="markers")
        self._thread.start()

    def close(self) -> None:
        """Let the thread end."""
        self._closed = True

    def _run(self, inlet: Any) -> None:
        try:
            while not self._closed and library.goes_on(self._reader):
                rows, stamps = inlet.pull_chunk(0.1, max(1, inlet.samples_available()))
                came = self._pylsl.local_clock()
                for row, stamp in zip(rows.tolist(), stamps.tolist(), strict=True):
                    self.heard.extend(Heard(*marker, stamp, came) for marker in self._markers(row))
        except self._pylsl.util.LostError:
            self.unread = inlet.samples_available()

    def _markers(self, row: list[Any]) -> list[tuple[str, float]]:
        if not all(self._labels) or not self._labels:
            return [(",".join(map(_label, row))[:MAX_LABEL], 0.0)]
        pairs = zip(self._labels, row, strict=True)
        return [(label, max(0.0, float(value))) for label, value in pairs if value]


def _label(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value).removesuffix(".0")
