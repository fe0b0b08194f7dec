"""Estimates how old samples are when they are read, so that stale ones fire no trigger."""

import math
import statistics
from collections import deque

# A reader that is this much later than expected has been held up, as by Ctrl-Z or swapping.
_OVERRUN_SECONDS = 0.05
# After a hold-up, the backlog counts as drained once the reader has waited `_IDLE_SECONDS` on an
# empty queue, while its lag fell by less than `_GAIN_SECONDS`.
_IDLE_SECONDS, _GAIN_SECONDS = 0.1, 0.01
# A caller that polls only occasionally never waits that long. For it, the backlog counts as drained
# after this many polls without a message.
_LOOKS = 3
# For this long after a silence, `StampAge` counts a rise in age as a delay at the sender.
_SETTLE_SECONDS = 0.2
# A sender's speed is the median over this many stretches, each at least this long. A pause lowers
# one of them, and the burst that follows a pause raises another.
_STRETCHES, _STRETCH_SECONDS = 5, 0.5
# A sender that is faster than its declared rate by less than this factor counts as on time.
_ON_TIME = 1.02


class _Speed:
    """Measures how many seconds of signal a sender delivers in a second.

    Attributes:
        value: That speed, and at least 1. It is None until it has been measured.
    """

    def __init__(self) -> None:
        self.value: float | None = None
        self._recent: deque[float] = deque(maxlen=_STRETCHES)
        self._since, self._signal = math.nan, 0.0

    def add(self, seconds: float) -> None:
        """Count a message that holds this much signal."""
        self._signal += seconds

    def all_read_at(self, moment: float) -> None:
        """Note that the messages counted so far are all that had arrived by this time."""
        if moment - self._since >= _STRETCH_SECONDS:
            self._recent.append(self._signal / (moment - self._since))
            typical = statistics.median_high(self._recent)
            self.value = typical if typical > _ON_TIME else 1.0
        elif not math.isnan(self._since):
            return
        self._since, self._signal = moment, 0.0


class QueueAge:
    """Estimates when a message reached this machine, from when its queue was last known empty.

    A queue that looks empty proves little just after a hold-up. The backlog is then in the
    system's buffers, and a library's thread moves it to the queue piece by piece. So messages are
    dated by the signal that they hold, until that reaches the present or the reader sits idle.

    That needs the sender's true speed, since one that is faster than its declared rate would make
    a backlog look young. Until the speed has been measured, or if the signal reaches the present
    while messages are still queued, a message is taken to be as old as it can possibly be.

    All times are on the ``perf_counter`` clock.
    """

    def __init__(self) -> None:
        self.begin(-math.inf)

    def begin(self, opened: float) -> None:
        """Note when a connection was opened, before which nothing can have arrived."""
        self._arrived, self._fresh, self._looks = opened, False, 0
        # In seconds: the reader's lag, and how long it has waited on an empty queue at that lag.
        self._lag = self._idle = self._expected_lag = 0.0
        self._speed, self._empty_at, self._was_empty = _Speed(), opened, False
        self._ahead = 0.0  # How far the signal has run past the present since the queue was empty.

    def emptied(self, now: float) -> None:
        """Note that the queue is empty. Ignored after a hold-up, when more may be in transit."""
        if not self.is_behind(now):
            self._empty_at, self._was_empty, self._ahead = now, True, 0.0

    def waited(self, since: float, now: float, timeout: float) -> None:
        """Note that the queue looked empty at ``since``, and that a wait for it ended ``now``."""
        lag, prompt = since - self._arrived, now - since < timeout + _OVERRUN_SECONDS
        held_up = lag - self._expected_lag >= _OVERRUN_SECONDS
        if held_up or lag - self._lag <= -_GAIN_SECONDS:
            # Part of the backlog has arrived, or the reader was held up again, so restart the idle
            # time.
            self._lag, self._idle = lag, 0.0
            self._looks += 1
        # Only a sudden rise is a hold-up. A lag that creeps up means that the speed is misjudged.
        waited = now - since if prompt else 0.0
        self._idle, self._expected_lag = self._idle + waited, lag + waited
        drained = self._idle >= _IDLE_SECONDS or self._looks >= _LOOKS
        self._fresh = prompt and (drained or not self.is_behind(since))
        if self._fresh:
            self._arrived, self._lag, self._idle, self._looks = now, 0.0, 0.0, 0
            self._expected_lag = 0.0
            self.emptied(now)

    def is_behind(self, now: float) -> bool:
        """Whether what is queued may have been waiting for a while."""
        return now - self._arrived >= _OVERRUN_SECONDS

    def arrival(self, seconds: float, now: float, patient: bool = False) -> float:
        """Estimate when the message just read arrived, given the ``seconds`` of signal in it.

        A ``patient`` sender waits for the reader, so it keeps the queue full without being late.
        """
        if self._was_empty:
            self._speed.all_read_at(self._empty_at)
        self._speed.add(seconds)
        if not self._fresh:
            due = self._arrived + seconds / (1.0 if patient else self._speed.value or 1.0)
            self._arrived, self._ahead = min(now, due), self._ahead + max(0.0, due - now)
        self._fresh, self._was_empty, self._looks = False, False, 0
        trusted = self._speed.value is not None and self._ahead < _OVERRUN_SECONDS + seconds
        return self._arrived if trusted or patient else min(self._arrived, self._empty_at)


class StampAge:
    """Finds samples that were held up before they were sent, as by a sender that froze.

    Only a sudden rise in the age of the timestamps, after a silence, counts as a delay. A constant
    or drifting age may come from a wrong clock, and counting it would withhold every trigger.

    Attributes:
        usual: The age in seconds of the stream's timestamps when samples are arriving normally.
    """

    def __init__(self) -> None:
        self.usual = math.inf
        self._last = self._interval = math.inf
        self._settled = -math.inf

    def excess(self, age: float, arrived: float) -> float:
        """Return by how many seconds a message is older than usual.

        ``age`` is the age of its timestamp when it arrived, at the ``perf_counter`` time
        ``arrived``. The result is 0 if the usual age is a second or more, since the sender's clock
        then cannot be trusted.
        """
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
