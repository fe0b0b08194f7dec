"""How an alarm's events read in the terminal, the monitor and the report."""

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
    """The words for one type of event. Only `brief` is needed if it has an ``index`` of onset.

    Attributes:
        event: The type, which has ``detected_index`` and ``detected_time``.
        fires: It raises an alarm, and does not end one.
        tone: As for a `Tile`.
        mark: Its Matplotlib marker and colour in figures.
    """

    event: type[Event]
    fires = True
    tone = "warn"
    mark = "D", "#9a6700"

    @abstractmethod
    def brief(self, event: Any) -> str:
        """Say what happened but not when, for the monitor's list."""

    def line(self, event: Any) -> str:
        """Say when and what, for the terminal."""
        return f"{onset(event)}; {self.brief(event)}"

    def details(self, event: Any, rate: float) -> str:
        """Describe it for the report, whose table gives the time at which it fired."""
        return f"began at {event.index / rate:.3f} s; {self.brief(event)}"


def onset(event: Any) -> str:
    """Say at which sample something began, and at which it was found."""
    return f"from sample {event.index} ({event.time:.3f} s), found at {event.detected_index}"
