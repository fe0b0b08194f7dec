"""The events that the time line marks, and that one can step through."""

from typing import NamedTuple

from streamlls._base.words import printable
from streamlls._detectors.registry import ROUTINE, WORDINGS
from streamlls._signal.events import Blank, Command, Delivery, Filled, Gap, Marker, State, Status
from streamlls.offline._logs.entry import Entry
from streamlls.offline.plot._style import ALARM, FAINT, INK

_LOOKS = {
    "marker": ("diamond", "#6639ba"),
    "state": ("square", "#1b7c83"),
    "status": ("triangle", "#9a6700"),
    "command": ("square_pin", INK),
    "sent": ("inverted_triangle", "#1a7f37"),
    "sham": ("circle", INK),
    "withheld": ("x", "#9a6700"),
    "failed": ("x", ALARM),
    "gap": ("dash", "#57606a"),
    "blank": ("dash", "#d4a72c"),
    "filled": ("dash", "#54aeff"),
}
_LONGEST = 110


class Mark(NamedTuple):
    """An event at the sample that decided it. It began at ``onset``, or lasts until ``stop``."""

    index: int  # type: ignore[assignment]
    onset: int
    stop: int
    kind: str
    text: str
    marker: str
    color: str


def marks_of(entry: Entry) -> list[Mark]:
    """Return the marks for a recording's events and deliveries, in no particular order."""
    found = []
    for event in (*entry.record.events, *entry.record.deliveries):
        kind, stop = event.kind, 0
        if kind in WORDINGS:
            text = WORDINGS[kind].brief(event)
        elif isinstance(event, Marker):
            text = event.label
        elif isinstance(event, State):
            text = event.called
        elif isinstance(event, Status) and event.state not in ROUTINE:
            text = f"{event.state}: {event.message}"
        elif isinstance(event, Command):
            text = event.text or event.action
        elif isinstance(event, Delivery):
            kind, text = event.outcome, f"{event.trigger} for {event.sink} {event.reason}".strip()
        elif isinstance(event, Gap | Blank | Filled):
            text, stop = getattr(event, "cause", ""), event.stop
            if text == "lag" and entry.rechecked:  # The re-check analysed those samples.
                continue
        else:
            continue
        look = ("circle", WORDINGS[kind].mark[1]) if kind in WORDINGS else _LOOKS.get(kind)
        places = (int(entry.decided_at(event)), int(entry.index_of(event)), stop)
        found.append(Mark(*places, kind, printable(text, _LONGEST), *(look or ("dot", FAINT))))
    return found
