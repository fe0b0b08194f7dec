"""Decides which triggers a sink is sent, and accounts for each."""

import random
import time
from collections import deque
from collections.abc import Callable
from itertools import pairwise

from streamlls._base.errors import InputError
from streamlls._detectors.registry import OPENERS, WORDINGS
from streamlls._signal.events import Delivery, Event, Status
from streamlls._signal.guard import Guard
from streamlls._signal.stream import Sink

_ALWAYS_TRIGGERS = frozenset({*WORDINGS, "state"})
_TRIGGERS_IF_NAMED = frozenset({"break", "segment", "marker"})
# Three triggers this close together are a chain, and so are four at nearly equal intervals.
_QUICK_SECONDS, _SLOW_SECONDS, _EQUAL = 2.0, 60.0, 1.1


def deciding_sample(event: Event) -> tuple[int | None, float]:
    """Return the index and time of the sample at which a trigger became known."""
    fields = vars(event)
    if "stop" in fields:
        return fields["stop"] - 1, fields["stop_time"]
    name = "detected_" * ("detected_index" in fields)
    return fields[f"{name}index"], fields[f"{name}time"]


class Gate:
    """Stands before one sink, for the life of a pipeline. Times are seconds of signal."""

    def __init__(self, sink: Sink, name: str, publish: Callable[[Event], None]) -> None:
        self.sink, self._name, self._publish = sink, name, publish
        guard = getattr(sink, "guard", None)
        self._guarded = isinstance(guard, Guard)
        if self._guarded and not sink.trigger:
            raise InputError(f"{sink} has limits or sham trials, which need trigger=true")
        self._guard = guard if isinstance(guard, Guard) else Guard()
        self._random = random.Random(int(self._guard.seed))
        self._trials: deque[float] = deque(maxlen=int(self._guard.cap or 1))
        self._alarms: deque[float] = deque(maxlen=4)
        self._count = self._chained = 0
        self._capped = False
        self._last: dict[str, tuple[str, str]] = {}

    def is_trigger(self, event: Event) -> bool:
        """Whether the receiver is taken to act on this event, which its sink accepts."""
        named = self.sink.kinds is not None and event.kind in _TRIGGERS_IF_NAMED
        return self.sink.trigger and (event.kind in _ALWAYS_TRIGGERS or named)

    def accepts(self, event: Event) -> bool:
        """A guarded sink that names no kinds gets only triggers: nothing may pass its limits."""
        hidden = self._guarded and self.sink.kinds is None and not self.is_trigger(event)
        return not hidden and self.sink.accepts(event)

    def ends(self, event: Event) -> bool:
        """Whether it follows its beginning, however late: nothing may leave a stimulus on."""
        openers = OPENERS.get(event.kind, set())
        return self._guarded and not openers.isdisjoint(self.sink.kinds or WORDINGS)

    def check_for_files(self) -> None:
        """Refuse limits that a file cannot keep, since its markers come before all else."""
        kinds = self.sink.kinds or ()
        if self._guarded and "marker" in kinds and len(kinds) > 1:
            raise InputError(
                f"on files, {self._name} can be guarded for markers or others, not both"
            )

    def decide(self, event: Event, now: float, blanked: bool) -> tuple[str, str]:
        """Return a trigger's outcome, if sending it works, and the reason."""
        if self.ends(event):
            begun = [self._last.pop(kind) for kind in OPENERS[event.kind] if kind in self._last]
            return begun[0] if begun else ("withheld", "not begun")
        if reason := "blank" if blanked else self._limit(now):
            return "withheld", reason
        self._trials.append(now)
        self._count, self._capped = self._count + 1, False
        outcome = "sham" if self._random.random() < self._guard.sham else "sent", ""
        if self._last.get(event.kind) != ("sent", ""):
            self._last[event.kind] = outcome
        return outcome

    def record(self, event: Event, outcome: str, reason: str = "", clock: float = 0.0) -> None:
        """Publish what became of an event, if it is a trigger, now or at Unix time ``clock``."""
        if not self.is_trigger(event):
            return
        index, moment = deciding_sample(event)
        self._publish(
            Delivery(
                sink=self._name,
                trigger=event.kind,
                detected_index=-1 if index is None else index,
                detected_time=moment,
                outcome=outcome,
                reason=reason,
                clock=clock or time.time(),
                recording=event.recording,
            )
        )
        if reason in ("cap", "total") and not self._capped:
            self._capped, guard = True, self._guard
            limit = f"{guard.cap} triggers in {guard.period:g} s, and gets none for now"
            if reason == "total":
                limit = f"{guard.total} triggers in all, and GETS NO MORE"
            self._publish(Status(state="capped", message=f"{self._name} has had {limit}"))

    def watch(self, event: Event, now: float) -> None:
        """Warn when triggers that no cap stops follow each other as an artefact would make them."""
        capped = self._guard.cap or self._guard.total
        if capped or event.kind not in _ALWAYS_TRIGGERS or event.kind in OPENERS:
            return
        if self._alarms and now - self._alarms[-1] < 0.01:  # Two alarms at once are one stimulus.
            return
        self._alarms.append(now)
        gaps = [b - a for a, b in pairwise(self._alarms)]
        quick = len(gaps) > 1 and max(gaps[-2:]) < _QUICK_SECONDS
        even = len(gaps) > 2 and max(gaps) < min(_SLOW_SECONDS, _EQUAL * min(gaps))
        self._chained = self._chained + 1 if quick or even else 0
        if self._chained.bit_count() == 1:  # Ever more seldom.
            message = (
                f"{self._name} is firing in a CHAIN, {gaps[-1]:.2g} s apart, and has no cap. If "
                "each stimulus's artefact fires the next, stop now. Then give --blank S, long "
                "enough to cover the artefact, and limit the sink with cap=N or total=N"
            )
            self._publish(Status(state="chain", message=message))

    def _limit(self, now: float) -> str:
        guard, trials = self._guard, self._trials
        if guard.total is not None and self._count >= guard.total:
            return "total"
        if guard.refractory and trials and now - trials[-1] < guard.refractory:
            return "refractory"
        if len(trials) == guard.cap and now - trials[0] < guard.period:
            return "cap"
        return ""
