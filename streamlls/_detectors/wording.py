"""The text that describes an alarm's events in the terminal, the monitor and the report."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from streamlls._signal.events import Event

STALE = " (stale: withheld from triggers)"


class Tile(NamedTuple):
    """A headline in the monitor; ``tone`` is ``good``, ``warn``, ``bad`` or ``idle``."""

    tone: str
    value: str
    detail: str = ""


class Wording(ABC):
    """Describes one type of event in words.

    If the event has its onset as ``index`` and ``time``, a subclass needs to define only `brief`.

    Attributes:
        event: The event's class, which must have ``detected_index`` and ``detected_time``.
        fires: True if the event raises an alarm, and False if it ends one.
        tone: As for a `Tile`.
        mark: The event's Matplotlib marker and colour in figures.
    """

    event: type[Event]
    fires = True
    tone = "warn"
    mark = "D", "#9a6700"

    @abstractmethod
    def brief(self, event: Any) -> str:
        """Return what happened, without the time, for the monitor's list."""

    def line(self, event: Any) -> str:
        """Return what happened and when, for the terminal."""
        return f"{onset(event)}; {self.brief(event)}"

    def details(self, event: Any, rate: float) -> str:
        """Return a description for the report, whose table shows the detection time already."""
        return f"began at {event.index / rate:.3f} s; {self.brief(event)}"


def onset(event: Any) -> str:
    """Return text that gives the sample of an event's onset, and the sample of its detection."""
    return f"from sample {event.index} ({event.time:.3f} s), found at {event.detected_index}"
