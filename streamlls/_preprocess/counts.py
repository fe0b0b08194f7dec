"""Sums counts, such as spikes, over each decimation stride, and stabilises their variance."""

import numpy as np

from streamlls._base.arrays import Floats


class Counts:
    """Applies the Anscombe transform, 2 sqrt(n + 3/8), to each stride's total count n.

    For Poisson counts with a mean above 2, the result has a variance near 1.

    Attributes:
        columns: The channels that hold counts.
    """

    def __init__(self, columns: list[int], stride: int) -> None:
        self.columns, self._stride = columns, stride
        self.restart()

    def restart(self) -> None:
        """Forget the past, as after a gap."""
        self._rest = np.empty((0, len(self.columns)))

    def __call__(self, samples: Floats) -> Floats:
        """Take the next samples, and return a row for each stride that they complete."""
        rows = np.concatenate([self._rest, samples[:, self.columns]])
        whole = len(rows) // self._stride * self._stride
        self._rest = rows[whole:].copy()
        strides = rows[:whole].reshape(-1, self._stride, len(self.columns))
        return 2 * np.sqrt(np.cumsum(strides, axis=1)[:, -1] + 3 / 8)
