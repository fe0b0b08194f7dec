"""Lets a function that takes segments also take a log or a recording."""

from typing import Any

from streamlls._base.arrays import is_recording
from streamlls._base.lazy import from_above


def as_segments(given: Any) -> Any:
    """Return the re-checked segments of a log or a recording, and anything else unchanged."""
    if not is_recording(given) or getattr(given, "dtype", None) == "O":  # A column of segments.
        return given
    return from_above("offline._segmenting.recheck").segments_in(given)
