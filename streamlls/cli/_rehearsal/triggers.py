"""Sends test triggers to a sink, and watches for them to come back as markers."""

import math
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import MISSING, fields
from fnmatch import fnmatchcase
from typing import Any

from streamlls._base.words import counted, printable
from streamlls._detectors.registry import FIRING, OPENERS
from streamlls._signal.events import KINDS, Event, Marker, State
from streamlls._signal.stream import Sink, TransportSink
from streamlls.cli._advice.listening import Listener
from streamlls.cli._rehearsal.finding import Finding

# The recording that test triggers carry, by which a receiver can tell them from real ones.
NAME = "rehearsal"
_APART_SECONDS, _JOIN_SECONDS = 1.0, 3.0
_TRIGGERS = (*FIRING, "state")


class Trial:
    """Tests one sink. The ``listener`` is read throughout, so that markers are timed as they come.

    Args:
        echo: A glob for the labels of the markers that triggers must come back as.
        ordinary: The labels that came while no trigger was sent.
    """

    def __init__(
        self, sink: Sink, listener: Listener, count: int, echo: str | None, ordinary: set[str]
    ) -> None:
        self._sink, self._listener, self._echo = sink, listener, echo
        guard = sink.guard
        limits = [count] if guard is None else [count, guard.cap or count, guard.total or count]
        self._count = min(limits)
        self._apart = max(_APART_SECONDS, guard.refractory if guard else 0.0)
        self._ordinary = ordinary

    def findings(self) -> Iterator[Finding]:
        """Send the triggers, and say what became of them."""
        sink, topic = self._sink, "sink"
        said = sink.announce(frozenset(KINDS)) if isinstance(sink, TransportSink) else None
        event = _trigger(sink)
        if isinstance(sink, TransportSink):
            deadline = time.monotonic() + _JOIN_SECONDS
            while sink.has_receiver(event.kind) is False and time.monotonic() < deadline:
                self._listener.listen()
            yield from (Finding(topic, f"{sink}: {fault}", True) for fault in sink.faults())
            if sink.has_receiver(event.kind) is False:
                why = f" ({said.message})" if said else ""
                yield Finding(topic, f"{sink}: nobody is listening, so nothing was sent{why}", True)
                return
        if said is not None and said.state == "sink":
            yield Finding(topic, said.message)
        answers = []
        try:
            for _ in range(self._count):
                answers.append(self._send(event))
        except OSError as error:
            yield Finding(topic, f"{sink}: trigger {len(answers) + 1} failed: {error}", True)
            return
        yield Finding(topic, f"{sink}: sent {counted(len(answers), 'test trigger')} ({event.kind})")
        if answers:
            yield self._round_trip(answers)

    def _send(self, event: Event) -> dict[str, float]:
        """Return the seconds after which each label first came."""
        ends = [_event(kind) for kind, openers in OPENERS.items() if event.kind in openers]
        came: dict[str, float] = {}
        with ThreadPoolExecutor(1) as pool:  # A pulse keeps its sender busy.
            began = time.perf_counter()
            sending = pool.submit(self._sink.send, event)
            while time.perf_counter() < began + self._apart:
                for item in self._listener.listen(0.002):
                    if isinstance(item, Marker):
                        came.setdefault(item.label, time.perf_counter() - began)
            try:
                sending.result()
            finally:
                for end in filter(self._sink.accepts, ends):  # Nothing may leave a stimulus on.
                    self._sink.send(end)
        return came

    def _round_trip(self, answers: list[dict[str, float]]) -> Finding:
        def is_echo(label: str) -> bool:
            if self._echo is not None:
                return label == self._echo or fnmatchcase(label, self._echo)
            return label not in self._ordinary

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
            f"{1000 * max(delays):.1f}); let --blank cover that and the stimulus"
        )
        return Finding("round trip", text, len(delays) < len(answers))


def _trigger(sink: Sink) -> Event:
    """Return an event that the sink takes, an alarm if it can be one."""
    kinds = sorted(sink.kinds or _TRIGGERS)
    kind = next((kind for kind in _TRIGGERS if kind in kinds), kinds[0])
    if not kind.startswith("state:"):
        return _event(kind)
    name = kind.removeprefix("state:")
    return _event(State.kind, **{"state": int(name)} if name.isdecimal() else {"name": name})


def _event(kind: str, **given: Any) -> Event:
    """Return an event of a kind, with nothing in its fields."""
    blanks = {"int": 0, "float": math.nan, "str": NAME, "tuple": ()}
    values: dict[str, Any] = {"recording": NAME}
    for field in fields(KINDS[kind]):
        if field.default is MISSING:
            declared = getattr(field.type, "__name__", str(field.type)).partition("[")[0]
            values[field.name] = blanks.get(declared)
    return KINDS[kind](**values | given)
