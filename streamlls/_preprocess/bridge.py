"""Fills short dropouts of some channels with their last values."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from streamlls._base.arrays import LARGEST, Floats, runs
from streamlls._signal.events import Filled


class Bridge:
    """Holds a channel's last value for up to ``longest`` samples, if another channel is present.

    A causal filter cannot know how long a dropout will last, so the first ``longest`` samples of a
    longer dropout are filled as well.
    """

    def __init__(self, channels: tuple[str, ...], rate: float, longest: int) -> None:
        self._channels, self._rate, self._longest = channels, rate, longest
        self._last, self._age = np.full(len(channels), np.nan), np.zeros(len(channels), int)
        # `_open` is (first index, start time, channel mask) of the stretch being filled, if any,
        # and `_end` is that stretch's (stop index, stop time) so far.
        self._open: tuple[int, float, NDArray[np.bool_]] | None = None
        self._end = 0, 0.0

    def __call__(self, samples: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the samples with dropouts filled, and a mask of the filled values.

        Both have shape (n, channels). The mask is false throughout a row that still has a missing
        value, since that row becomes a gap.
        """
        absent = ~(np.abs(samples) <= LARGEST)
        if not absent.any():
            if len(samples):
                self._last, self._age = samples[-1].copy(), np.zeros_like(self._age)
            return samples, absent
        rows = np.arange(len(samples))[:, None]
        latest = np.maximum.accumulate(np.where(absent, -1, rows), axis=0)
        held = np.where(latest < 0, self._last, np.take_along_axis(samples, latest, axis=0))
        ages = rows - latest + np.where(latest < 0, self._age, 0)
        self._last, self._age = held[-1], ages[-1]
        usable = (ages <= self._longest) & ~absent.all(axis=1, keepdims=True)
        values = np.where(usable, held, np.nan)
        return values, absent & ~np.isnan(values).any(axis=1, keepdims=True)

    def parts(
        self, filled: NDArray[np.bool_], index: int, times: Floats
    ) -> Iterator[Filled | tuple[int, int, bool]]:
        """Split a chunk that starts at sample ``index`` into filled and unfilled runs of rows.

        Yields (start, stop, is_filled) for each run, counted within the chunk, and a `Filled` event
        wherever a filled stretch ends.
        """
        for start, stop, is_filled in runs(filled.any(axis=1)):
            if is_filled:
                first, began, which = self._open or (index + start, float(times[start]), False)
                self._open = first, began, np.asarray(filled[start:stop].any(axis=0) | which)
                self._end = index + stop, float(times[stop - 1]) + 1 / self._rate
            else:
                yield from self._close()
            yield start, stop, is_filled

    def interrupt(self) -> list[Filled]:
        """Forget the held values, as at a gap. Return the `Filled` event of any open stretch."""
        self._last = np.full(len(self._last), np.nan)
        return self._close()

    def _close(self) -> list[Filled]:
        if self._open is None:
            return []
        (start, began, which), (stop, ended), self._open = self._open, self._end, None
        names = tuple(self._channels[at] for at in np.flatnonzero(which))
        return [Filled(start=start, stop=stop, channels=names, start_time=began, stop_time=ended)]
