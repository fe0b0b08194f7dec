"""Per-sink bookkeeping: which events are triggers for a sink, and what its guard still allows."""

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
# A chain is a run of triggers in which each stimulus's artefact fires the next. It is suspected
# after three triggers under `_QUICK_SECONDS` apart, or after four under `_SLOW_SECONDS` apart whose
# longest interval is less than `_EQUAL` times the shortest.
_QUICK_SECONDS, _SLOW_SECONDS, _EQUAL = 2.0, 60.0, 1.1


_TRIALS = "sent", "sham", "failed"


class Moment(NamedTuple):
    """A time measured in two ways: in seconds of signal, and by `time.monotonic`."""

    signal: float
    clock: float

    def since(self, earlier: "Moment") -> float:
        """Return the seconds since ``earlier``, by whichever of the two measures shows fewer."""
        return min(self.signal - earlier.signal, self.clock - earlier.clock)


class Gate:
    """Applies one sink's guard and counts its triggers, for the life of a pipeline.

    A trial is a trigger that the guard has let through, whether it is then sent or is a sham.

    Attributes:
        begun: For each kind of trigger, the (outcome, event) of the trial that has not been ended
            yet. The ending event gets the same outcome, so that a sham's end is a sham too.
        switched_on: The kinds of trigger that were handed to the sink, and not yet ended.
        count: The number of trials so far.
        outcomes: How many triggers have had each outcome. Ending events are not counted.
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
        """Return the kinds of trigger that the sink takes.

        The result is not cached, because a sink's kinds may be settled only when a run starts.
        """
        kinds = _ALWAYS_TRIGGERS if self.sink.kinds is None else self.sink.kinds
        return set(filter(self.is_trigger, (kind.partition(":")[0] for kind in kinds)))

    def ends(self, kind: str) -> bool:
        """Whether ``kind`` ends an alarm that this sink takes, as ``stable`` ends ``unstable``."""
        return kind in OPENERS and not OPENERS[kind].isdisjoint(self.triggers())

    def accepts(self, event: Event) -> bool:
        """Whether the sink takes this event.

        A guarded sink that names no kinds gets only triggers, since other events would bypass its
        limits.
        """
        hidden = self.guarded and self.sink.kinds is None and not self.is_trigger(event.kind)
        return not hidden and self.sink.accepts(event)

    def limit(self, now: Moment) -> str:
        """Return the name of the limit that a trial at ``now`` would exceed, or "" if none."""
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
        """Undo `begin_trial` for a trial that was withheld after all.

        The next trial inherits its outcome, which keeps the sequence of shams unchanged.
        """
        self.count -= 1
        self._owed.append(outcome)
        with suppress(ValueError):
            self._trials.remove(now)

    def trials_among(self, fates: Sequence[Delivery]) -> list[Delivery]:
        """Return those of this sink's deliveries that count as trials towards its limits."""
        return [one for one in fates if one.outcome in _TRIALS and not self.ends(one.trigger)]

    def restore(self, fates: Sequence[Delivery], latest: Mapping[str, Event]) -> None:
        """Restore the counts and active stimuli from the deliveries of the runs being resumed.

        Their trials are placed before signal time 0, by their age on the wall clock.

        Args:
            latest: For each kind of trigger that has an ending event, its last event in those runs.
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
        """Return the sink's trigger counts, and what is left of each limit (None if unset)."""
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
        """Return a ``capped`` status if ``reason`` is the cap or total; once between trials."""
        if reason not in ("cap", "total") or self._capped:
            return None
        self._capped, guard = True, self._guard
        limit = f"{guard.cap} triggers in {guard.period:g} s, and gets none for now"
        if reason == "total":
            limit = f"{guard.total} triggers in all, and GETS NO MORE"
        return Status(state="capped", message=f"{self.name} has had {limit}")

    def chained(self, kind: str, now: float) -> Status | None:
        """Note a trial at signal time ``now``, and return a warning if the sink fires in a chain.

        A sink with a cap or a total is not checked, since those limits stop a chain.
        """
        if self._guard.cap or self._guard.total or kind not in _ALWAYS_TRIGGERS or kind in OPENERS:
            return None
        # Two alarms on the same moment count as one stimulus.
        if self._alarms and now - self._alarms[-1] < 0.01:
            return None
        self._alarms.append(now)
        gaps = [b - a for a, b in pairwise(self._alarms)]
        quick = len(gaps) > 1 and max(gaps[-2:]) < _QUICK_SECONDS
        even = len(gaps) > 2 and max(gaps) < min(_SLOW_SECONDS, _EQUAL * min(gaps))
        self._chained = self._chained + 1 if quick or even else 0
        if self._chained.bit_count() != 1:  # Warn only the 1st, 2nd, 4th, 8th... time in a row.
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
    # Sort by `random()` instead of using `shuffle`: only `random()` is guaranteed to give the same
    # sequence from a seed in every version of Python.
    while True:
        ranks = sorted(range(guard.sham_block), key=lambda _: draw())
        yield from (rank < shams for rank in ranks)
