"""Finds lost rows from a column that counts them."""

import math

import numpy as np

from streamlls._base.arrays import Floats


class CounterScan:
    """Finds the rows where a counter that rises by ``step``, and may wrap round, skips."""

    def __init__(self, step: float) -> None:
        self._step = step
        self._last = math.nan
        self._rows = 0
        self._low, self._high = math.inf, -math.inf
        self._odd: list[tuple[int, float, float]] = []

    def add(self, counts: Floats) -> None:
        before = np.concatenate([[self._last], counts[:-1]])
        steps = counts - before
        odd = np.flatnonzero(np.isfinite(steps) & (steps != self._step) & (steps != 0))
        self._odd += zip((self._rows + odd).tolist(), before[odd], counts[odd], strict=True)
        self._low = np.fmin.reduce(counts, initial=self._low)
        self._high = np.fmax.reduce(counts, initial=self._high)
        self._last, self._rows = counts[-1], self._rows + len(counts)

    def finish(self) -> list[int]:
        if not math.isfinite(span := self._high - self._low + self._step):
            return []
        # Hardware counters wrap at a power of two, give or take one, and OpenBCI's Ganglion at
        # 200. Any other return to the start is a new trial.
        wraps = any(top == 200 or int(top).bit_count() == 1 for top in (span - 1, span))
        wrap = (self._high, self._low) if wraps and span >= 16 else None
        return [row for row, *pair in self._odd if tuple(pair) != wrap]
