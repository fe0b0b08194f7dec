"""Turns events and health rows into Bokeh columns, with times in seconds of the recording."""

import math
from itertools import pairwise
from typing import Any

from streamlls._detectors.instability.events import Stable, Unstable
from streamlls._detectors.registry import FIRING, OPENERS
from streamlls._signal.events import Event
from streamlls.adapters._monitor.history import History

Columns = dict[str, list[Any]]

# More breaks than this would hide the signals, so they shrink to ticks.
_TALL_BREAKS = 60
_MOST_LABELS = 20


def on_signals(history: History, start: float, stamp: tuple[int, float]) -> dict[str, Columns]:
    """Return the breaks, gaps, states, markers and commands since sample ``start``.

    ``stamp`` is a recent sample's index and timestamp, which places markers that have no index.
    """
    rate, events, stop = history.news.info.rate, history.events, history.news.n_samples
    breaks = [event.index / rate for event in events["break"] if event.index >= start]
    gaps = [event for event in (*events["gap"], *events["blank"]) if event.stop >= start]
    named = [gap for gap in gaps if gap.stop - max(start, gap.start) > (stop - start) / 25]
    markers = []
    for event in events["marker"]:
        index = stamp[0] + (event.time - stamp[1]) * rate if event.index is None else event.index
        if start <= index <= stop:
            markers.append((index / rate, event.label[:40]))
    commands = (one for one in events["command"] if start <= one.index <= stop)
    markers += [(one.index / rate, one.text[:40] or one.action) for one in commands]
    entered = [event for event in events["state"] if event.index >= start]
    return {
        "states": {
            "x": [event.index / rate for event in entered],
            "text": [event.called[:40] * (len(entered) <= _MOST_LABELS) for event in entered],
        },
        "breaks": {"x": breaks, "top": [1 if len(breaks) <= _TALL_BREAKS else 0.015] * len(breaks)},
        "gaps": {"x0": [e.start / rate for e in gaps], "x1": [e.stop / rate for e in gaps]},
        "gap_labels": {
            "x": [max(start, gap.start) / rate for gap in named],
            "text": ["blank" if gap.kind == "blank" else gap.cause[:40] for gap in named],
        },
        "markers": {
            "x": [at for at, _ in markers],
            "text": [label if len(markers) <= _MOST_LABELS else "" for _, label in markers],
        },
    }


def triggers(history: History, start: float) -> dict[str, Columns]:
    """Return the sent, sham and withheld triggers since sample ``start``, with any reasons.

    Failed triggers are drawn with the withheld ones.
    """
    rate, found = history.news.info.rate, dict[str, dict[float, str]](sent={}, sham={}, withheld={})
    for one in history.events["delivery"]:
        if one.detected_index >= max(start, 0) and one.trigger not in OPENERS:
            word = "failed" if one.outcome == "failed" else one.reason
            found.get(one.outcome, found["withheld"])[one.detected_index / rate] = word
    return {
        name: {"x": [*own], "text": [word * (len(own) <= _MOST_LABELS) for word in own.values()]}
        for name, own in found.items()
    }


def alarms(history: History, switch: Event | None, start: float) -> dict[str, Columns]:
    """Return the alarms since sample ``start``: their onsets, and the unstable stretches.

    ``switch`` is the latest ``unstable`` or ``stable``, which may be older than the history.
    """
    rate, events, now = history.news.info.rate, history.events, history.news.n_samples
    fired = (event for kind in FIRING for event in events[kind] if event.detected_index >= start)
    changes = [event for event in fired if hasattr(event, "index")]
    known = *events["unstable"], *events["stable"], switch
    switches = {(e.detected_index, e.kind) for e in known if isinstance(e, Unstable | Stable)}
    spans = [
        (on / rate, off / rate)
        for (on, before), (off, after) in pairwise([*sorted(switches), (now, "stable")])
        if before == "unstable" and after == "stable" and off >= start
    ]
    return {
        "changes": {
            "onset": [event.index / rate for event in changes],
            "x": [event.detected_index / rate for event in changes],
        },
        "unstable": {"x0": [on for on, _ in spans], "x1": [off for _, off in spans]},
    }


def stability(history: History, start: float) -> Columns:
    """Return the instability alarm's growth rate and its bounds since sample ``start``.

    The values are positions on the growth axis.
    """
    recent = (event for event in history.events["stability"] if event.detected_index >= start)
    known = [event for event in recent if math.isfinite(event.growth_rate)]
    fields = {"y": "growth_rate", "low": "bound", "high": "upper_bound"}
    return {"x": [event.detected_index / history.news.info.rate for event in known]} | {
        column: history.spectra.growth.place([getattr(event, name) for event in known]).tolist()
        for column, name in fields.items()
    }


def health(history: History, start: float) -> dict[str, Columns]:
    """Return the lag and its limit in milliseconds since sample ``start``, and the losses."""
    rate = history.news.info.rate
    rows = [row for row in history.health if row.n_samples >= start]
    losses = [
        (row.n_samples / rate, row.lost - before.lost, row.rejected - before.rejected)
        for before, row in pairwise(rows)
        if row.lost > before.lost or row.rejected > before.rejected
    ]
    texts = [f"{lost:,} lost" if lost else f"{bad:,} rejected" for _, lost, bad in losses]
    limit = history.settings.max_lag * 1000
    highest = max([limit, *(row.lag * 1000 for row in rows)])
    return {
        "max_lag": {"at": [limit]},
        "lag": {"x": [r.n_samples / rate for r in rows], "y": [r.lag * 1000 for r in rows]},
        "losses": {
            "x": [at for at, _, _ in losses],
            "y": [0.95 * highest] * len(losses),
            "text": texts if len(texts) <= 6 else [""] * len(texts),
        },
    }
