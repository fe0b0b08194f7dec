"""Logged events as a BIDS ``events.tsv``."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from streamlls._signal.events import Blank, Event, Filled, Gap, Marker, Segment
from streamlls.offline._escaping import cell
from streamlls.offline._logs.entry import Entry

_VALUES = ("label", "outcome", "reason", "cause", "state", "channels")
_DETAILS = ("p_value", "score", "growth_rate", "frequency", "state", "message")
_COLUMNS = (
    *("onset", "duration", "trial_type", "sample", "value", "detected_onset", "detected_sample"),
    *_DETAILS,
    "stale",
)
_OF_DELIVERIES = ("sink", "trigger", "reason")


def write_events(entries: Sequence[Entry], path: Path) -> list[str]:
    """Write each recording's events in order of onset; return what a user should know."""
    several = len(entries) > 1
    more = _OF_DELIVERIES if any(entry.record.deliveries for entry in entries) else ()
    with open(path, "w", encoding="utf-8", newline="\n") as file:
        print(*_COLUMNS, *["recording"] * several, *more, sep="\t", file=file)
        for entry in entries:
            title, blank = [entry.title] * several, [None] * len(more)
            rows: list[list[Any]] = [
                [*_row(entry, event), *title, *blank] for event in entry.record.events
            ]
            rows += [
                [*_row(entry, one), *title, *(getattr(one, name) for name in more)]
                for one in entry.record.deliveries
            ]
            for row in sorted(rows, key=lambda row: row[0]):
                print(*map(_text, row), sep="\t", file=file)
    if not several:
        return []
    return [
        f"The events of {len(entries):,} recordings are in one file, with a column that names "
        "each. BIDS wants a file for each recording: choose one with --recordings."
    ]


def _row(entry: Entry, event: Event) -> list[Any]:
    index, clock = entry.index_of(event), entry.clock
    stamps = (getattr(event, name, None) for name in ("time", "start_time", "detected_time"))
    known = (stamp for stamp in stamps if stamp is not None and math.isfinite(stamp))
    onset = next((clock.of_stamp(stamp, index) for stamp in known), clock.seconds(index))
    duration = event.duration if isinstance(event, Marker) else 0.0
    if isinstance(event, Segment | Gap | Blank | Filled):
        duration = max(event.stop_time - event.start_time, 0.0)
    value = next((getattr(event, name) for name in _VALUES if hasattr(event, name)), None)
    decided = getattr(event, "detected_index", index)
    detected = clock.of_stamp(getattr(event, "detected_time", math.nan), decided)
    details = {name: getattr(event, name, None) for name in _DETAILS}
    if event.kind == "status":  # Its state is text, and stands as the value.
        details["state"] = None
    return [
        *(round(onset, 6), round(duration, 6), event.kind, index, value),
        *(round(detected, 6), getattr(event, "detected_index", None)),
        *details.values(),
        int(event.stale),
    ]


def _text(value: object) -> str:
    value = ", ".join(value) if isinstance(value, tuple) else value
    if isinstance(value, str):
        # Readers of TSV disagree about quotation marks.
        return cell(value).replace('"', "'").strip() or "n/a"
    missing = value is None or (isinstance(value, float) and not math.isfinite(value))
    return "n/a" if missing else str(value)
