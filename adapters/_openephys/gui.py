"""Shared by both Open Ephys sources: markers for TTL edges, and the message for a new stream."""

import math

from streamlls._signal.events import Marker


def rising(line: int, row: int | None) -> Marker:
    """Return the marker of a line that went up. Lines count from 0 here, and from 1 in the GUI."""
    return Marker(label=f"TTL {line + 1}", time=math.nan, index=row)


def switched(before: object, after: object) -> str:
    """Say that the plugin now sends another stream."""
    names = (repr(str(name)[:80]) for name in (before, after))
    return "the GUI went from stream {} to {}, so a NEW RECORDING begins".format(*names)
