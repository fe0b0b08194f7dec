"""Sends test triggers to a sink, and watches for them to come back as markers."""

import math
import statistics
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import MISSING, fields
from fnmatch import fnmatchcase
from typing import Any

from streamlls._advice.listening import Listener
from streamlls._base.words import counted, printable
from streamlls._detectors.registry import FIRING, OPENERS
from streamlls._rehearsal.finding import Finding
from streamlls._signal.events import KINDS, Event, Marker, State, Status
from streamlls._signal.guard import Guard
from streamlls._signal.stream import Sink, TransportSink

# Test triggers have this as their `recording`, so a receiver can distinguish them from real ones.
NAME = "rehearsal"
_ON_SECONDS, _JOIN_SECONDS = 1.0, 3.0
_TRIGGERS = (*FIRING, "state")


class Trial:
    """Tests sinks. The ``listener`` is read throughout, so that markers are timed as they come.

    Args:
        echo: A glob for the labels of the markers that triggers must come back as.
        stopped: Returns true once no further trigger may be sent.

    Attributes:
        statuses: The source's statuses during the tests.
        timed: Whether a round trip was checked for any sink.
    """

    def __init__(
        self, listener: Listener, count: int, echo: str | None, stopped: Callable[[], bool]
    ) -> None:
        self.statuses: list[Status] = []
        self.timed = False
        self._listener, self._count, self._echo, self._stopped = listener, count, echo, stopped
        self._ordinary = {item.label for item in listener.items if isinstance(item, Marker)}

    def findings(self, sink: Sink) -> Iterator[Finding]:
        """Send the test triggers to one sink, and yield what became of them."""
        said = sink.announce(frozenset(KINDS)) if isinstance(sink, TransportSink) else None
        topic, kinds = "sink", _kinds(sink)  # Read after `announce`, which may set them.
        if isinstance(sink, TransportSink):
            yield from (Finding(topic, f"{sink}: {fault}", True) for fault in sink.faults())
            if not (kinds := self._heard(sink, kinds)):
                why = f" ({said.message})" if said else ""
                yield Finding(topic, f"{sink}: nobody is listening, so nothing was sent{why}", True)
                return
        if said is not None and said.state == "sink":
            yield Finding(topic, said.message)
        guard, event, answers = sink.guard or Guard(), _trigger(kinds[0]), []
        try:
            for number in range(min(self._count, guard.cap or 1000, guard.total or 1000)):
                self._listen(max(0.0, guard.refractory - _ON_SECONDS) if number else 0.0)
                if not self._stopped():
                    answers.append(self._send(sink, event))
        except OSError as error:
            yield Finding(topic, f"{sink}: trigger {len(answers) + 1} failed: {error}", True)
            return
        yield Finding(topic, f"{sink}: sent {counted(len(answers), 'test trigger')} ({event.kind})")
        if answers and sink.trigger:
            self.timed = True
            yield self._round_trip(answers)

    def _heard(self, sink: TransportSink, kinds: list[str]) -> list[str]:
        """Wait a few seconds for a receiver, and return the kinds of event that have one."""
        deadline = time.monotonic() + _JOIN_SECONDS
        while True:
            heard = [k for k in kinds if sink.has_receiver(k.partition(":")[0]) is not False]
            if heard or time.monotonic() > deadline:
                return heard
            self._listen(0.05)

    def _send(self, sink: Sink, event: Event) -> dict[str, float]:
        """Send one trigger, and return the seconds until each marker that followed it."""
        ends = [_event(kind) for kind, openers in OPENERS.items() if event.kind in openers]
        try:
            with ThreadPoolExecutor(1) as pool:  # Sending a pulse blocks for its whole width.
                began, sending = time.perf_counter(), pool.submit(sink.send, event)
                came = self._listen(_ON_SECONDS)
                sending.result()
        finally:
            for end in filter(sink.accepts, ends):  # Never leave a stimulus on.
                sink.send(end)
        return {label: moment - began for label, moment in came.items()}

    def _listen(self, seconds: float) -> dict[str, float]:
        """Read the source for this long, and return the time at which each marker first came."""
        came, deadline = dict[str, float](), time.perf_counter() + seconds
        while time.perf_counter() < deadline and not self._stopped():
            self._listener.forget()
            for item in self._listener.listen(0.002):
                if isinstance(item, Marker):
                    came.setdefault(item.label, time.perf_counter())
                elif isinstance(item, Status):
                    self.statuses.append(item)
        return came

    def _round_trip(self, answers: list[dict[str, float]]) -> Finding:
        def is_echo(label: str) -> bool:
            if self._echo is not None:
                return label == self._echo or fnmatchcase(label, self._echo)
            return label not in self._ordinary

        if anyway := sorted(filter(is_echo, self._ordinary)):
            text = f"{printable(anyway[0], 40)!r} came before any trigger, so it cannot be an echo"
            return Finding("round trip", text, True)
        labels = {label for came in answers for label in came if is_echo(label)}
        if self._echo is None:  # A task's own markers may come by chance.
            labels = {
                label
                for label in labels
                if sum(label in came for came in answers) > len(answers) / 2
            }
        delays = [
            min(came[label] for label in labels & came.keys())
            for came in answers
            if labels & came.keys()
        ]
        if not delays:
            wanted = "" if self._echo is None else f" like {self._echo}"
            return Finding("round trip", f"none came back as a marker{wanted}", bool(wanted))
        text = (
            f"{len(delays)} of {len(answers)} came back as {printable(min(labels), 40)!r} after "
            f"{1000 * statistics.median(delays):.1f} ms ({1000 * min(delays):.1f} to "
            f"{1000 * max(delays):.1f}); make --blank longer than that plus the stimulus"
        )
        return Finding("round trip", text, len(delays) < len(answers))


def _kinds(sink: Sink) -> list[str]:
    """Return the alarms and states that a sink takes, or its other kinds if it takes none."""
    own = sorted(sink.kinds or _TRIGGERS)
    return [kind for first in _TRIGGERS for kind in own if kind.partition(":")[0] == first] or own


def _trigger(kind: str) -> Event:
    if not kind.startswith("state:"):
        return _event(kind)
    name = kind.removeprefix("state:")
    return _event(State.kind, **{"state": int(name)} if name.isdecimal() else {"name": name})


def _event(kind: str, **given: Any) -> Event:
    """Return an event of this kind, with placeholders in the fields that are not given."""
    blanks = {"int": 0, "float": math.nan, "str": NAME, "tuple": ()}
    values: dict[str, Any] = {"recording": NAME}
    for field in fields(KINDS[kind]):
        if field.default is MISSING:
            declared = getattr(field.type, "__name__", str(field.type)).partition("[")[0]
            values[field.name] = blanks.get(declared)
    return KINDS[kind](**values | given)
