"""Events as a pandas table, and such a table as MNE's annotations or pynapple's intervals."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from streamlls._base.errors import InputError, require
from streamlls._base.words import listed
from streamlls._detectors.registry import OPENERS
from streamlls._signal.events import KINDS, Event, Marker, State, Status
from streamlls.adapters._files.door import several
from streamlls.offline._logs.bouts import stamps_at
from streamlls.offline._logs.entry import Entry
from streamlls.offline._logs.gather import entries_of
from streamlls.offline._logs.made import logs_of

_COLUMNS = ("recording", "kind", "label", "start_time", "stop_time", "duration", "start", "stop")
_LABELS = ("label", "called", "outcome", "reason", "cause", "state", "action")
_PLACED = {*_COLUMNS, "index", "time", "model"}
_LASTING = {State.kind}.union(*OPENERS.values())
# These kinds get the prefix BAD_, which makes MNE exclude their spans from its analyses.
_BAD = ("gap", "blank")


def events(source: Any, kinds: str | Sequence[str] | None = None) -> pd.DataFrame:
    """Return a table with a row for each event, in the source's samples and time.

    The columns are ``recording``, ``kind``, ``label``, ``start_time``, ``stop_time``, ``duration``,
    ``start`` and ``stop``, and then each kind's own fields. A ``state`` event lasts until the next
    one, and an ``unstable`` event until the ``stable`` event that ends it. Instantaneous events
    have a duration of 0.

    Args:
        source: Logs, an `Analysis`, or a list of events from a detector. Any other recording is
            segmented first, with the defaults.
        kinds: The kinds of event to include. By default all but ``delivery`` and ``stability``.

    Example:
        >>> from streamlls import Segmenter, offline, simulate
        >>> table = offline.events(Segmenter(20.0).update(simulate.toy().samples), "segment")
        >>> bool((table.stop_time.shift() == table.start_time)[1:].all())
        True
    """
    wanted = None if kinds is None else kinds.split(",") if isinstance(kinds, str) else list(kinds)
    if unknown := [kind for kind in wanted or () if kind not in KINDS]:
        raise InputError(f"unknown kind of event {unknown[0]!r}; choose from {listed([*KINDS])}")
    if hasattr(source, "_entries"):
        return logged_events(source._entries, wanted)
    items = several(source)
    if not all(isinstance(one, Event) for one in items):
        return logged_events(entries_of(logs_of(items), None), wanted)
    return _table([row for row in _rows(items, None) if wanted is None or row["kind"] in wanted])


def logged_events(entries: Sequence[Entry], kinds: Sequence[str] | None) -> pd.DataFrame:
    """Return `events` for some logged recordings."""
    found: list[dict[str, Any]] = []
    for entry in entries:
        record = entry.record
        asked = [
            one for one in (*record.deliveries, *record.stability) if one.kind in (kinds or ())
        ]
        rows = [
            r for r in _rows([*record.events, *asked], entry) if not kinds or r["kind"] in kinds
        ]
        undated = [row for row in rows if math.isnan(row["start_time"])]
        stamps = stamps_at(record, np.array([row["start"] for row in undated], int))
        for row, stamp in zip(undated, stamps.tolist(), strict=True):
            row["start_time"] = row["stop_time"] = stamp
        found += sorted(rows, key=lambda row: row["start"])
    return _table(found)


def to_annotations(table: pd.DataFrame, raw: Any = None) -> Any:
    """Return one recording's `events` or `Analysis.bouts` as MNE's ``Annotations``.

    A description is like ``state/walking`` or ``change``; gaps and blanks begin with ``BAD_``.

    Args:
        raw: The MNE ``Raw`` to annotate. Onsets are then computed from sample indices, ready for
            its ``set_annotations``. Without it, the onsets are the table's times.
    """
    mne, names = require("mne", "formats"), _descriptions(table)
    names = [f"BAD_{name}" if name.partition("/")[0] in _BAD else name for name in names]
    if raw is None:
        return mne.Annotations(table["start_time"], table["duration"].fillna(0.0), names)
    starts, stops = (table[name].to_numpy(float, na_value=np.nan) for name in ("start", "stop"))
    rate, date = raw.info["sfreq"], raw.info["meas_date"]
    onsets = np.nan_to_num(starts) / rate + (raw.first_time if date else 0.0)
    return mne.Annotations(onsets, np.nan_to_num(stops - starts) / rate, names, orig_time=date)


def to_intervals(table: pd.DataFrame) -> dict[str, Any]:
    """Return one recording's `events` or `Analysis.bouts` for pynapple.

    Returns:
        A dict from each description (as in `to_annotations`) to an ``IntervalSet``, or to a ``Ts``
        if its events are instantaneous. pynapple joins intervals that overlap.
    """
    nap, found = require("pynapple", "pynapple"), dict[str, Any]()
    for name, own in table.groupby(np.array(_descriptions(table), object)):
        own = own.sort_values("start_time")
        starts, stops = own["start_time"].to_numpy(float), own["stop_time"].to_numpy(float)
        if (stops > starts).any():
            # pynapple drops an interval of zero length, and warns about two that touch.
            stops = np.fmax(stops - 1e-6 * (stops == np.r_[starts[1:], np.nan]), starts + 1e-6)
            found[str(name)] = nap.IntervalSet(starts, stops)
        else:
            around = nap.IntervalSet(starts[0] - 1e-6, starts[-1] + 1e-6)
            found[str(name)] = nap.Ts(starts, time_support=around)
    return found


def _descriptions(table: Any) -> list[str]:
    if not {"recording", "start_time", "stop_time"} <= {*getattr(table, "columns", ())}:
        raise InputError("pass a table from offline.events or Analysis.bouts")
    if len(names := [*map(str, table["recording"].dropna().unique())]) > 1:
        raise InputError(
            f"the table has the recordings {listed(names, 6)}; choose one, as in "
            f"table[table.recording == {names[0]!r}]"
        )
    if "kind" not in table:
        return [f"state/{name}" for name in table["name"]]
    return [
        f"{kind}/{label}".removesuffix("/")
        for kind, label in zip(table.kind, table.label, strict=True)
    ]


def _rows(found: Sequence[Event], entry: Entry | None) -> Iterator[dict[str, Any]]:
    """Return a row for each event. A lasting event gets its stop from the event that ends it."""
    rows = [_row(event, entry) for event in found]
    end, lasting = (None, math.nan), dict[str, dict[str, Any]]()
    if entry is not None and (count := entry.record.n_samples):
        last = stamps_at(entry.record, np.array([count - 1]))[0]
        end = count, float(last) + 1 / entry.record.rate  # type: ignore[assignment]
    for event, row in zip(found, rows, strict=True):
        lost = isinstance(event, Status) and event.state == "no state"
        ended = ("state",) if lost or isinstance(event, State) else OPENERS.get(event.kind, ())
        for opener in (lasting.pop(kind) for kind in ended if kind in lasting):
            opener["stop"] = max(row["start"], opener["start"])
            opener["stop_time"] = max(row["start_time"], opener["start_time"])
        # A repeated announcement is listed as instantaneous, since the first is still open.
        if event.kind in _LASTING and event.kind not in lasting:
            lasting[event.kind], (row["stop"], row["stop_time"]) = row, end
    return iter(rows)


def _row(event: Event, entry: Entry | None) -> dict[str, Any]:
    fields = {name: getattr(event, name) for name in event.__dataclass_fields__}

    def first(*names: str) -> Any:
        return next((fields[name] for name in names if fields.get(name) is not None), None)

    start = first("index", "start", "detected_index") if entry is None else entry.index_of(event)
    time = first("time", "start_time", "detected_time")
    time = math.nan if time is None else float(time)
    stop, stop_time = fields.get("stop", start), fields.get("stop_time", time)
    if isinstance(event, Marker):
        stop_time = time + event.duration
        stop = start and start + round(event.duration * entry.record.rate) if entry else start
    label = next((getattr(event, name) for name in _LABELS if hasattr(event, name)), "")
    placed = {"start_time": time, "stop_time": stop_time, "start": start, "stop": stop}
    own = {name: value for name, value in fields.items() if name not in _PLACED}
    if isinstance(event, Status):  # A status's state is text, and is already the label.
        del own["state"]
    recording = entry.title if entry else event.recording
    return {"recording": recording, "kind": event.kind, "label": str(label), **placed, **own}


def _table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    table = table.reindex(columns=[*_COLUMNS, *(name for name in table if name not in _COLUMNS)])
    for name in {"start", "stop", "detected_index", "state", "previous"} & {*table}:
        if pd.api.types.infer_dtype(table[name]) not in ("string", "mixed", "mixed-integer"):
            table[name] = table[name].astype("Int64")
    return table.assign(duration=(table["stop_time"] - table["start_time"]).astype(float))
