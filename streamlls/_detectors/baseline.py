"""What a baseline's scores say about the threshold for a false-alarm budget."""

import math

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.pickling import picklable

# Scores whose onsets lie within this many bins, of this many samples, are one event.
_BIN, _NEIGHBOURS = 64, 3
# Fewer expected alarms than this cannot show a rate.
ENOUGH_ALARMS = 3.0
_TAIL_PEAKS = 12


@picklable
class Baseline:
    """Collects the scores of a stretch without changes, as one peak for each event in it.

    Attributes:
        scored: How many samples have had a score.
    """

    _bin = _BIN

    def __init__(self, bin_width: int = _BIN) -> None:
        self.scored, self._bin = 0, bin_width
        self._peaks = np.zeros(64)

    def add(self, scores: Floats, onsets: Integers, each: int = 1) -> None:
        """Record scores, of ``each`` samples each, with the index of the split that gave them."""
        if len(scores):
            bins = onsets // self._bin
            if bins.max() >= len(self._peaks):
                self._peaks = np.pad(self._peaks, (0, int(bins.max())))
            np.maximum.at(self._peaks, bins, scores)
            self.scored += each * len(scores)

    def discard(self, start: int, stop: int) -> None:
        """Forget the events that began between these samples."""
        peaks = self._peaks[max(0, start) // self._bin : stop // self._bin + 1]
        self.scored = max(0, self.scored - self._bin * int(np.count_nonzero(peaks)))
        peaks[:] = 0.0

    def typical(self) -> float:
        """Return the median of the highest scores of short stretches."""
        return float(np.median(self._peaks[self._peaks > 0])) if self._peaks.any() else 0.0

    def threshold(self, per_sample: float) -> float:
        """Return the score that such data exceed ``per_sample`` times a sample.

        Where the baseline is too short to show that, the squares of its highest peaks are taken
        to have an exponential tail, as a normal variable's do.
        """
        padded = np.pad(self._peaks, _NEIGHBOURS)
        around = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1).max(axis=1)
        squares = np.sort(self._peaks[(self._peaks == around) & (around > 0)])[::-1] ** 2
        expected = per_sample * self.scored
        if len(squares) < 2:
            return math.sqrt(squares.sum())
        # The k-th highest peak is, on average, exceeded k times in as long a stretch again.
        if expected >= ENOUGH_ALARMS:
            return math.sqrt(np.interp(expected, np.arange(1, len(squares) + 1), squares))
        count = min(_TAIL_PEAKS, len(squares) - 1)
        scale = np.mean(squares[:count] - squares[count])
        fitted = squares[count] + scale * math.log((count + 1) / expected)
        return math.sqrt(max(fitted, squares[min(int(expected), count)]))
