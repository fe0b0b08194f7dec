"""Sums counts over each stride, and steadies their variance."""

import numpy as np

from streamlls._base.arrays import Floats


class Counts:
    """Gives Anscombe's 2 sqrt(n + 3/8), whose variance is near 1 for a Poisson mean above 2.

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
