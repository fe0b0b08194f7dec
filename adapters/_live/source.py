"""The base class of live sources. It reports stalls and disconnections, and counts bad messages."""

import math
import time
from abc import abstractmethod

from streamlls._signal.events import Status
from streamlls._signal.stream import ENDED, Item, Source
from streamlls.adapters._live.address import Address
from streamlls.adapters._live.age import QueueAge
from streamlls.adapters._live.message import Message
from streamlls.adapters._live.timeline import Timeline

_STALL_SECONDS = 2.0
_REMIND_SECONDS = 5.0


class LiveSource(Source):
    """A source that turns a transport's messages into recordings, chunks and statuses.

    A subclass implements `_open` and `_receive`. From `_receive` it calls `_accept` for each
    message, `_reject` for an unusable one, and `_lose` when the connection closes.

    Attributes:
        replaying: The last samples came from a replay, which brings its own markers.
    """

    replaying = False

    def __init__(self, address: Address, rate: float | None, once: bool) -> None:
        self._address, self._once = address, once
        self._stall = (
            address.seconds("stall", _STALL_SECONDS) if "stall" in address.options else None
        )
        self._items: list[Item] = []
        self._timeline = Timeline(address, rate, self._items, self._reject)
        self._queue = QueueAge()
        self._state = "new"
        self._heard, self._interval = math.inf, 0.0
        self._untold, self._why, self._told = 0, "", -math.inf

    def read(self, timeout: float) -> list[Item]:
        """Return what arrives within ``timeout`` seconds, as soon as there is anything."""
        if self._state == "over":
            raise EOFError
        if self._state == "new":
            self._state = "waiting"
            self._open()
            self._queue.begin(time.perf_counter())
            self._report("waiting", f"ready, and waiting for samples from {self._address}")
        deadline = time.perf_counter() + timeout
        while not self._items:
            now = time.perf_counter()
            self._receive(max(0.0, min(deadline, self._due(now), now + 0.1) - now))
            now = time.perf_counter()
            self._watch(now)
            if now >= deadline:
                break
        return self._take_items()

    def finish(self) -> list[Item]:
        """Return the samples that were being held, and the last count of bad messages."""
        self._timeline.release()
        self._report_rejected()
        return self._take_items()

    @abstractmethod
    def _open(self) -> None:
        """Start to connect, without waiting."""

    @abstractmethod
    def _receive(self, timeout: float) -> None:
        """Wait up to ``timeout`` seconds for input, and pass on a bounded amount of it."""

    def _accept(self, message: Message) -> None:
        now = time.perf_counter()
        seconds = len(message.samples) / (self._timeline.rate or message.rate or math.inf)
        message.acquired = self._queue.arrival(seconds, now, message.patient)
        if self._state == "over":
            return
        if len(message.samples):
            if self._state in ("stalled", "lost"):
                self._timeline.interrupt()
                self._report("resumed", f"{self._address} is back after {now - self._heard:.1f} s")
            # Track the longest recent interval between messages, so that a sender which is always
            # slow is not reported as stalled.
            silence = now - self._heard if self._state in ("flowing", "stalled") else 0.0
            pace = max(self._interval, _STALL_SECONDS / 3)
            self._interval = max(min(silence, 2 * pace), 0.9 * self._interval)
            self._state, self._heard = "flowing", now
        self.replaying = message.replayed
        self._timeline.add(message)
        if message.end and self._state in ("flowing", "stalled", "lost"):
            self._timeline.end()
            over = self._once and not message.more
            after = "" if over or message.more else "; waiting for another (Ctrl-C stops)"
            self._report(ENDED, f"the sender has finished its recording{after}")
            self._state = "over" if over else "waiting"

    def _reject(self, why: str) -> None:
        self.rejected += 1
        self._untold, self._why = self._untold + 1, why

    def _lose(self) -> None:
        """Note that the connection to the sender has closed."""
        if self._state in ("flowing", "stalled"):
            self._timeline.reconnect()
            after = "" if self._once else "; waiting for it to come back"
            self._report("disconnected", f"{self._address} has gone{after}")
            self._state = "over" if self._once else "lost"

    def _change_sender(self, message: str) -> None:
        """End the recording, because the next samples come from a different device."""
        self._timeline.end()
        self._report("other sender", message)

    def _report(self, state: str, message: str) -> None:
        self._items.append(Status(state=state, message=message))

    def _due(self, now: float) -> float:
        """Return the ``perf_counter`` time at which the timeline must release its held samples.

        There is no deadline while the reader is behind, since the messages that would settle the
        matter may already be queued.
        """
        return math.inf if self._queue.is_behind(now) else self._timeline.due

    def _watch(self, now: float) -> None:
        if now >= self._due(now):
            self._timeline.release()
        if self._untold and now - self._told > _REMIND_SECONDS:
            self._told = now
            self._report_rejected()
        if self._state == "flowing" and not self._items and not self._queue.is_behind(now):
            pace = max(self._interval, 1 / (self._timeline.rate or math.inf))
            if now - self._heard > (self._stall or max(_STALL_SECONDS, 3 * pace)):
                self._state = "stalled"
                self._report(
                    "stalled", f"no samples from {self._address} for {now - self._heard:.1f} s"
                )

    def _report_rejected(self) -> None:
        count, self._untold = self._untold, 0
        if count:
            some = "a message" if count == 1 else f"{count:,} messages; the last one"
            self._report("rejected", f"skipped {some}: {self._why} ({self.rejected:,} so far)")

    def _take_items(self) -> list[Item]:
        items = self._items.copy()
        self._items.clear()
        return items
