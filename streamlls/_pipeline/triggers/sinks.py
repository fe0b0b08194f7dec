"""Hands events to the sinks, directly for files or through queues while live."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from streamlls._base.words import counted
from streamlls._pipeline.triggers.fates import SENT, STALE, Fate, Triggers
from streamlls._pipeline.triggers.gate import Gate
from streamlls._pipeline.triggers.sink_queue import Offer, SinkQueue
from streamlls._signal.events import Event, Status, deciding_sample
from streamlls._signal.stream import DroppedError, Sink, TransportSink

_DRAIN_SECONDS, _SETTLE_SECONDS, _STUCK_SECONDS, _REMIND_SECONDS = 0.1, 10.0, 1.0, 5.0


class Sinks:
    """Carries out what `Triggers` decides, and reports the events that did not get through."""

    def __init__(self, triggers: Triggers, publish: Callable[[Event], None]) -> None:
        self._triggers, self._publish = triggers, publish
        self._queues: dict[Gate, SinkQueue] | None = None
        self._stuck: dict[SinkQueue, Offer] = {}
        self._failing: set[Gate] = set()
        self._untold: dict[tuple[Gate, str], tuple[int, str]] = {}
        self._told: dict[tuple[Gate, str], float] = {}
        # Delayed offers when reading a file, each with the sample index at which it is due.
        self._later: list[tuple[int, Offer]] = []
        self._lock = threading.Lock()

    def send(self, offer: Offer) -> Fate | None:
        """Send an offer and return its fate, or return None if it was queued or delayed."""
        if self._queues is not None:
            if queue := self._queues.get(offer.gate):
                queue.put(offer)
            trial = offer.trial
            if trial is not None and (chain := offer.gate.chained(offer.event.kind, trial.signal)):
                self._publish(chain)
            return None
        if offer.due:
            delay = self._triggers.samples_in(offer.gate.delay)
            self._later.append(((deciding_sample(offer.event)[0] or 0) + delay, offer))
            return None
        event, fate = self._triggers.confirm(offer)
        try:
            if fate == SENT:
                offer.gate.sink.send(event)
        except DroppedError as error:  # From a file, any other error ends the run.
            return Fate("failed", str(error))
        return fate

    def send_due(self, event: Event | None = None) -> None:
        """When reading a file, send the delayed offers due before ``event``; all if it is None."""
        if not self._later:
            return
        index = math.inf if event is None else deciding_sample(event)[0] or 0
        due = [offer for at, offer in self._later if at < index]
        self._later = [one for one in self._later if one[0] >= index]
        for offer in due:
            if (fate := self.send(offer._replace(due=0.0))) is not None:
                self.conclude(offer, fate)

    def hurry(self) -> None:
        """Handle every delayed offer at once. Called when a pause begins, which cancels trials."""
        self.send_due()
        for queue in (self._queues or {}).values():
            queue.hurry()

    def heard(self) -> dict[str, bool]:
        """Return, by name, whether each trigger sink has a listener, if the sink can tell."""
        queues = (self._queues or {}).items()
        answers = {str(gate.sink): queue.is_heard(gate.triggers()) for gate, queue in queues}
        return {name: answer for name, answer in answers.items() if answer is not None}

    def conclude(self, offer: Offer, fate: Fate, clock: float = 0.0) -> None:
        """Record an offer's fate. Count failed and stale offers for `account` to report."""
        if fate.outcome == "failed" or fate == STALE:
            key = offer.gate, "withheld" if fate == STALE else "sink failed"
            why = "too late to act on (see --max-lag)" if fate == STALE else fate.reason
            with self._lock:
                self._untold[key] = self._untold.get(key, (0, ""))[0] + 1, why
        self._triggers.record(offer, fate, clock)

    def account(self, final: bool = False) -> None:
        """Report undelivered events: at once the first time, then every few seconds."""
        for sink in (gate.sink for gate in self._queues or ()):
            while isinstance(sink, TransportSink) and (news := sink.news()):
                self._publish(news)
        now = time.perf_counter()
        with self._lock:
            due = {
                key: self._untold.pop(key)
                for key in list(self._untold)
                if final or now - self._told.get(key, -math.inf) > _REMIND_SECONDS
            }
        for (gate, state), (count, why) in due.items():
            self._told[gate, state] = now
            events = f"{counted(count, 'event')} {'was' if count == 1 else 'were'}"
            self._publish(Status(state=state, message=f"{events} not sent to {gate.sink}: {why}"))

    def settle(self, stopping: threading.Event) -> None:
        """Wait for the queues to empty at the end of a run.

        Give up if ``stopping`` is set, if the queues stop moving, or after `_SETTLE_SECONDS`.
        """
        now = time.perf_counter()
        began = moved = max([now, *(queue.due for queue in (self._queues or {}).values())])
        before = 0
        while not stopping.is_set() and now < min(began + _SETTLE_SECONDS, moved + _STUCK_SECONDS):
            if not (unsent := sum(queue.unsent for queue in (self._queues or {}).values())):
                return
            time.sleep(0.01)
            now = time.perf_counter()
            moved, before = (moved if unsent == before else max(now, moved)), unsent

    @contextmanager
    def queued(self) -> Iterator[None]:
        """Send through one queue and thread per sink, so that the caller never waits for a sink.

        After the ``with`` block, offers are discarded until `direct` is called.
        """
        gates = self._triggers.gates
        self._queues = {gate: SinkQueue(gate, self._deliver, self._fail) for gate in gates}
        queues = list(self._queues.values())
        try:
            yield
        finally:
            deadline = time.perf_counter() + _DRAIN_SECONDS
            for queue in queues:
                queue.drain(deadline)
            self.account(final=True)
            for queue in queues:
                queue.end()
            deadline = time.perf_counter() + _DRAIN_SECONDS
            for queue in queues:
                queue.wait(deadline)
                if offer := queue.sending:
                    self._stuck[queue] = offer
                    why = "the run ended during it, so it may have arrived"
                    self._triggers.record(offer, Fate("failed", why))
            self._queues = {}

    def direct(self) -> None:
        """From now on, send in the caller's thread."""
        self._queues = None

    def close(self) -> None:
        """Close every sink, even if closing one of them raises."""
        gates, self._triggers.gates = self._triggers.gates, []
        with ExitStack() as stack:
            for sink in (gate.sink for gate in gates):
                # A sink that is stuck in `send` is left alone: its thread is still inside it.
                if not any(queue.sink is sink and queue.unsent for queue in self._stuck):
                    stack.callback(sink.close)

    def _deliver(self, offer: Offer) -> None:
        (event, fate), gate, began = self._triggers.confirm(offer), offer.gate, time.time()
        try:
            if fate == SENT:
                gate.sink.send(event)
                if gate.is_trigger(event.kind) and _is_unheard(gate.sink, event.kind):
                    raise DroppedError("nobody was listening")
        except (Exception, SystemExit) as error:  # A sink may be anyone's code.
            self._failing.add(gate)
            fate = Fate("failed", str(error) or type(error).__name__)
        if any(offer is stuck for stuck in list(self._stuck.values())):
            return  # `queued` has already recorded this offer as failed.
        self.conclude(offer, fate, began)
        # Sending a status does not count as recovery. Otherwise a sink that takes only statuses
        # would alternate between "sink failed" and "sink resumed" for ever.
        unheard = fate == SENT and gate in self._failing and _is_unheard(gate.sink, event.kind)
        if fate == SENT and gate in self._failing and not isinstance(event, Status) and not unheard:
            self._failing.discard(gate)
            self._publish(Status(state="sink resumed", message=f"{gate.sink} works again"))

    def _fail(self, offer: Offer, why: str) -> None:
        self.conclude(offer, Fate("failed", why))


def _is_unheard(sink: Sink, kind: str) -> bool:
    """Whether the sink publishes to any listener, and is known to have none for this kind."""
    return isinstance(sink, TransportSink) and sink.never_waits and sink.has_receiver(kind) is False
