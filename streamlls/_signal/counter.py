"""Finds lost rows from a column that counts them."""

import math

import numpy as np

from streamlls._base.arrays import Floats


class CounterScan:
    """Finds the rows where a counter that rises by ``step``, and may wrap round, skips."""

    def __init__(self, step: float) -> None:
        self._step = step
        self._last = math.nan
        self._low, self._high = math.inf, -math.inf

    def add(self, counts: Floats) -> list[int]:
        """Take the counter's next values, and return the positions among them where it skipped."""
        if not len(counts):
            return []
        before = np.concatenate([[self._last], counts[:-1]])
        steps = counts - before
        odd = np.flatnonzero(np.isfinite(steps) & (steps != self._step) & (steps != 0)).tolist()
        lows = np.fmin.accumulate(np.fmin(counts, self._low))
        highs = np.fmax.accumulate(np.fmax(counts, self._high))
        self._last, self._low, self._high = counts[-1], lows[-1], highs[-1]
        return [
            row
            for row in odd
            if (before[row], counts[row]) != (highs[row], lows[row])
            or not wraps(self._step - steps[row])
        ]


def wraps(span: float) -> bool:
    """Whether a counter that restarts after ``span`` values looks like a hardware wrap-around.

    Hardware counts through a power of two (or one more), or through 200 in OpenBCI's Ganglion. A
    restart after any other span is taken to be the start of a new trial.
    """
    return span >= 16 and any(n == 200 or int(n).bit_count() == 1 for n in (span - 1, span))
