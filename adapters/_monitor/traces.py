"""Recent samples of a few channels, reduced to what a screen can show."""

import math
from typing import Any

import numpy as np

from streamlls._base.arrays import LARGEST, Floats
from streamlls._log.follow import Follower
from streamlls._signal.stream import StreamInfo

_BINS = 800
# The most bytes read for one frame. A heavy stream fills the plot from the right over a few frames.
_FRAME_BYTES = 48 << 20
# Heights are sent as integers, with this many units to the height of one channel's lane.
_LANE = 200


class Traces:
    """Keeps the minimum and maximum in each bin of time, so that no spike falls between pixels.

    Args:
        length: How many samples the screen spans.

    Attributes:
        stamp: (index, timestamp) of the newest sample that has one.
    """

    def __init__(self, length: int, channels: range) -> None:
        self._length, self._channels = length, channels
        # Bins lie at fixed indices, or the traces would shimmer as they scroll.
        self._step = 1 if length <= 2 * _BINS else math.ceil(length / _BINS)
        self._reduced: dict[int, tuple[int, Floats, Floats]] = {}
        self.stamp = 0, 0.0

    def draw(self, follower: Follower, stop: int, info: StreamInfo) -> dict[str, Any]:
        """Return the traces that end at sample ``stop``, each scaled to its own lane."""
        start, rate = max(0, stop - self._length), info.rate
        self._read(follower, start, stop)
        first = start // self._step
        shape = -(-stop // self._step) - first, len(self._channels)
        lows, highs = np.full(shape, np.nan), np.full(shape, np.nan)
        for at, low, high in self._reduced.values():
            hidden = max(0, first - at)
            low, high = low[: max(0, first + shape[0] - at)], high[: max(0, first + shape[0] - at)]
            place = slice(at + hidden - first, max(0, at + len(low) - first))
            lows[place] = np.fmin(lows[place], low[hidden:])
            highs[place] = np.fmax(highs[place], high[hidden:])
        values = lows
        if self._step > 1:
            # Where a trace falls, the greatest value comes first; otherwise it would look jagged.
            falling = np.diff(lows + highs, axis=0, prepend=0) < 0
            pairs = np.where(falling, highs, lows), np.where(falling, lows, highs)
            values = np.stack(pairs, axis=1).reshape(-1, shape[1])
        units = info.units or ("",) * len(info.channels)
        lanes = [
            _lane(column, units[at][:40])
            for at, column in zip(self._channels, values.T, strict=True)
        ]
        return {
            "start": first * self._step / rate,
            "step": self._step / rate / (2 if self._step > 1 else 1),
            "lane": _LANE,
            "heights": [heights for heights, _ in lanes],
            "scales": [scale for _, scale in lanes],
        }

    def _read(self, follower: Follower, start: int, stop: int) -> None:
        kept, budget = {}, _FRAME_BYTES
        for row, index in follower.stretches(start, stop):
            if row in self._reduced:
                kept[row] = self._reduced[row]
            elif budget > 0:
                chunk = follower.chunk(row)
                budget -= chunk.samples.nbytes
                if chunk.times is not None and len(chunk.times) and index >= self.stamp[0]:
                    self.stamp = index + len(chunk.times) - 1, float(chunk.times[-1])
                shown = chunk.samples[max(0, start - index) :, self._channels]
                kept[row] = self._reduce(max(start, index), shown.astype(float))
        self._reduced = kept

    def _reduce(self, index: int, samples: Floats) -> tuple[int, Floats, Floats]:
        samples[~(np.abs(samples) <= LARGEST)] = np.nan
        if not len(samples):
            return index // self._step, samples, samples
        edges = np.arange(-(index % self._step), len(samples), self._step).clip(0)
        return (
            index // self._step,
            np.fmin.reduceat(samples, edges),
            np.fmax.reduceat(samples, edges),
        )


def _lane(values: Floats, unit: str) -> tuple[list[int | None], str]:
    """Return one channel's heights from its lane's middle (None if missing), and a scale label."""
    missing = np.isnan(values)
    if missing.all():
        return [None] * len(values), "no data"
    low, high = np.percentile(values[~missing], [0.5, 99.5])
    if low == high:
        low, high = np.nanmin(values), np.nanmax(values)
    size = (high - low) / 0.85
    heights = np.where(missing, 0, values - (low + high) / 2).clip(-size, size) / (size or 1)
    whole = np.rint(heights * _LANE).astype(int).astype(object)
    whole[missing] = None
    return whole.tolist(), f"±{float(f'{size / 2:.2g}'):g} {unit}".strip() if size else "flat"
