"""Gives each sink a queue and a thread, so that a slow sink delays no detector or other sink."""

import threading
import time
from collections import deque
from collections.abc import Callable, Collection
from typing import NamedTuple

from streamlls._engine.engine import Engine
from streamlls._log.writer import size_of
from streamlls._pipeline.triggers.gate import Gate, Moment
from streamlls._signal.events import Event, Segment
from streamlls._signal.stream import TransportSink

MAX_WAITING_BYTES = 32 << 20


class Offer(NamedTuple):
    """An event on its way to a sink.

    Attributes:
        acquired: The ``perf_counter`` time at which the event's deciding sample was taken, plus the
            guard's delay, if any.
        engine: The engine that produced the event, if any.
        trial: When the sink's guard counted the event as a trial; None if it is not one.
        due: The ``perf_counter`` time at which a delayed offer is to be sent; 0 if not delayed.
        pauses: How many times the run had been paused when the offer was decided. If the count has
            risen by the time of sending, the trial is withheld.
        sham: This is a delayed sham trial. It is queued like a real one, so that a pause during the
            delay cancels both alike.
    """

    gate: Gate
    event: Event
    acquired: float
    engine: Engine | None
    trial: Moment | None = None
    due: float = 0.0
    pauses: int = 0
    sham: bool = False


class SinkQueue:
    """A bounded queue that decides nothing: it calls ``deliver`` or ``fail`` for each offer."""

    def __init__(
        self, gate: Gate, deliver: Callable[[Offer], None], fail: Callable[[Offer, str], None]
    ) -> None:
        self.sink, self._deliver, self._fail = gate.sink, deliver, fail
        self._never_waits = isinstance(self.sink, TransportSink) and self.sink.never_waits
        self._waiting: deque[Offer] = deque()
        self._bytes, self._ending = 0, False
        self._changed = threading.Condition()
        self.sending: Offer | None = None
        self._thread = threading.Thread(target=self._run, name=f"sink {self.sink}", daemon=True)
        self._thread.start()

    @property
    def unsent(self) -> int:
        """How many events are waiting or being sent."""
        return len(self._waiting) + (self.sending is not None)

    def put(self, offer: Offer) -> None:
        """Queue an offer, and drop the oldest if there are too many."""
        with self._changed:
            # A non-blocking send is quicker than waking the thread, so do it here. Segments still
            # go through the queue, because serialising a model is slow.
            brief = self._never_waits and not isinstance(offer.event, Segment)
            if brief and not self.unsent and not offer.due:
                self._deliver(offer)
                return
            # The limit is in bytes, not events, because a segment's model can be large.
            self._bytes += size_of(offer.event)
            while self._waiting and self._bytes > MAX_WAITING_BYTES:
                self._fail(self._pop(), "it is too slow, and its queue is full")
            self._waiting.append(offer)
            self._changed.notify_all()

    @property
    def due(self) -> float:
        """The ``perf_counter`` time at which the last delayed offer is to be sent, or 0."""
        with self._changed:
            return max((offer.due for offer in self._waiting), default=0.0)

    def hurry(self) -> None:
        """Cancel the delay of every waiting offer, so that each is handled at once."""
        with self._changed:
            self._waiting = deque(offer._replace(due=0.0) for offer in self._waiting)
            self._changed.notify_all()

    def is_heard(self, kinds: Collection[str]) -> bool | None:
        """Whether a receiver is listening for any of these kinds; None if that is unknown."""
        with self._changed:
            if self.unsent or not self._never_waits or not isinstance(self.sink, TransportSink):
                return None
            answers = {self.sink.has_receiver(kind) for kind in kinds}
        return None if None in answers or not answers else any(answers)

    def drain(self, deadline: float) -> None:
        """Wait until the queue is empty or until ``deadline``, and fail the offers that are left.

        A trial whose delay has not elapsed is failed, so that no stimulus starts early. An event
        that ends a stimulus is sent at once, without its delay.
        """
        with self._changed:
            now, waiting = time.perf_counter(), [self._pop() for _ in range(len(self._waiting))]
            early = [offer for offer in waiting if offer.trial is not None and offer.due > now]
            self._waiting.extend(one for one in waiting if one.trial is None or one.due <= now)
            self._bytes = sum(size_of(offer.event) for offer in self._waiting)
            self.hurry()
            self._changed.wait_for(lambda: not self.unsent, deadline - time.perf_counter())
            left = [self._pop() for _ in range(len(self._waiting))]
        for offer in early:
            self._fail(offer, "the run ended during its delay")
        for offer in left:
            self._fail(offer, "the run ended while it was still busy")

    def end(self) -> None:
        """Let the thread end once the queue is empty."""
        if isinstance(self.sink, TransportSink):
            self.sink.cut_short()
        with self._changed:
            self._ending = True
            self._changed.notify_all()

    def wait(self, deadline: float) -> None:
        """Wait for the thread to end, until ``deadline``."""
        self._thread.join(max(0.0, deadline - time.perf_counter()))

    def _run(self) -> None:
        while True:
            with self._changed:
                self.sending = None
                while not self._waiting:
                    self._changed.notify_all()
                    if self._ending:
                        return
                    self._changed.wait()
                if (early := self._waiting[0].due - time.perf_counter()) > 0:
                    self._changed.wait(early)
                    continue
                offer = self.sending = self._pop()
            self._deliver(offer)

    def _pop(self) -> Offer:
        offer = self._waiting.popleft()
        self._bytes -= size_of(offer.event)
        return offer
