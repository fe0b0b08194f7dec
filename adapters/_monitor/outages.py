"""Makes room on the time axes for outages, in which time passed and the samples' count did not."""

from collections.abc import Mapping
from typing import Any

from streamlls._base.words import clock
from streamlls.adapters._monitor.history import History
from streamlls.adapters._monitor.marks import Columns

_TIMES = "x", "x0", "x1", "onset"


class Outages:
    """Turns seconds of the recording into places on an axis.

    Attributes:
        past: The second at which each outage lies, and its width.
        end: The place of the present, which moves on while an outage lasts.
    """

    def __init__(self, history: History) -> None:
        rate = history.news.info.rate
        self.past = sorted((index / rate, seconds) for index, seconds in history.outages.items())
        self._stop, self._open = history.news.n_samples / rate, 0.0
        if history.standing is not None and history.reporting and not history.news.complete:
            self._open = history.standing.silence * (history.standing.state == "no samples")
        self.end = self.place(self._stop) + self._open

    def place(self, second: float) -> float:
        """Return the place of a second of the recording."""
        return second + sum(width for at, width in self.past if at <= second)

    def moved(self, sources: Mapping[str, Columns]) -> dict[str, Columns]:
        """Return what is drawn over time, with each of its times in its place."""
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
        """Return the outages, with a label for each that reaches past this place."""
        spans = [(self.place(at) - width, self.place(at)) for at, width in self.past]
        spans += [(self.end - self._open, self.end)] * bool(self._open)
        return {
            "x0": [first for first, _ in spans],
            "x1": [last for _, last in spans],
            "x": [max(first, start) for first, _ in spans],
            "text": [f"outage {clock(last - first, 1)}" * (last > start) for first, last in spans],
        }
