"""What one sink takes as a trigger, and what its guard still allows."""

import random
import time
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

from streamlls._base.errors import InputError
from streamlls._detectors.registry import OPENERS, WORDINGS
from streamlls._pipeline.triggers.condition import Condition
from streamlls._signal.events import Delivery, Event, Status
from streamlls._signal.guard import Guard
from streamlls._signal.stream import Sink

_ALWAYS_TRIGGERS = frozenset({*WORDINGS, "state"})
_TRIGGERS_IF_NAMED = frozenset({"break", "segment", "marker"})
# Three triggers this close together are a chain, and so are four at nearly equal intervals.
_QUICK_SECONDS, _SLOW_SECONDS, _EQUAL = 2.0, 60.0, 1.1


_TRIALS = "sent", "sham", "failed"


class Moment(NamedTuple):
    """A time in seconds of signal, and by the `time.monotonic` clock."""

    signal: float
    clock: float

    def since(self, earlier: "Moment") -> float:
        """Return the time that has passed by both."""
        return min(self.signal - earlier.signal, self.clock - earlier.clock)


class Gate:
    """Stands before one sink, for the life of a pipeline.

    Attributes:
        begun: For each kind of trigger, the outcome that its end is to share, and the event.
        switched_on: The kinds of trigger that were handed to the sink, and not yet ended.
        count: The trials so far.
        outcomes: Those of its triggers, without their ends.
    """

    def __init__(self, sink: Sink, name: str) -> None:
        self.sink, self.name = sink, name
        guard = getattr(sink, "guard", None)
        self.guarded = isinstance(guard, Guard)
        if self.guarded and not sink.trigger:
            raise InputError(f"{sink} has limits or sham trials, which need trigger=true")
        self.begun: dict[str, tuple[str, Event]] = {}
        self.switched_on: set[str] = set()
        self._guard = guard if isinstance(guard, Guard) else Guard()
        self.delay = float(self._guard.delay)
        self.condition = None if self._guard.during is None else Condition(self._guard.during)
        self.outcomes = Counter[str]()
        self._order = _sham_order(self._guard)
        self._trials: deque[Moment] = deque(maxlen=int(self._guard.cap or 1))
        self._alarms: deque[float] = deque(maxlen=4)
        self.count = self._chained = 0
        self._owed = deque[str]()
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

    def limit(self, now: Moment) -> str:
        """Return the limit that a trial would break now, or "" if there is none."""
        guard, trials = self._guard, self._trials
        if guard.total is not None and self.count >= guard.total:
            return "total"
        if guard.refractory and trials and now.since(trials[-1]) < guard.refractory:
            return "refractory"
        if len(trials) == guard.cap and now.since(trials[0]) < guard.period:
            return "cap"
        return ""

    def begin_trial(self, now: Moment) -> str:
        """Count a trial, and return whether it is to be ``sent`` or a ``sham``."""
        self._trials.append(now)
        self.count, self._capped = self.count + 1, False
        if self._owed:
            return self._owed.popleft()
        return "sham" if next(self._order) else "sent"

    def cancel_trial(self, now: Moment, outcome: str) -> None:
        """Uncount a trial that was never sent. The next one takes its place in the sham order."""
        self.count -= 1
        self._owed.append(outcome)
        with suppress(ValueError):
            self._trials.remove(now)

    def trials_among(self, fates: Sequence[Delivery]) -> list[Delivery]:
        """Return those of its deliveries that count towards its limits."""
        return [one for one in fates if one.outcome in _TRIALS and not self.ends(one.trigger)]

    def restore(self, fates: Sequence[Delivery], latest: Mapping[str, Event]) -> None:
        """Take over the deliveries of earlier runs, which ended before signal time 0.

        Args:
            latest: Their last event of each kind that has an end.
        """
        for one in sorted(fates, key=lambda one: one.clock):
            if self.ends(one.trigger) and one.outcome == "sent":
                self.switched_on -= OPENERS[one.trigger]
            elif one.trigger in latest and one.outcome in ("sent", "failed"):
                self.switched_on.add(one.trigger)
        self.begun = {kind: ("sent", latest[kind]) for kind in self.switched_on}
        self.outcomes.update(one.outcome for one in fates if not self.ends(one.trigger))
        for clock in sorted(one.clock for one in self.trials_among(fates)):
            age = max(0.0, time.time() - clock)
            self.begin_trial(Moment(-age, time.monotonic() - age))

    def tally(self, now: Moment) -> dict[str, Any]:
        """Return the counts of its triggers, and what is left of each limit, or None."""
        guard, ages = self._guard, [now.since(trial) for trial in self._trials]
        resting = max(0.0, guard.refractory - min(ages, default=guard.refractory))
        return {
            "name": self.name,
            **{outcome: self.outcomes[outcome] for outcome in (*_TRIALS, "withheld")},
            "total": guard.total,
            "total_left": guard.total and max(0, guard.total - self.count),
            "cap": guard.cap,
            "cap_left": guard.cap and guard.cap - sum(age < guard.period for age in ages),
            "period": guard.period,
            "refractory_left": resting if guard.refractory else None,
            "while": guard.during,
            "holds": self.condition and self.condition.holds,
        }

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


def _sham_order(guard: Guard) -> Iterator[bool]:
    """Yield whether each trial is a sham."""
    draw = random.Random(int(guard.seed)).random
    while guard.sham_block is None:
        yield draw() < guard.sham
    shams = round(guard.sham * guard.sham_block)
    while True:  # Only `random` itself gives the same numbers in every version of Python.
        ranks = sorted(range(guard.sham_block), key=lambda _: draw())
        yield from (rank < shams for rank in ranks)
