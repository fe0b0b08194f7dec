"""The change alarm's event."""

from dataclasses import dataclass
from typing import ClassVar

from streamlls._signal.events import Event, registered


@registered
@dataclass(frozen=True, kw_only=True)
class Change(Event):
    """A change within the false-alarm budget, estimated to have begun at ``index``."""

    kind: ClassVar[str] = "change"
    index: int
    detected_index: int
    score: float
    threshold: float
    time: float
    detected_time: float
