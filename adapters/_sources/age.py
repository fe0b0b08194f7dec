"""How old samples already are when they are read, so that old ones never fire a trigger."""

import math
import time

# A wait that ends this long after it should have was held up, as by Ctrl-Z or a swapping machine.
_OVERRUN_SECONDS = 0.05
_SETTLE_SECONDS = 0.2


class QueueAge:
    """Estimates when a message reached this machine, from when its queue was last seen empty."""

    def __init__(self) -> None:
        self._arrived = time.perf_counter()
        self._fresh = False

    def waited(self, since: float, timeout: float) -> None:
        """Note that the queue was empty at ``since``, and that a wait for it has just ended."""
        now = time.perf_counter()
        self._fresh = now - since < timeout + _OVERRUN_SECONDS
        self._arrived = now if self._fresh else max(self._arrived, since)

    def arrival(self, seconds: float) -> float:
        """Return when the next message arrived, given the ``seconds`` of signal that it holds."""
        if not self._fresh:
            self._arrived = min(time.perf_counter(), self._arrived + seconds)
        self._fresh = False
        return self._arrived


class StampAge:
    """Finds samples that were held up before they were sent, as by a sender that froze.

    Only a sudden rise in age counts. A steady or drifting one may be the fault of a clock, and
    would withhold every trigger.

    Attributes:
        usual: The age of the stream's samples when it flows.
    """

    def __init__(self) -> None:
        self.usual = math.inf
        self._last = self._interval = math.inf
        self._settled = -math.inf

    def excess(self, age: float, arrived: float) -> float:
        """Return by how much a message is older than usual; ``age`` is by its stamp, on arrival."""
        interval, self._last = arrived - self._last, arrived
        if interval > max(_SETTLE_SECONDS, 3 * self._interval):
            self._settled = arrived + _SETTLE_SECONDS
        if interval > 0:
            self._interval = (
                interval
                if self._interval == math.inf
                else max(min(interval, 2 * self._interval), 0.9 * self._interval)
            )
        if age < self.usual or arrived > self._settled:
            self.usual = age
        return age - self.usual if abs(self.usual) < 1 else 0.0
