"""Carries events to one sink from a thread of its own, so that no sink can delay anything."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from streamlls._log.writer import size_of
from streamlls._pipeline.gate import Gate
from streamlls._signal.events import Event, Segment, Status
from streamlls._signal.stream import TransportSink

MAX_WAITING_BYTES = 32 << 20
_REMIND_SECONDS = 5.0


class SinkQueue:
    """A bounded queue in front of a sink. Whatever does not get through is counted and reported."""

    def __init__(self, gate: Gate, report: Callable[[Status], None]) -> None:
        self.sink = sink = gate.sink
        self._record: Callable[..., None] = gate.record
        self._report = report
        self._never_waits = isinstance(sink, TransportSink) and sink.never_waits
        self._waiting: deque[tuple[Event, float | None]] = deque()
        self._bytes = 0
        self._changed = threading.Condition()
        self._ending = self._failing = False
        self._sending: Event | None = None
        self._untold: dict[str, tuple[int, str]] = {}
        self._told: dict[str, float] = {}
        self._thread = threading.Thread(target=self._run, name=f"sink {sink}", daemon=True)
        self._thread.start()

    def put(self, event: Event, deadline: float | None) -> None:
        """Queue an event that is stale after ``deadline`` (``perf_counter``); None: never."""
        with self._changed:
            # Waking the thread takes longer than such a send. Writing out a model does not.
            if self._never_waits and not self.unsent and not isinstance(event, Segment):
                self._send(event, deadline is not None and event.stale)
                return
            # Models can be large, so they count towards the limit by their size.
            self._bytes += size_of(event)
            while self._waiting and self._bytes > MAX_WAITING_BYTES:
                self._fail(self._pop()[0], "it is too slow, and its queue is full")
            self._waiting.append((event, deadline))
            self._changed.notify()

    def account(self, final: bool = False) -> None:
        """Report undelivered events: at once the first time, then every few seconds."""
        while isinstance(self.sink, TransportSink) and (news := self.sink.news()):
            self._report(news)
        now = time.perf_counter()
        with self._changed:
            due = [
                (state, *self._untold.pop(state))
                for state in list(self._untold)
                if final or now - self._told.get(state, -math.inf) > _REMIND_SECONDS
            ]
        for state, count, why in due:
            self._told[state] = now
            events = "1 event was" if count == 1 else f"{count:,} events were"
            self._report(Status(state=state, message=f"{events} not sent to {self.sink}: {why}"))

    @property
    def unsent(self) -> int:
        """How many events are waiting or being sent."""
        return len(self._waiting) + (self._sending is not None)

    def drain(self, deadline: float) -> None:
        """Wait until all is sent or ``deadline`` has come; count what is left."""
        with self._changed:
            self._changed.wait_for(lambda: not self.unsent, deadline - time.perf_counter())
            left = [self._pop()[0] for _ in range(len(self._waiting))]
        for event in left:
            self._fail(event, "the run ended while it was still busy")

    def end(self) -> None:
        """Let the thread end once the queue is empty."""
        if isinstance(self.sink, TransportSink):
            self.sink.cut_short()
        with self._changed:
            self._ending = True
            self._changed.notify_all()

    def wait(self, deadline: float) -> bool:
        """Wait for the thread to end, and return whether it has."""
        self._thread.join(max(0.0, deadline - time.perf_counter()))
        if (event := self._sending) is not None:
            self._record(event, "failed", "the run ended during it, so it may have arrived")
            self._record = lambda *_: None  # Each trigger has one record.
        return not self._thread.is_alive()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._sending = None
                while not self._waiting:
                    self._changed.notify_all()
                    if self._ending:
                        return
                    self._changed.wait()
                event, deadline = self._pop()
                self._sending = event
            self._send(
                event, deadline is not None and (event.stale or time.perf_counter() > deadline)
            )

    def _pop(self) -> tuple[Event, float | None]:
        event, deadline = self._waiting.popleft()
        self._bytes -= size_of(event)
        return event, deadline

    def _send(self, event: Event, stale: bool) -> None:
        if stale and self.sink.trigger:
            self._count("withheld", "too late to act on (see --max-lag)")
            self._record(event, "withheld", "stale")
            return
        began = time.time()
        try:
            self.sink.send(replace(event, stale=True) if stale and not event.stale else event)
        except (
            Exception,
            SystemExit,
        ) as error:  # A sink may be anyone's code, and may call sys.exit.
            self._failing = True
            self._fail(event, str(error) or type(error).__name__)
        else:
            self._record(event, "sent", "", began)
            # A sink that takes only statuses would otherwise be reported back and forth for ever.
            if self._failing and not isinstance(event, Status):
                self._failing = False
                self._report(Status(state="sink resumed", message=f"{self.sink} works again"))

    def _fail(self, event: Event, why: str) -> None:
        self._count("sink failed", why)
        self._record(event, "failed", why)

    def _count(self, state: str, why: str) -> None:
        with self._changed:
            self._untold[state] = self._untold.get(state, (0, ""))[0] + 1, why
