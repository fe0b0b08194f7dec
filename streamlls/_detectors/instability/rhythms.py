"""The instability alarm's spectral test, for a rhythm that grows under sensor noise.

Sensor noise biases a least-squares model, because it enters the regressors. This test instead fits
a line to the log amplitude in a narrow band, which contains little of the noise. The bands come
from spectra of frames of 16, 32, ... samples, so that every time scale is covered.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.pickling import picklable
from streamlls._detectors.instability.finding import Finding, excess, ordinary_top, quantile
from streamlls._detectors.instability.ridges import (
    FRAMES,
    cut_frames,
    find_rising,
    trend,
    write_steps,
)

# The most samples that `add` takes at once.
PIECE = 1024
_SHORTEST, _MOST_BINS = 16, 257
# Frames end only at multiples of this.
HOP = _SHORTEST // 2
# The longest frame has at least this many samples and seconds, up to a limit of memory.
_LONGEST, _LONGEST_SECONDS, _LIMIT = 4096, 2.0, 65_536
# The fewest and the most frames, before a trend, from which a rhythm's ordinary range is estimated.
_FEWEST_PAST, _MOST_PAST = 6, 96
# A held rhythm has ended once its amplitude has fallen by this factor, whatever its trend.
_FALL = 2.0


@picklable
class Peak(NamedTuple):
    """A spectral peak in the frame of ``length`` samples that ends before sample ``stop``."""

    stop: int
    length: int
    channel: int
    bin: int


@picklable
class Rhythms:
    """Keeps recent spectra of each channel, and finds the peaks that are growing.

    The spectra are of steps (differences between successive samples), to remove offsets and drift.

    Args:
        angles: The band to look in, in radians a sample.
        slowest: The growth rate to exceed, per sample.

    Attributes:
        held: The peak that keeps the alarm on, or None.
    """

    def __init__(
        self, rate: float, channels: int, angles: tuple[float, float], slowest: float
    ) -> None:
        longest = min(_LIMIT, max(_LONGEST, _LONGEST_SECONDS * rate))
        levels = math.ceil(math.log2(longest / _SHORTEST)) + 1
        self._lengths = [_SHORTEST << level for level in range(levels)]
        self._band = [min(angle / np.pi, 1.0) for angle in angles]  # As fractions of Nyquist.
        self._slowest = max(slowest, 0.0)
        self._steps = np.zeros((2 * self._lengths[-1] + PIECE, channels))
        self._present = np.zeros(len(self._steps))
        self.held: Peak | None = None
        self._unseen = self._forgotten = 0
        self._powers: dict[int, Floats] = {}
        self.restart(0)
        # Load the kernel here, so that loading it does not delay the first alarm.
        trend(np.zeros((1, 1, 1)), 0, 0, 0)

    def add(self, samples: Floats, index: int, confidence: float) -> list[Peak]:
        """Take samples from ``index`` on, and return the peaks that confidently rise, in order."""
        if index - self._index > 4 * self._lengths[-1]:
            self.restart(index)
        while self._index < index:  # A gap counts as steps of zero, which carry no weight.
            gap = np.full((min(PIECE, index - self._index), samples.shape[1]), math.nan)
            self._append(gap, 0.0, 1.0)
        return self._append(samples, 1.0, confidence)

    def restart(self, index: int) -> None:
        """Forget all frames; the next sample has this index."""
        for powers in self._powers.values():
            powers[:] = 0.0
        self._index = self._begun = index
        self._count = 0
        self._last = np.full(self._steps.shape[1], math.nan)

    def forget(self, index: int) -> None:
        """Release the held peak, and ignore trends that begin before this sample."""
        self._forgotten, self.held, self._unseen = index, None, 0

    def finding(self, peak: Peak, confidence: float) -> Finding:
        """Describe a peak in the samples that were last added.

        Its excess is 0 if its trend began before the last `forget`, or too few frames precede it.
        """
        powers, hop = self._powers[peak.length], peak.length // 2
        frame = peak.stop // hop
        slope, error, _, back = trend(powers, frame, peak.channel, peak.bin)
        earlier = np.arange(frame - FRAMES - _MOST_PAST + 1, frame - back)
        past = np.sqrt(powers[earlier % len(powers), :, peak.bin])
        past = past[past[:, peak.channel] > 0]
        beyond = 0.0
        if peak.stop - (back + 2) * hop >= self._forgotten and len(past) >= _FEWEST_PAST:
            size = math.sqrt(powers[frame % len(powers), peak.channel, peak.bin])
            beyond = excess(size, ordinary_top(past[:, peak.channel], _FEWEST_PAST))

        (spectrum,) = self._spectra(peak.length, peak.stop, 1)
        near = np.arange(peak.bin - 2, peak.bin + 3)
        weights = np.abs(spectrum[peak.channel, hop - np.abs(hop - near)]) ** 2
        angle = np.pi * min(1.0, weights @ near / max(weights.sum(), 1e-300) / hop)
        pattern, noise = spectrum[:, peak.bin], np.median(past, axis=0) if len(past) else None
        margin = quantile(FRAMES - 2, confidence) * error
        return Finding(slope / hop, margin / hop, angle, pattern, beyond, noise)

    def due(self, index: int) -> float:
        """Return where the held peak's next frame ends after ``index``; inf if none is held."""
        if self.held is None:
            return math.inf
        hop = self.held.length // 2
        return (index // hop + 1) * hop

    def holds(self, stop: int, confidence: float) -> bool:
        """Follow the held peak into the frame that ends here, and say whether it still grows."""
        assert self.held is not None
        _, length, channel, at = self.held
        powers, frame = self._powers[length], stop // (length // 2)
        row = powers[frame % len(powers), channel]
        at = max((at, max(2, at - 1), min(len(row) - 1, at + 1)), key=row.__getitem__)
        self.held = Peak(stop, length, channel, at)
        slope, error, *_ = trend(powers, frame, channel, at)
        self._unseen = self._unseen + 1 if math.isnan(slope) else 0
        if self._unseen:  # After a gap, there is no trend until the frames are whole again.
            return self._unseen <= 2 * FRAMES
        highest = powers[(frame - np.arange(FRAMES)) % len(powers), channel, at].max()
        slowest = self._slowest * (length // 2) + quantile(FRAMES - 2, confidence) * error
        return bool(slope > slowest + 1e-9 and row[at] > highest / _FALL**2)

    def _append(self, samples: Floats, weight: float, confidence: float) -> list[Peak]:
        count = len(samples)
        if self._count + count > len(self._steps):
            kept = self._lengths[-1]
            for array in (self._steps, self._present):
                array[:kept] = array[self._count - kept : self._count]
            self._count = kept
        write_steps(samples, self._last, weight, self._steps, self._present, self._count)
        before, self._index, self._count = self._index, self._index + count, self._count + count
        if before // HOP == self._index // HOP:
            return []
        peaks = []
        for length in self._lengths:
            hop = length // 2
            first = max(before // hop + 1, -(-self._begun // hop) + 2)
            if first * hop > self._index:
                break
            peaks += self._look(length, first, self._index // hop + 1 - first, confidence)
        return sorted(peaks)

    def _spectra(self, length: int, stop: int, count: int) -> np.ndarray:
        frames = np.empty((count, self._steps.shape[1], length))
        cut_frames(
            self._steps, self._present, stop - self._index + self._count, _taper(length), frames
        )
        return np.fft.rfft(frames)

    def _look(self, length: int, first: int, count: int, confidence: float) -> list[Peak]:
        hop, d = length // 2, self._steps.shape[1]
        if length not in self._powers:
            frames = _MOST_PAST + FRAMES + PIECE // hop + 1
            self._powers[length] = np.zeros((frames, d, min(hop + 1, _MOST_BINS)))
        found = np.empty((count * d, 3), np.int64)
        rising = find_rising(
            self._spectra(length, first * hop, count),
            first,
            self._powers[length],
            (round(self._band[0] * hop), round(self._band[1] * hop)),
            self._slowest * hop,
            quantile(FRAMES - 2, confidence),
            found,
        )
        if not rising:
            return []
        return [Peak(frame * hop, length, c, at) for frame, c, at in found[:rising].tolist()]


@functools.cache
def _taper(length: int) -> Floats:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
