"""Finds samples that stray too far from their channel's recent level."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats

# The level is a running median. It is recomputed once a period (about a second, and at least 25
# samples) from `_ROWS_A_PERIOD` samples of each of the last `_PERIODS` periods.
_PERIODS = 10
_ROWS_A_PERIOD = 25


class ArtefactLimit:
    """Flags samples that are more than ``limit`` from their channel's median of about ten seconds.

    Measuring from the median instead of from zero lets one limit serve channels with any offset or
    slow drift. Until the first period has passed, the first sample serves as the median.
    """

    def __init__(self, limit: float, rate: float) -> None:
        self._limit = limit
        self._every = max(1, round(rate / _ROWS_A_PERIOD))
        self.restart()

    def restart(self) -> None:
        """Forget the levels."""
        self._recent: deque[Floats] = deque(maxlen=_PERIODS * _ROWS_A_PERIOD)
        self._level: Floats | None = None
        self._seen = 0

    def __call__(self, samples: Floats) -> NDArray[np.bool_]:
        """Take samples, shape (n, channels), and return which rows are artefacts, shape (n,).

        A row with a missing value is never flagged.
        """
        present = np.flatnonzero(np.isfinite(samples).all(axis=1))
        wild = np.zeros(len(samples), bool)
        period = self._every * _ROWS_A_PERIOD
        while len(present):
            room = period - self._seen
            chosen, present = present[:room], present[room:]
            rows = samples[chosen]
            if self._level is None:
                self._level = rows[0].copy()
            wild[chosen] = (np.abs(rows - self._level) > self._limit).any(axis=1)
            self._recent.extend(rows[-self._seen % self._every :: self._every].copy())
            self._seen = (self._seen + len(rows)) % period
            if not self._seen:
                self._level = np.median(self._recent, axis=0)
        return wild
