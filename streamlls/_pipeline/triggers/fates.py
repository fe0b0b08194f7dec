"""The one place where a trigger's fate is decided and recorded."""

import threading
import time
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from streamlls._detectors.registry import OPENERS
from streamlls._engine.engine import Engine
from streamlls._pipeline.settings import Settings
from streamlls._pipeline.triggers.gate import Gate
from streamlls._pipeline.triggers.sink_queue import Offer
from streamlls._signal.events import Delivery, Event, deciding_sample, with_fields
from streamlls._signal.stream import Sink

# These kinds report no detection, so they are never stale.
_TIMELESS = frozenset({"status", "marker", "blank", "delivery", "filled"})
# These say that something holds from now on, so they can be said again.
_LASTING = frozenset({"state"}).union(*OPENERS.values())
_MOST_REPEATS = 100


class Fate(NamedTuple):
    """As in a `Delivery`."""

    outcome: str
    reason: str = ""


SENT, STALE, NOT_BEGUN = Fate("sent"), Fate("withheld", "stale"), Fate("withheld", "not begun")


class Triggers:
    """Judges each event for each sink: once when it is found, and again when the sink is free.

    Only lateness comes from the clock, and limits count seconds of signal. So the same events
    meet the same fates from a file and live.

    Attributes:
        index: The index of the next sample of the recording in hand.
        received: That of the newest sample from a live source that keeps its own pace.
    """

    def __init__(
        self, sinks: Sequence[Sink], settings: Settings, publish: Callable[[Event], None]
    ) -> None:
        names = [str(sink) for sink in sinks]
        self.gates = [
            Gate(sink, name + f" #{names[:at].count(name) + 1}" * (name in names[:at]))
            for at, (sink, name) in enumerate(zip(sinks, names, strict=True))
        ]
        self._blank = settings.blank is not None
        self.index = 0
        self.received: int | None = None
        self._max_lag, self._publish = settings.max_lag, publish
        self._rate, self._earlier = 1.0, 0.0  # The seconds of signal before this recording.
        # By lasting kind: what still holds, with its repeats, and the gates that have missed it.
        self._holding: dict[str, list[Event]] = {}
        self._missed: dict[str, set[Gate]] = {}
        self._to_repeat: dict[Engine, set[str]] = {}
        self._lock = threading.Lock()

    def blanking(self) -> frozenset[str]:
        """Return the kinds of trigger that begin a blank when they go out."""
        return frozenset(kind for gate in self.gates if self._blank for kind in gate.triggers())

    def ordered(self, kinds: Collection[str], alone: bool = True) -> bool:
        """Whether events of these kinds can change the fate of others, by a blank or a guard.

        Without ``alone``, a guard counts only if its sink takes other kinds too.
        """
        return any(
            self._blank or (gate.guarded and (alone or gate.triggers().difference(kinds)))
            for gate in self.gates
            if gate.triggers().intersection(kinds)
        )

    def begin(self, rate: float) -> None:
        """Start a recording."""
        self._earlier += self.index / self._rate
        self._rate, self.index, self.received = rate, 0, None
        with self._lock:
            self._holding, self._missed, self._to_repeat = {}, {}, {}

    def is_stale(self, event: Event, acquired: float) -> bool:
        """Whether it is too late to act on an event whose deciding sample was taken then."""
        return time.perf_counter() - acquired > self._max_lag and event.kind not in _TIMELESS

    def catch_up(self, engine: Engine, acquired: float) -> None:
        """Before samples that are well in time, have the engine repeat what came too late."""
        if self._to_repeat and time.perf_counter() - acquired < self._max_lag / 2:
            with self._lock:
                for kind in self._to_repeat.pop(engine, ()):
                    engine.announce_again(kind)

    def decide(
        self, event: Event, acquired: float, engine: Engine | None
    ) -> list[tuple[Offer, Fate]]:
        """Return an offer for each sink that takes the event. Only those that are `SENT` go on."""
        with self._lock:
            waiting = self._follow(event, engine)
            return [
                self._decide(Offer(gate, event, acquired, engine), waiting)
                for gate in self.gates
                if gate.accepts(event)
            ]

    def confirm(self, offer: Offer) -> tuple[Event, Fate]:
        """Judge an offer again as its sink is about to get it. Return the event to hand over."""
        gate, event = offer.gate, offer.event
        if not event.stale and self.is_stale(event, offer.acquired):
            event = with_fields(event, stale=True)
        if not gate.sink.trigger:
            return event, SENT
        with self._lock:
            if gate.ends(event.kind):  # However late it is, nothing may leave a stimulus on.
                begun = gate.switched_on & OPENERS[event.kind]
                gate.switched_on -= begun
                return event, SENT if begun else NOT_BEGUN
            if not event.stale:
                gate.switched_on.add(event.kind)
                return event, SENT
            if offer.trial is not None:
                gate.cancel_trial(offer.trial)
            if any(one is offer.event for one in self._holding.get(event.kind, ())):
                self._miss(event.kind, offer.engine).add(gate)
            return event, STALE

    def record(self, offer: Offer, fate: Fate, clock: float = 0.0) -> None:
        """Publish what became of an offer, if it is a trigger, now or at Unix time ``clock``."""
        gate, event = offer.gate, offer.event
        if not gate.is_trigger(event.kind):
            return
        index, moment = deciding_sample(event)
        self._publish(
            Delivery(
                sink=gate.name,
                trigger=event.kind,
                detected_index=-1 if index is None else index,
                detected_time=moment,
                outcome=fate.outcome,
                reason=fate.reason,
                clock=clock or time.time(),
                recording=event.recording,
            )
        )
        if status := gate.capped(fate.reason):
            self._publish(status)

    def _follow(self, event: Event, engine: Engine | None) -> set[Gate] | None:
        """Note what now holds. If the event is a repeat, return the gates that wait for it."""
        for kind in OPENERS.get(event.kind, ()):
            self._holding.pop(kind, None)
            self._missed.pop(kind, None)
        if event.kind not in _LASTING:
            return None
        waiting, before = self._missed.pop(event.kind, None), self._holding.get(event.kind, [])
        if waiting is None or getattr(before[0], "state", None) != getattr(event, "state", None):
            waiting, before = None, []
        self._holding[event.kind] = [*before[-_MOST_REPEATS:], event]
        for kinds in self._to_repeat.values():
            kinds.discard(event.kind)
        if event.stale:
            self._miss(event.kind, engine)
        return waiting

    def _miss(self, kind: str, engine: Engine | None) -> set[Gate]:
        if engine is not None:
            self._to_repeat.setdefault(engine, set()).add(kind)
        return self._missed.setdefault(kind, set())

    def _decide(self, offer: Offer, waiting: set[Gate] | None) -> tuple[Offer, Fate]:
        gate, event, blanks = offer.gate, offer.event, offer.engine and offer.engine.blanks
        if not gate.is_trigger(event.kind):
            return offer, STALE if event.stale and gate.sink.trigger else SENT
        index = deciding_sample(event)[0]
        index = max(self.index - 1, 0) if index is None else index
        now = self._earlier + index / self._rate
        if gate.ends(event.kind):
            begun = [gate.begun.pop(kind) for kind in OPENERS[event.kind] if kind in gate.begun]
            if not begun:
                return offer, NOT_BEGUN
            outcome = begun[0]
        elif waiting is not None and gate not in waiting:
            return offer, Fate("withheld", "repeat")
        elif event.stale:
            self._missed.get(event.kind, set()).add(gate)
            return offer, STALE
        elif reason := "blank" if blanks and blanks.hides(event, index) else gate.limit(now):
            return offer, Fate("withheld", reason)
        else:
            outcome, offer = gate.begin_trial(now), offer._replace(trial=now)
            if gate.begun.get(event.kind) != "sent":  # A stimulus that is on must still be ended.
                gate.begun[event.kind] = outcome
        if blanks:
            blanks.after_trigger(event.kind, index, self._present(index, offer.acquired))
        return offer, Fate(outcome)

    def _present(self, index: int, acquired: float) -> int:
        """Return the sample that is being taken as a trigger of sample ``index`` goes out."""
        if self.received is None:
            return index
        age = min(max(0.0, time.perf_counter() - acquired), self._max_lag)
        return max(self.received, index + round(age * self._rate))
