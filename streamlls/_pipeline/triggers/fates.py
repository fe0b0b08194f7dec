"""Decides and records each trigger's fate: sent, sham, withheld or failed."""

import math
import threading
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

from streamlls._detectors.registry import OPENERS
from streamlls._engine.engine import Engine
from streamlls._pipeline.settings import Settings
from streamlls._pipeline.triggers.gate import Gate, Moment
from streamlls._pipeline.triggers.ledger import Entry, Ledger
from streamlls._pipeline.triggers.sink_queue import Offer
from streamlls._signal.events import KINDS, Command, Delivery, Event, deciding_sample, with_fields
from streamlls._signal.stream import Sink

# Kinds of event that are not detections, and so are never marked as stale.
_TIMELESS = frozenset({"status", "marker", "blank", "delivery", "filled", "command", "standing"})
# Kinds of event that announce a lasting condition, such as a state. If one comes too late to send,
# it is announced again once the run has caught up, provided that the condition still holds.
_LASTING = frozenset({"state"}).union(*OPENERS.values())
_MOST_REPEATS = 100


class Fate(NamedTuple):
    """The ``outcome`` and ``reason`` that a trigger's `Delivery` will record."""

    outcome: str
    reason: str = ""


SENT, STALE, NOT_BEGUN = Fate("sent"), Fate("withheld", "stale"), Fate("withheld", "not begun")
PAUSED = Fate("withheld", "paused")


