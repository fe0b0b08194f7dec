"""What one sink takes as a trigger, and what its guard still allows."""

import random
from collections import deque
from contextlib import suppress
from itertools import pairwise

from streamlls._base.errors import InputError
from streamlls._detectors.registry import OPENERS, WORDINGS
from streamlls._signal.events import Event, Status
from streamlls._signal.guard import Guard
from streamlls._signal.stream import Sink

_ALWAYS_TRIGGERS = frozenset({*WORDINGS, "state"})
_TRIGGERS_IF_NAMED = frozenset({"break", "segment", "marker"})
# Three triggers this close together are a chain, and so are four at nearly equal intervals.
_QUICK_SECONDS, _SLOW_SECONDS, _EQUAL = 2.0, 60.0, 1.1


class Gate:
    """Stands before one sink, for the life of a pipeline. Times are seconds of signal.

    Attributes:
        begun: For each kind of trigger, the outcome that its end is to share.
        switched_on: The kinds of trigger that were handed to the sink, and not yet ended.
    """

    def __init__(self, sink: Sink, name: str) -> None:
        self.sink, self.name = sink, name
        guard = getattr(sink, "guard", None)
        self.guarded = isinstance(guard, Guard)
        if self.guarded and not sink.trigger:
            raise InputError(f"{sink} has limits or sham trials, which need trigger=true")
        self.begun: dict[str, str] = {}
        self.switched_on: set[str] = set()
        self._guard = guard if isinstance(guard, Guard) else Guard()
        self._random = random.Random(int(self._guard.seed))
        self._trials: deque[float] = deque(maxlen=int(self._guard.cap or 1))
        self._alarms: deque[float] = deque(maxlen=4)
        self._count = self._owed = self._chained = 0
        self._capped = False

    def is_trigger(self, kind: str) -> bool:
        """Whether the receiver is taken to act on events of a kind that its sink accepts."""
        named = self.sink.kinds is not None and kind in _TRIGGERS_IF_NAMED
        return self.sink.trigger and (kind in _ALWAYS_TRIGGERS or named)

    def triggers(self) -> set[str]:
        """Return the kinds of trigger that the sink asks for. A run's start may settle them."""
        kinds = _ALWAYS_TRIGGERS if self.sink.kinds is None else self.sink.kinds
        return set(filter(self.is_trigger, (kind.partition(":")[0] for kind in kinds)))

    def ends(self, kind: str) -> bool:
        """Whether this kind ends an alarm that the sink gets too, as ``stable`` does."""
        return kind in OPENERS and not OPENERS[kind].isdisjoint(self.triggers())

    def accepts(self, event: Event) -> bool:
        """A guarded sink that names no kinds gets only triggers: nothing may pass its limits."""
        hidden = self.guarded and self.sink.kinds is None and not self.is_trigger(event.kind)
        return not hidden and self.sink.accepts(event)

    def limit(self, now: float) -> str:
        """Return the limit that a trial would break now, or "" if there is none."""
        guard, trials = self._guard, self._trials
        if guard.total is not None and self._count >= guard.total:
            return "total"
        if guard.refractory and trials and now - trials[-1] < guard.refractory:
            return "refractory"
        if len(trials) == guard.cap and now - trials[0] < guard.period:
            return "cap"
        return ""

    def begin_trial(self, now: float) -> str:
        """Count a trial, and return whether it is to be ``sent`` or a ``sham``."""
        self._trials.append(now)
        self._count, self._capped = self._count + 1, False
        if self._owed:
            self._owed -= 1
            return "sent"
        return "sham" if self._random.random() < self._guard.sham else "sent"

    def cancel_trial(self, now: float) -> None:
        """Uncount a trial that was never sent. The next one takes its place in the sham order."""
        self._count, self._owed = self._count - 1, self._owed + 1
        with suppress(ValueError):
            self._trials.remove(now)

    def capped(self, reason: str) -> Status | None:
        """Return what to say of a trigger that was withheld, the first time in a row."""
        if reason not in ("cap", "total") or self._capped:
            return None
        self._capped, guard = True, self._guard
        limit = f"{guard.cap} triggers in {guard.period:g} s, and gets none for now"
        if reason == "total":
            limit = f"{guard.total} triggers in all, and GETS NO MORE"
        return Status(state="capped", message=f"{self.name} has had {limit}")

    def chained(self, kind: str, now: float) -> Status | None:
        """Warn when triggers that no cap stops follow each other as an artefact would make them."""
        if self._guard.cap or self._guard.total or kind not in _ALWAYS_TRIGGERS or kind in OPENERS:
            return None
        if self._alarms and now - self._alarms[-1] < 0.01:  # Two alarms at once are one stimulus.
            return None
        self._alarms.append(now)
        gaps = [b - a for a, b in pairwise(self._alarms)]
        quick = len(gaps) > 1 and max(gaps[-2:]) < _QUICK_SECONDS
        even = len(gaps) > 2 and max(gaps) < min(_SLOW_SECONDS, _EQUAL * min(gaps))
        self._chained = self._chained + 1 if quick or even else 0
        if self._chained.bit_count() != 1:  # It is said ever more seldom.
            return None
        message = (
            f"{self.name} is firing in a CHAIN, {gaps[-1]:.2g} s apart, and has no cap. If "
            "each stimulus's artefact fires the next, stop now. Then give --blank S, long "
            "enough to cover the artefact, and limit the sink with cap=N or total=N"
        )
        return Status(state="chain", message=message)
