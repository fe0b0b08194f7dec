"""The instability alarm's test for bursts: rhythms that reach full size within a few cycles.

Such a rhythm grows too quickly for a trend to be fitted. It is recognised instead as a spectral
peak that is high compared with both its own past and the neighbouring frequencies.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from streamlls._base.arrays import Floats
from streamlls._base.pickling import picklable
from streamlls._detectors.instability.bursts.spectra import (
    FEWEST_CYCLES,
    HOPS,
    MOST_CYCLES,
    SHORTEST,
    WARM_UP,
    follow_bursts,
    new_spectra,
)
from streamlls._detectors.instability.finding import Finding

# A burst has ended when its amplitude is below this share of the threshold.
_ENDED = 0.5

# Where a burst is: (level, channel, frequency bin). Each level has its own frame length.
Place = tuple[int, int, int]


@picklable
class Bursts:
    """Scores bursts, and follows the one that has switched the alarm on.

    Args:
        baseline: The baseline's length in samples. Background spectra are averaged over this long.
        angles: The band to look in, in radians a sample.
        slowest: The growth rate to exceed, per sample.

    Attributes:
        held: The place of the burst that keeps the alarm on, or None.
    """

    def __init__(
        self, baseline: float, channels: int, angles: tuple[float, float], slowest: float
    ) -> None:
        # Each level must be scored for half the baseline, or the threshold would not allow for it.
        levels = max(0, math.floor(math.log2(min(baseline, 1e12) / (2 * WARM_UP * SHORTEST))) + 1)
        self._band = [angle / (2 * np.pi) for angle in angles]
        cycles = np.outer(SHORTEST * 2.0 ** np.arange(levels), self._band)
        self._bins = cycles.clip(FEWEST_CYCLES - 0.5, MOST_CYCLES + 0.5)
        self._spectra = new_spectra(levels, channels)
        self._memory, self._slowest = float(baseline), slowest
        # The samples so far without the missing ones, and the stream's index after the last.
        self._count = self._index = self._settled = 0
        self.held: Place | None = None

    @property
    def lowest(self) -> float | None:
        """The lowest frequency in the band that it can see, in cycles a sample, if there is any."""
        seen = [low / (SHORTEST << k) for k, (low, high) in enumerate(self._bins) if low < high]
        return min(seen, default=None)

    @property
    def best(self) -> Place | None:
        """The place of the last highest score, unless its frames have since been forgotten."""
        level, channel, at = self._spectra.best.tolist()
        begun = self._count - (SHORTEST << level) * 3 // 2
        return (level, channel, at) if begun >= self._settled else None

    def add(self, samples: Floats, index: int, threshold: float) -> tuple[int, float]:
        """Take samples from ``index`` on, until a burst begins or may have ended.

        Returns how many were taken, and their highest score.
        """
        if self.held is not None:
            samples = samples[: self._hop - self._count % self._hop]
        rules = self._memory, self._bins, self._slowest, self._settled, threshold
        taken, score = follow_bursts(self._spectra, samples, self._count, *rules)
        self._count, self._index = self._count + taken, index + taken
        return taken, score

    def interrupt(self) -> None:
        """Mark a gap. The samples on both sides are joined, with no step between them."""
        self._spectra.last[:] = math.nan

    def learn_again(self, channels: NDArray[np.bool_]) -> None:
        """Forget these channels' backgrounds."""
        state = self._spectra
        for kept in (state.frames, state.backgrounds, state.gains, state.recent, state.scores):
            kept[:, channels] = 0

    def forget(self, index: int) -> None:
        """Release the held burst, and score no frame that begins before this sample."""
        self._settled, self.held = self._count - max(0, self._index - index), None

    def hold(self, place: Place, confidence: float) -> Finding:
        """Begin to follow a burst, and describe it. Its growth is the mean since it appeared."""
        (level, channel, at), state = place, self._spectra
        self.held, self._hop = place, (SHORTEST << level) // HOPS
        rises = state.rises[level]
        size = max(math.sqrt(rises[channel, at]), 1.0)
        age = max(state.ages[level, channel, at], 1.0) * self._hop
        margin = min(_margin(size, confidence), math.log(size))
        spectrum = state.values[level, :, 0, at] + 1j * state.values[level, :, 1, at]
        # Weight channels by their rise over the background, so that a steady rhythm is not named.
        pattern = spectrum * (1 - 1 / np.sqrt(np.maximum(rises[:, at], 1.0)))
        self._mode, self._peak = (self._fundamental(place), pattern), (size, self._count)
        noise = np.exp(state.backgrounds[level, :, at] / 2)
        return Finding(math.log(size) / age, margin / age, *self._mode, noise=noise)

    def ending(self, threshold: float, confidence: float) -> Finding | None:
        """Follow the held burst into the newest frame. If it has ended, describe its decay."""
        if self.held is None or self._count % self._hop:
            return None
        level, channel, at = self.held
        near = np.arange(at - 1, at + 2).clip(FEWEST_CYCLES, MOST_CYCLES)
        rises, scores = self._spectra.rises[level, channel], self._spectra.scores[level, channel]
        self.held = level, channel, int(near[rises[near].argmax()])
        size = max(math.sqrt(rises[near].max()), 1e-3)
        if size >= self._peak[0]:
            self._peak = size, self._count
        # A frame's size is noisy, and the score is its average. A flat frame has no score.
        if rises.any() and max(size, scores[near].max()) > _ENDED * threshold:
            return None
        largest, when = self._peak
        elapsed = max(self._count - when, 1)
        margin = _margin(size, confidence)
        return Finding(math.log(size / largest) / elapsed, margin / elapsed, *self._mode)

    def _fundamental(self, place: Place) -> float:
        """Return a burst's frequency in radians a sample: that of its strongest new peak.

        A spiky rhythm stands out first in a harmonic, where the background is lower.
        """
        level, channel, at = place
        bins, length = np.arange(1, at + 2), SHORTEST << level
        steps = np.sum(self._spectra.values[level, channel][:, bins] ** 2, axis=0)
        powers = steps / np.sin(np.pi * bins / length) ** 2 + 1e-300
        gains = powers * (1 - 1 / np.maximum(self._spectra.rises[level, channel, bins], 1.0))
        peaks = (gains[1:-1] > gains[:-2]) & (gains[1:-1] >= gains[2:])
        peaks &= bins[1:-1] >= self._band[0] * length
        peaks[-1] = True
        top = int(np.argmax(gains[1:-1] * peaks)) if peaks[:-1].any() else at - 2
        near = slice(top, top + 3)
        return float(2 * np.pi * np.average(bins[near], weights=steps[near] + 1e-300) / length)


def _margin(size: float, confidence: float) -> float:
    """Return the confidence margin of log(size), where size is in units of the background.

    The background adds noise with a standard deviation of 1 / sqrt(2) to the size.
    """
    return float(ndtri(confidence)) / math.sqrt(2) / max(size, 1.0)
