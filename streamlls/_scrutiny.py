"""A second look at a mode that seems to grow, without trusting the noise to be white and even.

Filtered or oversampled signals swell smoothly by chance, and a burst or the end of a dropout lets
a few rows decide a fit. Either makes the usual standard error far too small.
"""

import math

import numpy as np
from numpy.typing import NDArray

from streamlls._arrays import Floats
from streamlls._growth import Modes

# The colour of the noise is the median over this many blocks, each of this many shortest windows.
_BLOCKS, _BLOCK_WINDOWS = 8, 4
_LAGS = 8
# Either estimate exceeds the usual error by this much on clean data, so that much is let pass.
_SLACK = 1.15
# A row of this leverage is fitted exactly, whatever its noise.
_MOST_LEVERAGE = 1 - 1e-6
# The share of a shortest window that must differ from the sample before.
_FEWEST_LIVE = 0.6
_WORTH_TELLING = 1.5


class Scrutiny:
    """Widens the errors of modes; ``shortest`` is the length of the shortest window.

    Attributes:
        coloured: The noise has been found to be far from white.
    """

    def __init__(self, channels: int, shortest: int) -> None:
        self.coloured = False
        self._channels, self._shortest = channels, shortest
        self._blocks: dict[int, Floats] = {}

    def error(self, rows: Floats, seen: int, length: int, modes: Modes, mode: int) -> float:
        """Return the error of one of the modes of the last ``length`` rows.

        Args:
            rows: The recent rows, of which the last is number ``seen`` of the stream.
        """
        window, d = rows[-length:], self._channels
        if np.any(window[:, -d:] != window[:, :d], axis=1).sum() < _FEWEST_LIVE * self._shortest:
            return math.inf  # A device that has lost its signal repeats a sample, or sends zeros.
        uneven, shares = _jackknife(window, d, modes, mode)
        colour = float(shares @ self._colours(rows, seen)[modes.channels])
        self.coloured |= colour > _WORTH_TELLING and seen >= 3 * _BLOCK_WINDOWS * self._shortest
        # A long window has 1 / colour as many independent rows. A short one also fits its noise.
        power = 0.5 + min(1.0, _BLOCK_WINDOWS * self._shortest / length)
        return float(max(modes.errors[mode], uneven / _SLACK) * max(1.0, colour / _SLACK) ** power)

    def _colours(self, rows: Floats, seen: int) -> Floats:
        """Return each channel's `_colour` of late. A change spoils only a block or two."""
        size = _BLOCK_WINDOWS * self._shortest
        if seen < size:
            return _colour(rows, self._channels)
        known, self._blocks = self._blocks, {}
        for block in range(max(0, seen // size - _BLOCKS), seen // size):
            first = len(rows) - seen + block * size
            if block not in known:
                known[block] = _colour(rows[first : first + size], self._channels)
            self._blocks[block] = known[block]
        return np.sort(list(self._blocks.values()), axis=0)[(len(self._blocks) - 1) // 2]


def _jackknife(window: Floats, d: int, modes: Modes, mode: int) -> tuple[float, Floats]:
    """Return the modulus's error from leaving out each row, and each channel's share in it."""
    width, order = len(modes.channels), window.shape[1] // d - 1
    used = _scaled(window[:, (d * np.arange(order + 1)[:, None] + modes.channels).ravel()], width)
    basis, factor = np.linalg.qr(used[:, :-width])
    fitted = basis.T @ used[:, -width:]
    errors = used[:, -width:] - basis @ fitted
    leverages = np.sum(basis**2, axis=1) + 1 / len(window)
    if leverages.max() > _MOST_LEVERAGE:
        return math.inf, np.full(width, 1 / width)
    inverse = np.linalg.pinv(factor)
    shift = np.eye((order - 1) * width, order * width)
    multipliers, right = np.linalg.eig(np.vstack([(inverse @ fitted).T, shift]))
    at = np.abs(multipliers - modes.multipliers[mode]).argmin()
    left: NDArray[np.complex128] = np.linalg.pinv(right)[at, :width]
    left = left * np.exp(-1j * np.angle(multipliers[at]))
    influences = ((errors @ left) * (basis @ (inverse.T @ right[:, at]))).real / (1 - leverages)
    shares = np.abs(left) ** 2 * np.sum(errors**2, axis=0) + 1e-300
    return float(np.linalg.norm(influences)), shares / shares.sum()


def _colour(rows: Floats, d: int) -> Floats:
    """Return 1 + 2 sum r^2 over the autocorrelations r of each channel's errors.

    It is 1 for white noise, and 1 / b for noise that fills a share b of the spectrum.
    """
    scaled = _scaled(rows, d)
    lags, ahead = scaled[:, :-d], scaled[:, -d:]
    errors = ahead - lags @ np.linalg.lstsq(lags, ahead, rcond=1e-7)[0]
    power = np.sum(errors**2, axis=0) + 1e-20  # Rounding is no noise, and has no colour.
    found = [np.sum(errors[lag:] * errors[:-lag], axis=0) / power for lag in range(1, _LAGS + 1)]
    return 1 + 2 * (np.sum(np.square(found), axis=0) - _LAGS / len(rows))


def _scaled(rows: Floats, d: int) -> Floats:
    """Centre the rows, and give each channel one scale at all its lags."""
    centred = rows - rows[-1]  # Exactly zero for a flat channel, unlike the mean.
    centred -= centred.mean(axis=0)
    sizes = np.abs(centred).reshape(-1, d).max(axis=0)
    return centred / np.tile(np.where(sizes > 0, sizes, 1.0), rows.shape[1] // d)
