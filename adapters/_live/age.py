"""How old samples already are when they are read, so that old ones never fire a trigger."""

import math

# A reader that is this much later than it should be was held up, as by Ctrl-Z or swapping.
_OVERRUN_SECONDS = 0.05
# After that, no backlog is left once it has waited this long and gained next to nothing on it.
_IDLE_SECONDS, _GAIN_SECONDS = 0.1, 0.01
# A caller who looks only now and then never waits, so this many looks in vain show the same.
_LOOKS = 3
_SETTLE_SECONDS = 0.2


class QueueAge:
    """Estimates when a message reached this machine, from when its queue was last known empty.

    A queue that looks empty proves little just after a hold-up. The backlog is then in the
    system's buffers, and a library's thread moves it to the queue piece by piece. So messages are
    dated by the signal that they hold, until that reaches the present or the reader sits idle.

    All times are on the ``perf_counter`` clock.
    """

    def __init__(self) -> None:
        self.begin(-math.inf)

    def begin(self, opened: float) -> None:
        """Note when a connection was opened, before which nothing can have arrived."""
        self._arrived, self._fresh, self._looks = opened, False, 0
        self._lag = self._idle = 0.0  # How far behind the reader is, and has waited while so.

    def waited(self, since: float, now: float, timeout: float) -> None:
        """Note that the queue looked empty at ``since``, and that a wait for it ended ``now``."""
        lag, prompt = since - self._arrived, now - since < timeout + _OVERRUN_SECONDS
        if not -_GAIN_SECONDS < lag - self._lag < self._idle + _OVERRUN_SECONDS:
            self._lag, self._idle = lag, 0.0  # A backlog has come in, or a new one has formed.
            self._looks += 1
        self._idle += now - since if prompt else 0.0
        drained = self._idle >= _IDLE_SECONDS or self._looks >= _LOOKS
        self._fresh = prompt and (drained or not self.is_behind(since))
        if self._fresh:
            self._arrived, self._lag, self._idle, self._looks = now, 0.0, 0.0, 0

    def is_behind(self, now: float) -> bool:
        """Whether what is queued may have been waiting for a while."""
        return now - self._arrived >= _OVERRUN_SECONDS

    def arrival(self, seconds: float, now: float) -> float:
        """Return when the next message arrived, given the ``seconds`` of signal that it holds."""
        if not self._fresh:
            self._arrived = min(now, self._arrived + seconds)
        self._fresh, self._looks = False, 0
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
