"""Logged events, or bouts, as a BIDS ``events.tsv``."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from streamlls._base.disk.safe_write import writing
from streamlls._signal.events import Blank, Command, Event, Filled, Gap, Marker, Segment, State
from streamlls.offline._escaping import cell
from streamlls.offline._logs.entry import Entry

_VALUES = ("label", "outcome", "reason", "cause", "state")
_DETAILS = ("p_value", "score", "growth_rate", "frequency", "state", "message")
# Each column with its meaning and unit, for the sidecar.
_COLUMNS = {
    "onset": ("When it began, from the first sample, by the source's timestamps", "s"),
    "duration": ("How long it lasted; a state lasts until the next state, or until none fits", "s"),
    "trial_type": ("The kind of event", ""),
    "sample": ("The index of its first sample, from 0", ""),
    "value": ("A marker's label, a segment's reason, a gap's cause, an outcome or a state", ""),
    "detected_onset": ("The time of the sample at which the event was detected", "s"),
    "detected_sample": ("The index of the sample at which the event was detected", ""),
    "p_value": ("The p-value of the test that made a break", ""),
    "score": ("An alarm's evidence, on that alarm's own scale", ""),
    "growth_rate": ("The growth rate of the least stable mode", "1/s"),
    "frequency": ("The frequency of the mode or rhythm concerned", "Hz"),
    "state": ("The number of a state or cluster", ""),
    "message": ("A status, in words", ""),
    "stale": ("1 if it was found too late to act on, or else 0", ""),
}
_OF_BOUTS = {
    "onset": _COLUMNS["onset"],
    "duration": ("How long the bout lasted", "s"),
    "trial_type": ("The name of its state", ""),
    "sample": _COLUMNS["sample"],
    "state": ("The number of its state", ""),
    "whole": ("1 if both of its ends are changes of state, and 0 if a gap or an end cut it", ""),
}
_OF_SEVERAL = {"recording": ("The recording that it belongs to", "")}
_OF_DELIVERIES = {
    "sink": ("The receiver of a trigger", ""),
    "trigger": ("The kind of that trigger", ""),
    "reason": ("Why it was withheld, or how it failed", ""),
}


def write_events(entries: Sequence[Entry], path: Path) -> list[str]:
    """Write each recording's events in order of onset; return what a user should know."""
    several, columns = len(entries) > 1, _columns(entries, False)
    more = [name for name in _OF_DELIVERIES if name in columns]
    with open(path, "w", encoding="utf-8", newline="\n") as file:
        print(*columns, sep="\t", file=file)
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
    return _of_several(entries)


def write_bouts(entries: Sequence[Entry], bouts: pd.DataFrame, path: Path) -> list[str]:
    """Write the table of `Analysis.bouts` as events; return what a user should know."""
    clocks = {entry.title: entry.clock for entry in entries}
    with open(path, "w", encoding="utf-8", newline="\n") as file:
        print(*_columns(entries, True), sep="\t", file=file)
        for bout in bouts.to_dict("records"):
            onset, title = clocks[bout["recording"]].seconds(bout["start"]), bout["recording"]
            row = [round(onset, 6), round(bout["duration"], 6), bout["name"], bout["start"]]
            row += [bout["state"], int(bout["whole"]), *[title] * (len(entries) > 1)]
            print(*map(_text, row), sep="\t", file=file)
    return _of_several(entries)


def _of_several(entries: Sequence[Entry]) -> list[str]:
    if len(entries) < 2:
        return []
    return [
        f"The events of {len(entries):,} recordings are in one file, with a column that names "
        "each. BIDS wants a file for each recording: choose one with --recordings."
    ]


def write_sidecar(entries: Sequence[Entry], bouts: bool, path: Path, overwrite: bool) -> list[str]:
    """Describe the columns in BIDS's JSON sidecar, keeping any entries that it already has."""
    described: dict[str, Any] = {
        name: {"Description": text} | ({"Units": unit} if unit else {})
        for name, (text, unit) in _columns(entries, bouts).items()
    }
    try:
        theirs = dict(json.loads(path.read_bytes())) if path.exists() else {}
    except (OSError, ValueError, TypeError):
        return [
            f"{path} is not a JSON object, so it was left as it is, and no sidecar describes the "
            "columns."
        ]
    if described.keys() <= theirs.keys():
        return []
    if path.exists() and not overwrite:
        return [f"{path} was left as it is; with --overwrite, it would describe the columns too."]
    with writing(path, overwrite) as draft:
        draft.write_text(json.dumps(described | theirs, indent=2) + "\n", encoding="utf-8")
    return []


def _columns(entries: Sequence[Entry], bouts: bool) -> dict[str, tuple[str, str]]:
    if bouts:
        return _OF_BOUTS | (_OF_SEVERAL if entries[1:] else {})
    delivered = any(entry.record.deliveries for entry in entries)
    return _COLUMNS | (_OF_SEVERAL if entries[1:] else {}) | (_OF_DELIVERIES if delivered else {})


def _row(entry: Entry, event: Event) -> list[Any]:
    index, clock = entry.index_of(event), entry.clock
    stamps = (getattr(event, name, None) for name in ("time", "start_time", "detected_time"))
    known = (stamp for stamp in stamps if stamp is not None and math.isfinite(stamp))
    onset = next((clock.of_stamp(stamp, index) for stamp in known), clock.seconds(index))
    duration = event.duration if isinstance(event, Marker) else 0.0
    if isinstance(event, Segment | Gap | Blank | Filled):
        duration = max(event.stop_time - event.start_time, 0.0)
    if isinstance(event, State):
        duration = max(clock.seconds(entry.state_ends[event.detected_index]) - onset, 0.0)
    value = next((getattr(event, name) for name in _VALUES if hasattr(event, name)), None)
    if isinstance(event, Command):
        value = event.text or event.action
    if isinstance(event, Filled):
        value = ", ".join(event.channels)
    decided = getattr(event, "detected_index", index)
    detected = clock.of_stamp(getattr(event, "detected_time", math.nan), decided)
    details = {name: getattr(event, name, None) for name in _DETAILS}
    if event.kind == "status":  # A status's state is text, and is already the value.
        details["state"] = None
    return [
        *(round(onset, 6), round(duration, 6), event.kind, index, value),
        *(round(detected, 6), getattr(event, "detected_index", None)),
        *details.values(),
        int(event.stale),
    ]


def _text(value: object) -> str:
    if isinstance(value, str):
        # Readers of TSV disagree about quotation marks.
        return cell(value).replace('"', "'").strip() or "n/a"
    missing = value is None or (isinstance(value, float) and not math.isfinite(value))
    return "n/a" if missing else str(value)
