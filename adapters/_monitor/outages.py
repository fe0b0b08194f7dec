"""Makes room on the time axes for outages, when time passed but no samples were counted."""

from collections.abc import Mapping
from typing import Any

from streamlls._base.words import clock
from streamlls.adapters._monitor.history import History
from streamlls.adapters._monitor.marks import Columns

_TIMES = "x", "x0", "x1", "onset"


class Outages:
    """Converts seconds of the recording to positions on a time axis that includes outages.

    Attributes:
        past: (second of the recording, duration in seconds) of each finished outage.
        end: The position of the present moment, which keeps advancing during an outage.
    """

    def __init__(self, history: History) -> None:
        rate = history.news.info.rate
        self.past = sorted((index / rate, seconds) for index, seconds in history.outages.items())
        self._stop, self._open = history.news.n_samples / rate, 0.0
        if history.standing is not None and history.reporting and not history.news.complete:
            self._open = history.standing.silence * (history.standing.state == "no samples")
        self.end = self.place(self._stop) + self._open

    def place(self, second: float) -> float:
        """Return the position on the axis of a second of the recording."""
        return second + sum(width for at, width in self.past if at <= second)

    def moved(self, sources: Mapping[str, Columns]) -> dict[str, Columns]:
        """Return the Bokeh columns with each time converted to its position on the axis."""
        if not self.past:
            return dict(sources)
        return {
            name: {
                key: [*map(self.place, values)] if key in _TIMES else values
                for key, values in columns.items()
            }
            for name, columns in sources.items()
        }

    def bands(self, start: float) -> dict[str, list[Any]]:
        """Return the columns that draw outages, labelling those that end after ``start``."""
        spans = [(self.place(at) - width, self.place(at)) for at, width in self.past]
        spans += [(self.end - self._open, self.end)] * bool(self._open)
        return {
            "x0": [first for first, _ in spans],
            "x1": [last for _, last in spans],
            "x": [max(first, start) for first, _ in spans],
            "text": [f"outage {clock(last - first, 1)}" * (last > start) for first, last in spans],
        }
