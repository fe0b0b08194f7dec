"""Sums up a live run: whether it can fire, why not, and which warnings still hold."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

from streamlls._base.words import counted
from streamlls._pipeline.triggers.gate import Gate
from streamlls._signal.events import Delivery, Event, Status

# Maps the state of a status to the states of the warnings that it clears.
_ENDS = {
    "caught up": ("lagging",),
    "resumed": ("stalled", "disconnected"),
    "connected": ("stalled", "disconnected"),
    "log resumed": ("log failed",),
    "states resumed": ("no state", "states alike"),
    "markers": ("no markers",),
}
_OF_A_SINK = "sink failed", "sink warning"
# A sink warning that contains one of these phrases says that no receiver is there. It is cleared
# once the sink works.
_ABSENT = "NO SUBSCRIBER", "NOBODY", "NOTHING ANSWERS", "NOT OPEN"
# No status clears these warnings. Most of `_LASTING` are kept until the recording ends, and those
# of `_PASSING` expire after `_PASSING_SECONDS`.
_LASTING = (
    *("rate mismatch", "scale mismatch", "clock", "other sender", "no baseline", "over budget"),
    *("railed channels", "jumping channels", "chain", "not blanking", "log restored"),
    "no control",
)
_PASSING, _PASSING_SECONDS = ("withheld", "rejected", "tests skipped", "restarted"), 60.0
_KEPT = {*_OF_A_SINK, *_LASTING, *_PASSING}.union(*_ENDS.values())


class Warnings:
    """The warnings that still apply: the latest status of each state, and of each sink."""

    def __init__(self, gates: Sequence[Gate]) -> None:
        # The longest first, since one sink's name may be the start of another's.
        self._sinks = sorted((str(gate.sink) for gate in gates), key=len, reverse=True)
        self._held: dict[tuple[str, str], tuple[str, float]] = {}

    def follow(self, event: Event) -> None:
        """Add or clear warnings according to an event. Most kinds of event change nothing."""
        if isinstance(event, Delivery) and event.outcome == "sent":
            self.end_of(self._sink_in(event.sink))
        elif isinstance(event, Status) and event.state == "sink resumed":
            self.end_of(self._sink_in(event.message))
        elif isinstance(event, Status):
            for state in _ENDS.get(event.state, ()):
                self._held.pop((state, ""), None)
            if event.state == "sink warning" and not any(one in event.message for one in _ABSENT):
                self._held[event.state, event.message] = event.message, math.inf
            elif event.state in _KEPT:
                sink = self._sink_in(event.message) if event.state in _OF_A_SINK else ""
                until = _PASSING_SECONDS if event.state in _PASSING else math.inf
                self._held[event.state, sink] = event.message, time.monotonic() + until

    def end_of(self, sink: str) -> None:
        """Clear the warnings that a sink has failed or has no receiver."""
        for state in _OF_A_SINK:
            self._held.pop((state, sink), None)

    def end_recording(self) -> None:
        """Clear the warnings that applied only to the recording that has ended."""
        for state in (*_LASTING, *_ENDS["states resumed"]):
            if state not in ("log restored", "no control"):
                self._held.pop((state, ""), None)

    def standing(self) -> list[dict[str, str]]:
        """Return the ``state`` and ``message`` of each warning that still applies."""
        now = time.monotonic()
        return [
            {"state": state, "message": message}
            for (state, _), (message, until) in list(self._held.items())
            if now < until
        ]

    def _sink_in(self, text: str) -> str:
        return next((name for name in self._sinks if name in text), "")


def verdict(
    silent: str, blind: str, paused: bool, learning: float, sinks: Sequence[Mapping[str, Any]]
) -> tuple[str, str]:
    """Return the state that best describes a run, such as ``armed``, and the reason for it.

    ``silent`` says why no samples are coming, and ``blind`` why nothing can be detected; each is ""
    if there is no such problem. ``learning`` is the seconds of calibration left, and ``sinks``
    holds the tally of each trigger sink.
    """
    also = "; it is also paused" * paused
    if silent:
        return "no samples", silent + also
    if blind:
        return "blind", blind + also
    left = f"{math.ceil(learning):,} s of calibration are left"
    if paused:
        reason = "events are detected and logged, but no trigger is sent"
        return "paused", reason + f"; {left}" * (learning > 0)
    if learning:
        return "calibrating", left
    if not sinks:
        return "armed", "detecting, but there is no trigger sink, so nothing is sent"
    if all(sink["total_left"] == 0 for sink in sinks):
        return "armed", "but every sink has reached its total of triggers, so NOTHING MORE is sent"
    return "armed", f"triggers go to {counted(len(sinks), 'sink')}"
