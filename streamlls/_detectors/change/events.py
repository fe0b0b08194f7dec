"""The change alarm's event."""

from dataclasses import dataclass
from typing import ClassVar

from streamlls._signal.events import Event, registered


@registered
@dataclass(frozen=True, kw_only=True)
class Change(Event):
    """The change alarm fired: the dynamics or their noise changed abruptly.

    Attributes:
        index: The sample at which the change is estimated to have begun.
        detected_index: The sample at which the alarm fired.
        score: The strength of the evidence, on the scale of a z-score.
        threshold: The score that was needed to fire.
        time: The time of ``index``, in seconds.
        detected_time: The time of ``detected_index``, in seconds.
    """

    kind: ClassVar[str] = "change"
    index: int
    detected_index: int
    score: float
    threshold: float
    time: float
    detected_time: float
