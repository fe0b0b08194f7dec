"""How far a model's errors are from white, as in a filtered or oversampled signal."""

import numpy as np

from streamlls._base.arrays import Floats, centre
from streamlls._base.pickling import picklable

# Errors are judged on a block of this many shortest windows, by their correlations at these lags.
_BLOCK_WINDOWS, _LAGS = 4, np.arange(1, 9)
# The user is warned if the errors occupy less than 1 / this of the spectrum.
_WORTH_TELLING = 1.5


@picklable
class Colour:
    """Measures the autocorrelation of the prediction errors in the newest regression rows.

    Attributes:
        shortest, block: The rows in the instability alarm's shortest window, and in the block that
            is measured.
    """

    def __init__(self, channels: int, shortest: int) -> None:
        self.block = _BLOCK_WINDOWS * shortest
        self.channels, self.shortest = channels, shortest
        self._streak = 0

    def at(self, rows: Floats, angle: float) -> Floats:
        """Return each channel's power of errors at ``angle`` radians a sample, over its average.

        This is Bartlett's estimate. Hum at another frequency does not raise it.
        """
        taper = (1 - _LAGS / (len(_LAGS) + 1)) * np.cos(angle * _LAGS)
        return 1 + 2 * taper @ _correlations(rows[-self.block :], self.channels)

    def news(self, rows: Floats) -> bool:
        """Check the newest block. Return True just once, when two in a row are coloured."""
        if self._streak >= 2:
            return False
        # 1 + 2 sum r^2, less what chance gives, is 1 / b for noise in a share b of the spectrum.
        squares = np.sum(_correlations(rows[-self.block :], self.channels) ** 2, axis=0)
        colour = 1 + 2 * (squares.mean() - len(_LAGS) / self.block)
        self._streak = self._streak + 1 if colour > _WORTH_TELLING else 0
        return self._streak == 2


def scaled(rows: Floats, d: int) -> Floats:
    """Centre the rows, and give each of the ``d`` channels one scale at all its lags."""
    return centre(rows) / np.tile(channel_sizes(rows, d), rows.shape[1] // d)


def channel_sizes(rows: Floats, d: int) -> Floats:
    """Return the scales by which `scaled` divides."""
    sizes = np.abs(centre(rows)).reshape(-1, d).max(axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def _correlations(rows: Floats, d: int) -> Floats:
    """Return the autocorrelations of each channel's errors, shape (lags, channels)."""
    rows = rows[np.any(rows[:, -d:] != rows[:, :d], axis=1)]  # In a dropout, samples repeat.
    if len(rows) <= len(_LAGS):
        return np.zeros((len(_LAGS), d))
    lags, ahead = np.hsplit(scaled(rows, d), [rows.shape[1] - d])
    errors = ahead - lags @ np.linalg.lstsq(lags, ahead, rcond=1e-7)[0]
    # The floor keeps rounding errors from counting as coloured noise.
    power = np.sum(errors**2, axis=0) + 1e-20
    return np.array([np.sum(errors[lag:] * errors[:-lag], axis=0) for lag in _LAGS]) / power
