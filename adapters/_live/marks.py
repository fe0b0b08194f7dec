"""Markers as a sender writes them: a JSON list of objects. See docs/wire.md."""

import math
from collections.abc import Iterable
from typing import Any

from streamlls._signal.events import Marker
from streamlls.adapters._live.message import MalformedError

MAX_LABEL = 10_000


def encoded(markers: Iterable[Marker]) -> list[dict[str, Any]]:
    """Return markers as plain data, with their index as ``row``."""
    return [
        {"label": marker.label, "row": marker.index, "duration": marker.duration}
        | ({"time": marker.time} if math.isfinite(marker.time) else {})
        for marker in markers
    ]


def decoded(listing: Any) -> list[Marker]:
    """Undo `encoded`, or raise `MalformedError`."""
    try:
        if isinstance(listing, list):
            return [_marker(**entry) for entry in listing]
    except (TypeError, ValueError, OverflowError):
        pass
    raise MalformedError("markers must list objects with label, and perhaps row, time and duration")


def _marker(
    label: Any, row: Any = 0, time: Any = math.nan, duration: Any = 0.0, **_: Any
) -> Marker:
    if not (row is None or (type(row) is int and abs(row) < 1 << 48)) or not 0 <= duration < 1e30:
        raise ValueError(row)
    moment = float(time) if abs(time) < 1e30 else math.nan
    return Marker(label=str(label)[:MAX_LABEL], time=moment, index=row, duration=float(duration))
