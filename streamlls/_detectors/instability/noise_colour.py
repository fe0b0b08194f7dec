"""How far a model's errors are from white, as in a filtered or oversampled signal.

Colour is 1 + 2 sum r^2 over their autocorrelations r. It is 1 for white noise, and 1 / b for noise
that fills a share b of the spectrum.
"""

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import Floats, centre
from streamlls._base.pickling import picklable

# It is judged on blocks of this many shortest windows, and on this many of them.
_BLOCK_WINDOWS, _BLOCKS = 4, 8
_LAGS = np.arange(1, 9)
_WORTH_TELLING = 1.5


@picklable
class Colour:
    """Follows the rows (lags, next sample) of ``channels`` channels, from row ``begun`` on.

    Attributes:
        shortest, block: The rows in the trigger's shortest window, and in a block.
    """

    def __init__(self, channels: int, shortest: int, begun: int = 0) -> None:
        self.block = _BLOCK_WINDOWS * shortest
        self.channels, self.shortest, self._begun = channels, shortest, begun
        self._known: dict[int, Floats | None] = {}
        self._streak = 0

    def near(self, rows: Floats, seen: int, shares: Floats, angle: float) -> float:
        """Return the colour that bears on a mode. The last of ``rows`` is row number ``seen``.

        Args:
            shares: Each channel's share in the mode.
            angle: Its frequency, in radians a sample.
        """
        seen -= self._begun
        newest = _correlations(rows[-min(seen, self.block) :], self.channels)
        recent = float(2 * self._colours(newest) @ shares - 1)  # A fit to few rows understates it.
        if not len(blocks := np.array(self._earlier(rows, seen))):
            return recent
        # The median ignores a change. The newest block ends the hold of a distorted episode.
        usual = np.sort(self._colours(blocks), axis=0)[(len(blocks) - 1) // 2] @ shares
        # Hum is coloured too, but leaves the noise at the mode's own frequency below average.
        taper = (1 - _LAGS / (len(_LAGS) + 1)) * np.cos(angle * _LAGS)
        height = 1 + 2 * taper @ np.median(blocks, axis=0) @ shares
        return float(min(usual, recent, height**3))

    def news(self, rows: Floats) -> bool:
        """Look at the newest block; return True, once, when it is coloured twice in a row."""
        if self._streak >= 2:
            return False
        colours = self._colours(_correlations(rows[-self.block :], self.channels))
        self._streak = self._streak + 1 if colours.mean() > _WORTH_TELLING else 0
        return self._streak == 2

    def _colours(self, correlations: Floats) -> Floats:
        return 1 + 2 * (np.sum(correlations**2, axis=-2) - len(_LAGS) / self.block)

    def _earlier(self, rows: Floats, seen: int) -> list[Floats]:
        """Return the correlations of the last whole blocks, but not of those in a dropout."""
        known, self._known = self._known, {}
        for block in range(max(0, seen // self.block - _BLOCKS), seen // self.block):
            if block not in known:
                own = rows[len(rows) - seen + block * self.block :][: self.block]
                flat = 2 * live(own, self.channels).sum() < self.block
                known[block] = None if flat else _correlations(own, self.channels)
            self._known[block] = known[block]
        return [found for found in self._known.values() if found is not None]


def live(rows: Floats, d: int) -> NDArray[np.bool_]:
    """Return which rows differ from the sample before. In a dropout, a device repeats itself."""
    return np.asarray(np.any(rows[:, -d:] != rows[:, :d], axis=1))


def scaled(rows: Floats, d: int) -> Floats:
    """Centre the rows, and give each of the ``d`` channels one scale at all its lags."""
    centred = centre(rows)
    sizes = np.abs(centred).reshape(-1, d).max(axis=0)
    return centred / np.tile(np.where(sizes > 0, sizes, 1.0), rows.shape[1] // d)


def _correlations(rows: Floats, d: int) -> Floats:
    """Return the autocorrelations of each channel's errors, shape (lags, channels)."""
    rows = rows[live(rows, d)]
    if len(rows) <= len(_LAGS):
        return np.zeros((len(_LAGS), d))
    lags, ahead = np.hsplit(scaled(rows, d), [rows.shape[1] - d])
    errors = ahead - lags @ np.linalg.lstsq(lags, ahead, rcond=1e-7)[0]
    power = np.sum(errors**2, axis=0) + 1e-20  # Rounding is no noise, and has no colour.
    return np.array([np.sum(errors[lag:] * errors[:-lag], axis=0) for lag in _LAGS]) / power
