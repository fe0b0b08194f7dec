"""The running value: the least stable mode of the last few seconds, whether growing or damped."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.special import ndtri

from streamlls._base.arrays import Floats
from streamlls._base.errors import InputError, number
from streamlls._base.pickling import picklable
from streamlls._detectors.instability.finding import Finding
from streamlls._model.subspace import Mode, subspace_modes

_SECONDS, _USUAL = 2.0, (500, 20_000)
_FEWEST, _MOST = 50, 1_000_000
# At most this many rows are fitted at each time scale, which bounds the delay to the alarm.
_ROWS = 4096


def window_length(seconds: float | None, rate: float) -> int:
    """Return the samples in a ``stability_window``."""
    if seconds is None:
        return int(np.clip(round(_SECONDS * rate), *_USUAL))
    length = round(min(number("stability_window", seconds, above=0) * rate, 1e18))
    if not _FEWEST <= length <= _MOST:
        raise InputError(
            f"stability_window must hold {_FEWEST} to {_MOST:,} samples, not {length:,}"
        )
    return length


def least_stable(
    modes: Iterable[Mode], angles: tuple[float, float], confidence: float
) -> Mode | None:
    """Return the mode in the band whose growth rate has the highest lower confidence bound.

    Ranking by the bound keeps a very uncertain estimate from being chosen.
    """
    inside = (mode for mode in modes if angles[0] <= mode.exponent.imag <= angles[1])
    z = ndtri(confidence)
    return max(inside, key=lambda mode: mode.exponent.real - z * mode.error, default=None)


def leading(
    modes: Iterable[Mode], angles: tuple[float, float], confidence: float
) -> Finding | None:
    """Return the `least_stable` mode with its bound."""
    if (mode := least_stable(modes, angles, confidence)) is None:
        return None
    margin = float(ndtri(confidence)) * mode.error
    return Finding(mode.exponent.real, margin, mode.exponent.imag, mode.pattern)


@picklable
class Window:
    """The last ``length`` samples, with NaN in their gaps."""

    def __init__(self, length: int, channels: int) -> None:
        self._ring = np.full((length, channels), math.nan)
        self._index = 0

    def add(self, samples: Floats, index: int) -> None:
        """Take samples from ``index`` on."""
        length = len(self._ring)
        if index > self._index:
            self._ring[np.arange(max(self._index, index - length), index) % length] = math.nan
        self._index, samples = index + len(samples), samples[-length:]
        start = (self._index - len(samples)) % length
        fitting = min(len(samples), length - start)
        self._ring[start : start + fitting] = samples[:fitting]
        if fitting < len(samples):
            self._ring[: len(samples) - fitting] = samples[fitting:]

    def samples(self) -> Floats:
        """Return the stored samples, oldest first, shape (n, channels)."""
        return np.roll(self._ring, -self._index, axis=0)[-self._index :]

    def modes(self) -> list[Mode]:
        """Return the modes of the stored samples, by the subspace method."""
        return subspace_modes(self.samples(), _ROWS)
