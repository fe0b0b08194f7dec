"""An LSL marker stream, placed among the samples of another source."""

import math
import queue
import time
from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from streamlls._base.words import counted
from streamlls._signal.events import Marker, Status
from streamlls._signal.stream import ENDED, Chunk, Item, Source, StreamInfo
from streamlls.adapters._live.address import Address
from streamlls.adapters._live.source import LiveSource
from streamlls.adapters._lsl import library
from streamlls.adapters._lsl.finder import Connection, Finder
from streamlls.adapters._lsl.marker_inlet import Heard, MarkerInlet

# How long a marker waits for the samples taken at its time, and how long the samples' times are
# remembered for markers that come late.
_WAIT_SECONDS = 1.0
_MEMORY_SECONDS = 10.0
# A marker gets no index if no sample was taken within this time of it, or within a period.
_NEAR_SECONDS = 0.1


class _Seen(NamedTuple):
    start: int
    length: int
    times: Any
    end: float  # When the last sample was taken, on this machine's LSL clock.
    on_clock: bool


class Marked(Source):
    """Wraps a source, and adds a marker stream's markers, each at the sample nearest in time."""

    def __init__(self, source: LiveSource, address: Address) -> None:
        self._source, self._address = source, address
        self._pylsl = library.load()
        self._finder = Finder(address, markers=True)
        self._inlet: MarkerInlet | None = None
        self._waiting: deque[Heard] = deque()  # With their stamps on this machine's clock.
        self._seen: deque[_Seen] = deque()
        self._index, self._rate = 0, 1.0

    def read(self, timeout: float) -> list[Item]:
        """Return the source's items, and the markers that can now be placed."""
        # Fetch markers with every read, since one may start a blank in these very samples.
        return self._merge(self._source.read(timeout)) + self._pull() + self._placed(0.0)

    def finish(self) -> list[Item]:
        """Return all that is still held."""
        return self._merge(self._source.finish()) + self._pull() + self._placed(math.inf)

    def close(self) -> None:
        """Close both streams."""
        self._finder.close()
        if self._inlet is not None:
            self._inlet.close()
        self._source.close()

    def _merge(self, items: list[Item]) -> list[Item]:
        self.rejected = self._source.rejected
        merged: list[Item] = []
        for item in items:
            if isinstance(item, Chunk):
                self._remember(item)
            elif isinstance(item, StreamInfo) or (isinstance(item, Status) and item.state == ENDED):
                # Keep later markers waiting: they may belong to the next recording, and have
                # arrived before its samples.
                merged += self._pull() + self._placed(_NEAR_SECONDS)
            if isinstance(item, StreamInfo):
                self._seen.clear()
                self._index, self._rate = 0, item.rate
            merged.append(item)
        return merged

    def _remember(self, chunk: Chunk) -> None:
        start, count = self._index + (chunk.gap or 0), len(chunk.samples)
        self._index = start + count
        if not count:
            return
        now = time.perf_counter()
        end = self._pylsl.local_clock() - (now - (chunk.acquired or now))
        on_clock = chunk.times is not None and abs(chunk.times[-1] - end) < _WAIT_SECONDS
        if on_clock and chunk.times is not None:
            end = float(chunk.times[-1])
        self._seen.append(_Seen(start, count, chunk.times, end, on_clock))
        while self._seen[0].end < end - _MEMORY_SECONDS:
            self._seen.popleft()

    def _pull(self) -> list[Item]:
        said: list[Item] = []
        if (inlet := self._inlet) is not None:
            # Read this before collecting. Once it is set no more markers are added, so none is
            # missed.
            unread = inlet.unread
            self._collect(inlet)
            if unread is not None:
                lost = f", and LSL discarded the last {counted(unread, 'marker')}" * bool(unread)
                message = (
                    f"the markers of {self._address} have gone{lost}; waiting for their return"
                )
                said.append(Status(state="no markers", message=message))
                self._drop(inlet)
        self._finder.search(self._inlet is None)
        try:
            news = self._finder.news.get_nowait()
        except queue.Empty:
            return said
        if isinstance(news, Connection):
            return said + self._adopt(news)
        if isinstance(news, Status) and news.state != "waiting":
            return [*said, news]
        return [*said, Status(state="no markers", message=getattr(news, "message", str(news)))]

    def _adopt(self, connection: Connection) -> list[Item]:
        if self._inlet is not None:  # The old stream's sender has stopped answering.
            self._drop(self._inlet)
        self._inlet = MarkerInlet(connection)
        message = f"logging the markers of {self._address} from now on; LSL keeps no earlier ones"
        said: list[Item] = [Status(state="markers", message=message)]
        if connection.stranger:
            said.append(Status(state="other sender", message=f"markers: {connection.stranger}"))
        return said

    def _drop(self, inlet: MarkerInlet) -> None:
        inlet.close()
        self._finder.retire(inlet.connection)
        self._inlet = None

    def _collect(self, inlet: MarkerInlet) -> None:
        info, correction = inlet.connection.info, inlet.connection.correction
        if not inlet.heard:
            return
        # A replay's samples have brought its markers already.
        replayed = not info.desc().child(library.REPLAY).empty()
        known = replayed and self._source.replaying
        recent = inlet.heard[0].came > self._pylsl.local_clock() - _MEMORY_SECONDS
        if replayed and recent and not (known or self._seen or inlet.unread is not None):
            return  # They overtook the first samples, which will show whether they are duplicates.
        while inlet.heard:
            heard = inlet.heard.popleft()
            # Use the time of arrival instead of a timestamp that is far from it: by 60 s, or by 1 s
            # until the offset between the clocks has been measured.
            stamp, trust = heard.stamp + (correction or 0.0), 1 if correction is None else 60
            if not known:
                self._waiting.append(
                    heard._replace(stamp=stamp if abs(stamp - heard.came) < trust else heard.came)
                )

    def _placed(self, ahead: float) -> list[Item]:
        """Return the markers up to ``ahead`` seconds past the last sample, and overdue ones."""
        markers: list[Item] = []
        reached = self._seen[-1].end + ahead if self._seen else -math.inf
        overdue = self._pylsl.local_clock() - _WAIT_SECONDS
        while self._waiting:
            label, duration, moment, came = self._waiting[0]
            if came >= overdue and moment > reached and ahead < math.inf:
                break
            self._waiting.popleft()
            markers.append(replace(self._marker(label, moment), duration=duration))
        return markers

    def _marker(self, label: str, moment: float) -> Marker:
        """Place a marker at the nearest sample, unless none was taken near its moment."""
        period, nearest = 1 / self._rate, None
        for seen in reversed(self._seen):
            spaced = seen.end - period * np.arange(seen.length)[::-1]
            apart = moment - (seen.times if seen.on_clock else spaced)
            row = int(np.abs(apart).argmin())
            if nearest is None or abs(apart[row]) < abs(nearest[0]):
                nearest = float(apart[row]), row, seen
            if seen.end < moment:
                break
        if nearest is None:
            return Marker(label=label, time=moment)
        after, row, seen = nearest
        index = seen.start + row
        at = index * period if seen.times is None else float(seen.times[row])
        near = abs(after) <= max(period, _NEAR_SECONDS)
        return Marker(label=label, time=at + after, index=index if near else None)
