"""Checks a stream's declared rate against its timestamps, or else its times of arrival."""

import math

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._signal.stream import Chunk

_TOLERANCE = 0.02
_FEWEST_STEPS = 20
# A measurement covers at least the shortest time, and restarts after the longest. Otherwise one
# jump of the clock would raise the estimated jitter, and hide a wrong rate, for good.
_SHORTEST_SECONDS, _LONGEST_SECONDS = 1.0, 60.0
# Arrivals jitter far more than stamps do.
_PACE_SECONDS, _PACE_TOLERANCE = 2.0, 0.15


class RateCheck:
    """Detects that a stream's timestamps contradict its declared rate.

    Two consecutive measurements must agree, and differ from the rate by more than the timestamps'
    jitter explains. The mismatch is reported only once.
    """

    def __init__(self, rate: float) -> None:
        self._period = 1 / rate
        self._piece = max(_FEWEST_STEPS, int(rate * _SHORTEST_SECONDS / 2))
        self._first: float | None = None
        self._last = self._worst = 0.0
        self._steps = 0
        self._suspected = math.nan
        self._told = False

    def __call__(self, chunk: Chunk) -> float | None:
        """Return the measured rate in Hz if this chunk confirms a mismatch, and otherwise None."""
        if self._told or chunk.times is None:
            return None
        if chunk.gap == 0:
            self._first = None
        for at in range(0, len(chunk.times), self._piece):
            self._add(chunk.times[at : at + self._piece], 0 if at else chunk.gap or 0)
            if (measured := self._contradiction()) is not None:
                self._told = math.isclose(measured, self._suspected, rel_tol=0.1)
                self._suspected, self._first = measured, None
                if self._told:
                    return measured
        return None

    def _add(self, times: Floats, lost: int) -> None:
        if self._first is None:
            self._first, self._steps, self._worst = float(times[0]), 0, 0.0
        else:
            error = float(times[0]) - self._last - (1 + lost) * self._period
            self._steps, self._worst = self._steps + 1 + lost, max(self._worst, abs(error))
        if len(times) > 1:
            self._steps += len(times) - 1
            self._worst = max(self._worst, float(np.abs(np.diff(times) - self._period).max()))
        self._last = float(times[-1])

    def _contradiction(self) -> float | None:
        assert self._first is not None
        span, expected = self._last - self._first, self._steps * self._period
        enough = self._steps >= _FEWEST_STEPS and max(span, expected) >= _SHORTEST_SECONDS
        if enough and span > 0 and abs(span - expected) > _TOLERANCE * span + 3 * self._worst:
            return self._steps / span
        if expected > _LONGEST_SECONDS:
            self._first, self._suspected = None, math.nan
        return None


class PaceCheck:
    """Detects that samples without timestamps arrive faster or slower than the declared rate.

    Two consecutive measurements must agree. The mismatch is reported only once.
    """

    def __init__(self, rate: float) -> None:
        self._rate, self._told = rate, False
        self.restart()

    def restart(self) -> None:
        """Start afresh, as after a silence."""
        self._since: float | None = None
        self._rows = self._messages = 0
        self._suspected = math.nan

    def __call__(self, rows: int, arrived: float) -> float | None:
        """Return the measured rate in Hz if these rows confirm a mismatch, and otherwise None."""
        if self._since is None:
            self._since = arrived
            return None
        self._rows, self._messages = self._rows + rows, self._messages + 1
        span = arrived - self._since
        if self._told or span < _PACE_SECONDS or self._messages < _FEWEST_STEPS / 2:
            return None
        measured, self._since, self._rows, self._messages = self._rows / span, arrived, 0, 0
        odd = not math.isclose(measured, self._rate, rel_tol=_PACE_TOLERANCE)
        self._told = odd and math.isclose(measured, self._suspected, rel_tol=0.1)
        self._suspected = measured if odd else math.nan
        return measured if self._told else None
