"""Samples from a Lab Streaming Layer inlet."""

import json
import math
import queue
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._signal.events import Marker, Status
from streamlls._signal.roles import SIGNAL
from streamlls.adapters._live import marks
from streamlls.adapters._live.address import Address
from streamlls.adapters._live.message import Message
from streamlls.adapters._live.source import LiveSource
from streamlls.adapters._lsl import library
from streamlls.adapters._lsl.finder import Connection, Finder

_PULL_VALUES = 16_384
_BACKLOG_SECONDS = 0.02
_CLOCK_SECONDS = 0.5
_SILENT_SECONDS = 2.0


class LslSource(LiveSource):
    """Pulls from whichever inlet its finder last opened. Stamps are put on this machine's clock."""

    def __init__(self, address: Address, rate: float | None, once: bool) -> None:
        super().__init__(address, rate, once)
        self._pylsl = library.load()
        self._finder = Finder(address)
        self._connection: Connection | None = None
        self._silent_at = 0.0
        self._timeline.age = lambda stamp: self._pylsl.local_clock() - self._timeline.offset - stamp

    def close(self) -> None:
        """Let the finder close the inlet."""
        self._finder.close()

    def _open(self) -> None:
        self._finder.search(True)

    def _receive(self, timeout: float) -> None:
        # A sender that loses power does not close its connection, so search after a silence too.
        self._finder.search(self._connection is None or time.perf_counter() > self._silent_at)
        if self._connection is None or not self._finder.news.empty():
            try:
                self._hear(self._finder.news.get(timeout=timeout))
            except queue.Empty:
                return
        elif self._state != "over":
            self._pull(self._connection, timeout)

    def _hear(self, news: Connection | Status | Exception) -> None:
        if isinstance(news, Exception):
            raise news
        if isinstance(news, Status):
            self._items.append(news)
            return
        if self._connection is not None:
            self._drop(self._connection)
        if news.stranger:
            self._change_sender(
                f"{news.stranger}, so a NEW RECORDING begins, and drives the triggers"
            )
        self._connection, self._checked = news, False
        self._queue.begin(news.opened)
        self._silent_at = time.perf_counter() + _SILENT_SECONDS
        self._rate, labels = news.info.nominal_srate(), library.described(news.info, "label")
        self._labels = tuple(label or f"ch{at}" for at, label in enumerate(labels))
        self._units, self._types = (
            library.described(news.info, field) for field in ("unit", "type")
        )
        self._rate = self._rate if 1e-9 < self._rate < 1e9 else 0.0
        self._most = max(16, _PULL_VALUES // len(self._labels))
        replay = news.info.desc().child(library.REPLAY)
        usable = self._rate and replay.child_value("samples").isdecimal()
        self._replay = _Replay(replay, self._rate) if usable else None

    def _pull(self, connection: Connection, timeout: float) -> None:
        inlet, since = connection.inlet, time.perf_counter()
        try:
            queued = inlet.samples_available()
            if queued > 1:
                samples, stamps = inlet.pull_chunk(0.0, min(queued, self._most))
            else:
                samples, stamps = inlet.pull_chunk(timeout, 1)
        except self._pylsl.util.LostError:
            if unread := inlet.samples_available():
                self._reject(f"LSL discarded {unread:,} unread samples when their sender closed")
            self._drop(connection)
            return
        if not queued:
            self._queue.waited(since, time.perf_counter(), timeout)
        if not len(stamps):
            return
        self._silent_at = time.perf_counter() + _SILENT_SECONDS
        self._timeline.offset = connection.correction or 0.0
        connection.heard = self._pylsl.local_clock()
        if not sum(map(abs, stamps.tolist())) < 1e30:
            stamps = None
        pulled, newest = time.perf_counter(), len(samples) >= queued
        self._pass_on(connection, samples, stamps, newest)
        if newest:
            self._queue.emptied(pulled)

    def _pass_on(
        self, connection: Connection, samples: Any, stamps: Floats | None, newest: bool
    ) -> None:
        """Make messages of one pull. ``newest`` says that it took all that was queued."""
        if self._replay is not None and stamps is not None:
            for part in self._parts(len(samples)):
                for message in self._replay.messages(samples[part], stamps[part], self._labels):
                    message.units, message.types = self._units, (SIGNAL,) * len(self._labels)
                    self._accept(message)
            if message.end:
                self._drop(connection, finished=True)
            return
        rate = self._rate or None
        for part in self._parts(len(samples)):
            times = None if stamps is None else stamps[part]
            message = Message(samples[part], times=times, rate=rate, channels=self._labels)
            message.units, message.types = self._units, self._types
            self._accept(message)
        if not self._checked and stamps is not None and newest:
            self._checked = True
            self._check_clock(float(stamps[-1]))

    def _parts(self, count: int) -> Iterator[slice]:
        """Yield the slices that split ``count`` pulled samples into messages.

        All samples of a message get the same age, so a backlog is split into short messages.
        """
        start, rate = 0, self._timeline.rate or self._rate
        while start < count:
            behind = rate and self._queue.is_behind(time.perf_counter())
            stop = start + math.ceil(_BACKLOG_SECONDS * rate) if behind else count
            yield slice(start, stop)
            start = stop

    def _check_clock(self, stamp: float) -> None:
        age = self._timeline.age(stamp)
        if abs(age) > _CLOCK_SECONDS:
            self._report(
                "clock",
                f"the stamps of {self._address} are {abs(age):.3g} s "
                f"{'behind' if age > 0 else 'ahead of'} the LSL clock: the sender uses another "
                "clock, or its samples are that late. Lag is counted from their arrival",
            )

    def _drop(self, connection: Connection, finished: bool = False) -> None:
        self._finder.retire(connection, finished)
        self._connection = None
        self._lose()


class _Replay:
    """Reads the exact gaps, the markers and the end of a replay from its stamps and description."""

    def __init__(self, described: Any, rate: float) -> None:
        self._name, self._rate = library.text_of(partial(described.child_value, "recording")), rate
        self._total = int(described.child_value("samples"))
        self._more = described.child_value("more") == "True"
        self._index = 0
        self._last: float | None = None
        self._markers = deque(marks.decoded(json.loads(described.child_value("markers") or "[]")))

    def messages(self, samples: Any, stamps: Floats, labels: tuple[str, ...]) -> list[Message]:
        before = stamps[0] - 1 / self._rate if self._last is None else self._last
        extra = np.diff(stamps, prepend=before) * self._rate - 1
        self._last, messages = stamps[-1], []
        edges = sorted({0, *np.flatnonzero(extra > 0.25).tolist(), len(stamps)})
        for start, stop in pairwise(edges):
            lost = max(0, int(extra[start] + 0.25))  # Half a period stands for a discontinuity.
            cause = "lost" if lost else "discontinuity" if extra[start] > 0.25 else None
            first, self._index = self._index + lost, self._index + lost + stop - start
            message = Message(samples[start:stop], first, None, stamps[start:stop], self._rate)
            message.channels, message.name, message.cause = labels, self._name, cause
            message.end, message.more, message.replayed = (
                self._index >= self._total,
                self._more,
                True,
            )
            message.markers = list(self._due(first, float(stamps[start])))
            messages.append(message)
        return messages

    def _due(self, first: int, stamp: float) -> Iterator[Marker]:
        while self._markers and (self._markers[0].index or 0) < self._index:
            marker = self._markers.popleft()
            if marker.index is None:
                yield replace(marker, time=stamp + marker.time)
            else:
                yield replace(marker, index=marker.index - first)
