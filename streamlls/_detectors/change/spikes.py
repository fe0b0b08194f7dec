"""Decides which samples the change alarm leaves out as lone spikes."""

import math

import numpy as np
from scipy.special import betainc

from streamlls._base.arrays import Floats
from streamlls._base.pickling import picklable

# A sample is wild (an outlier) above this z-score, as one in 2,000 Gaussian samples is.
_WILD = 3.3
# Within this many samples of a wild one, another is left out only if it scores this many times
# more.
_COMPANY, _WILDER = 16, 1.5


@picklable
class SpikeScreen:
    """Remembers the last outlier, because several in quick succession are a change, not a spike."""

    def __init__(self) -> None:
        self.until = 0
        self._score = 0.0

    def limits(self, threshold: float) -> tuple[float, float]:
        """Return the scores above which a sample is left out: before index `until`, and after."""
        usual = min(_WILD, threshold - 0.5)
        return max(usual, _WILDER * self._score), usual

    def note(self, index: int, score: float) -> None:
        """Record a sample that was left out."""
        self.until, self._score = index + _COMPANY, score


def first_wild_row(rows: Floats) -> int | None:
    """Return the position of the first row with outlying leverage, or None. It needs no model."""
    centred = rows - rows.mean(axis=0)
    scale = np.abs(centred).max(axis=0)
    vectors, values, _ = np.linalg.svd(centred / np.where(scale > 0, scale, 1), full_matrices=False)
    rank, n = int(np.sum(values > 1e-6 * values[0])), len(rows)
    if not rank:
        return None
    unexplained = 1 - np.sum(vectors[:, :rank] ** 2, axis=1) * n / (n - 1)
    chances = betainc((n - rank - 1) / 2, rank / 2, np.clip(unexplained, 0, 1))
    wild = np.flatnonzero(chances < 0.5 * math.erfc(_WILD / math.sqrt(2)))
    return int(wild[0]) if len(wild) else None
