"""Compares a stream's rate with what its timestamps show."""

import math

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._signal.stream import Chunk

_TOLERANCE = 0.02
_FEWEST_STEPS = 20
# A measurement spans at least the first of these, and starts afresh after the second, since one
# jump of the clock would otherwise blind it for good.
_SHORTEST_SECONDS, _LONGEST_SECONDS = 1.0, 60.0


class RateCheck:
    """Finds, once, that two stretches in a row contradict the rate by more than their jitter."""

    def __init__(self, rate: float) -> None:
        self._period = 1 / rate
        self._piece = max(_FEWEST_STEPS, int(rate * _SHORTEST_SECONDS / 2))
        self._first: float | None = None
        self._last = self._worst = 0.0
        self._steps = 0
        self._suspected = math.nan
        self._told = False

    def __call__(self, chunk: Chunk) -> float | None:
        """Return the measured rate, if this chunk completes the evidence against the given one."""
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