class Triggers:
    """Decides whether each event is sent to each sink.

    An event is judged twice: by `decide` when it is detected, and by `confirm` just before its sink
    gets it, since it may have gone stale in the queue.

    Guards count seconds of signal, so a file and a live run give the same decisions. The wall clock
    is used for two things only: to find stale events, and to keep a limit in force when signal time
    jumps ahead.

    Attributes:
        index: The index of the next sample of the current recording.
        received: The index of the newest sample received from a live source that sets its own pace.
            None for a file, or for a source that waits for the pipeline.
        paused: The experimenter has paused the run, so triggers are withheld.
        unjudged: The first sample after every trigger decided so far. An arm or pause command
            cannot take effect earlier than this.
        ledger: The file in which each trial is noted before it is sent, or None.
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
        self.index = self.unjudged = self._armed_from = self._pauses = 0
        self.paused = False
        self.ledger: Ledger | None = None
        self._conditions = [gate.condition for gate in self.gates if gate.condition]
        self.received: int | None = None
        self._max_lag, self._publish = settings.max_lag, publish
        # `_earlier` is the seconds of signal before the current recording.
        self._rate, self._earlier = 1.0, 0.0
        # For each kind in `_LASTING`: the event still in force with its repeats, and the gates that
        # did not get it because it was stale.
        self._holding: dict[str, list[Event]] = {}
        self._missed: dict[str, set[Gate]] = {}
        self._to_repeat: dict[Engine, set[str]] = {}
        self._lock = threading.Lock()

    def blanking(self) -> frozenset[str]:
        """Return the kinds of trigger that begin a blank when they go out."""
        return frozenset(kind for gate in self.gates if self._blank for kind in gate.triggers())

    def ordered(self, kinds: Collection[str], alone: bool = True) -> bool:
        """Whether events of these kinds can affect other triggers, through a blank or a guard.

        If so, they must be judged in sample order with the other events. With ``alone=False``, a
        guard is ignored if its sink takes no other kind of trigger and has no ``while`` condition.
        """
        return any(one.kind in kinds for one in self._conditions) or any(
            self._blank
            or (gate.guarded and (alone or gate.condition or gate.triggers().difference(kinds)))
            for gate in self.gates
            if gate.triggers().intersection(kinds)
        )

    def begin(self, rate: float, outage: float = 0.0) -> None:
        """Start a recording at ``rate`` Hz, ``outage`` seconds after the previous one ended."""
        with self._lock:
            self._earlier += self.index / self._rate + outage
            self._rate, self.received = rate, None
            self.index = self.unjudged = self._armed_from = 0
            self._holding, self._missed, self._to_repeat = {}, {}, {}
            for condition in self._conditions:
                condition.begin()

    def follow_conditions(self, event: Event) -> None:
        """Update every sink's ``while`` condition from an event."""
        for condition in self._conditions:
            condition.follow(event)

    def tallies(self) -> list[dict[str, Any]]:
        """Return each trigger sink's counts, and what is left of its limits."""
        with self._lock:
            now = self._moment(self.index)
            return [gate.tally(now) for gate in self.gates if gate.triggers()]

    def samples_in(self, seconds: float) -> int:
        """Return how many whole samples of the current recording fit in ``seconds``."""
        return math.floor(seconds * self._rate + 1e-9)

    def is_stale(self, event: Event, acquired: float) -> bool:
        """Whether an event is more than ``max_lag`` seconds old, and so too late to act on.

        ``acquired`` is the ``perf_counter`` time at which its deciding sample was taken.
        """
        return time.perf_counter() - acquired > self._max_lag and event.kind not in _TIMELESS

    def catch_up(self, engine: Engine, acquired: float) -> None:
        """Once the lag is small again, have the engine repeat its lasting events that were stale.

        Call this before the engine is fed samples taken at ``perf_counter`` time ``acquired``.
        """
        if self._to_repeat and time.perf_counter() - acquired < self._max_lag / 2:
            with self._lock:
                for kind in self._to_repeat.pop(engine, ()):
                    engine.announce_again(kind)

    def decide(
        self, event: Event, acquired: float, engine: Engine | None
    ) -> list[tuple[Offer, Fate]]:
        """Return an offer and its fate for each sink that accepts the event.

        The caller passes on the offers whose fate is `SENT`, and only records the others.
        """
        with self._lock:
            waiting = self._follow(event, engine)
            self.follow_conditions(event)
            ends = self._obey(event) if isinstance(event, Command) else []
            return ends + [
                self._decide(Offer(gate, event, acquired, engine), waiting)
                for gate in self.gates
                if gate.accepts(event)
            ]

    def confirm(self, offer: Offer) -> tuple[Event, Fate]:
        """Judge an offer again just before sending. Return the event to send, and its fate."""
        gate, event = offer.gate, offer.event
        if not event.stale and self.is_stale(event, offer.acquired):
            event = with_fields(event, stale=True)
        if not gate.sink.trigger:
            return event, SENT
        with self._lock:
            if gate.ends(event.kind):  # Send an end even if it is stale, or the stimulus stays on.
                begun = gate.switched_on & OPENERS[event.kind]
                gate.switched_on -= begun
                return event, SENT if begun else NOT_BEGUN
            paused = offer.trial is not None and offer.pauses != self._pauses
            if offer.sham and not paused:
                return event, Fate("sham")
            if not event.stale and not paused:
                gate.switched_on.add(event.kind)
                return event, SENT
            if offer.trial is not None:
                gate.cancel_trial(offer.trial, "sham" if offer.sham else "sent")
                self._note_trials(gate, event)
            if paused:
                return event, PAUSED
            if any(one is offer.event for one in self._holding.get(event.kind, ())):
                self._miss(event.kind, offer.engine).add(gate)
            return event, STALE

    def record(self, offer: Offer, fate: Fate, clock: float = 0.0) -> None:
        """Publish a `Delivery` if the offer is a trigger. ``clock`` is Unix time, or 0 for now."""
        gate, event = offer.gate, offer.event
        if not gate.is_trigger(event.kind):
            return
        index, moment = deciding_sample(event)
        gate.outcomes[fate.outcome] += not gate.ends(event.kind)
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

    def _obey(self, command: Command) -> list[tuple[Offer, Fate]]:
        """Apply an arm or pause command. On a pause, return offers that end active stimuli."""
        if command.action == "arm" and self.paused:
            self.paused, self._armed_from = False, command.index
        if command.action != "pause":
            return []
        self.paused, self._pauses = True, self._pauses + 1
        return self.end_stimuli(command.index, command.time, command.recording)

    def end_stimuli(
        self, index: int, moment: float, recording: str | None
    ) -> list[tuple[Offer, Fate]]:
        """Return offers of an ending event, such as ``stable``, for each stimulus still on.

        The events are dated at sample ``index`` and at the time ``moment``, in seconds.
        """
        when = {"detected_index": index, "detected_time": moment, "recording": recording}
        ends = []
        for gate in self.gates:
            for kind in filter(gate.ends, gate.triggers()):
                if begun := self._take_begun(gate, kind):
                    known: dict[str, Any] = vars(begun[1]) | when | {"stale": False}
                    end = KINDS[kind](**{one.name: known[one.name] for one in fields(KINDS[kind])})
                    ends.append((Offer(gate, end, math.inf, None), Fate(begun[0])))
        return ends

    def _take_begun(self, gate: Gate, kind: str) -> tuple[str, Event] | None:
        """Pop the open trigger that ``kind`` ends. Return its (outcome, event), or None."""
        begun = [gate.begun.pop(opener) for opener in OPENERS[kind] if opener in gate.begun]
        return begun[0] if begun else None

    def _moment(self, index: int) -> Moment:
        """Return the time of sample ``index``, as a guard measures it.

        The wall clock counts only if the source sets its own pace. The previous trial may have been
        sent up to ``max_lag`` seconds late, so that much is added to the clock as an allowance.
        """
        clock = math.inf if self.received is None else time.monotonic() + self._max_lag
        return Moment(self._earlier + index / self._rate, clock)

    def _note_trials(self, gate: Gate, event: Event) -> None:
        if self.ledger is not None and gate.guarded:
            self.ledger.note(Entry(gate.name, gate.count, event.kind, time.time()))

    def _follow(self, event: Event, engine: Engine | None) -> set[Gate] | None:
        """Track which lasting events are in force.

        If this event repeats one that was stale, return the gates that missed the original: only
        they are to get the repeat. Otherwise return None.
        """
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
        self.unjudged = max(self.unjudged, index + 1)
        if gate.ends(event.kind):
            if not (begun := self._take_begun(gate, event.kind)):
                return offer, NOT_BEGUN
            outcome = begun[0]
        elif self.paused or index < self._armed_from:
            return offer, PAUSED
        elif waiting is not None and gate not in waiting:
            return offer, Fate("withheld", "repeat")
        elif event.stale:
            self._missed.get(event.kind, set()).add(gate)
            return offer, STALE
        elif reason := self._objection(offer, index):
            return offer, Fate("withheld", reason)
        else:
            now = Moment(self._earlier + index / self._rate, time.monotonic())
            outcome, offer = gate.begin_trial(now), offer._replace(trial=now, pauses=self._pauses)
            self._note_trials(gate, event)
            # Never overwrite a sent trial with a sham: the stimulus is on, and needs a real end.
            if gate.begun.get(event.kind, ("",))[0] != "sent":
                gate.begun[event.kind] = outcome, event
        if blanks:
            present, later = self._present(index, offer.acquired), self.samples_in(gate.delay)
            blanks.after_trigger(event.kind, index + later, present + later)
        if gate.delay:
            due = time.perf_counter() + gate.delay
            offer = offer._replace(acquired=offer.acquired + gate.delay, due=due)
            if outcome == "sham" and offer.trial is not None:
                return offer._replace(sham=True), SENT
        return offer, Fate(outcome)

    def _objection(self, offer: Offer, index: int) -> str:
        """Return why a trial at sample ``index`` must be withheld, or "" if it may go ahead."""
        gate, blanks = offer.gate, offer.engine and offer.engine.blanks
        if gate.condition and not gate.condition.holds:
            return "condition"
        if blanks and blanks.hides(offer.event, index):
            return "blank"
        return gate.limit(self._moment(index))

    def _present(self, index: int, acquired: float) -> int:
        """Estimate which sample the device is taking while the trigger for ``index`` is sent.

        The stimulus's artefact cannot begin before that sample, so the blank has to allow for it.
        """
        if self.received is None:
            return index
        age = min(max(0.0, time.perf_counter() - acquired), self._max_lag)
        return max(self.received, index + round(age * self._rate))
