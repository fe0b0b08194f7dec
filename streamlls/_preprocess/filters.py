"""Causal IIR filters that start in the steady state for each run's initial level."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats
from streamlls._base.compiler import kernel
from streamlls._base.errors import InputError, band, number

_NOTCH_QUALITY = 30.0
_SETTLED = 1e-3
_LONGEST_SETTLING_SECONDS = 2.0


class Filter:
    """A cascade of second-order sections, applied to every channel.

    Args:
        lead: The filter starts in the steady state for the mean of this many first samples. The
            first call must supply all of them.
        settling: For a high-pass, how many first samples are averaged to estimate the offset that
            it removes. 0 for other filters.
    """

    def __init__(self, sections: Floats, lead: int = 1, settling: int = 0) -> None:
        self._sections = np.ascontiguousarray(sections)
        self._lead, self._settling = lead, settling
        self._state: Floats | None = None

    def restart(self) -> None:
        """Forget the past, as after a gap."""
        self._state = None

    def ringing(self) -> int:
        """Return how many samples the step response takes to settle within 0.001 of its end."""
        slowest = max(np.abs(np.roots(section[3:])).max() for section in self._sections)
        length = min(10**7, 10 + int(2 * math.log(_SETTLED) / math.log(min(slowest, 1 - 1e-9))))
        rest = np.zeros((len(self._sections), 2, 1))
        response = _cascade(np.ones((length, 1)), np.zeros(1), self._sections, rest, 0, 1)[:, 0]
        return int(np.flatnonzero(np.abs(response - response[-1]) > _SETTLED).max(initial=0))

    def __call__(self, samples: Floats, first: int = 0, stride: int = 1) -> Floats:
        """Filter the next samples, shape (n, channels), and return the rows ``first::stride``."""
        # Subtract the initial level, filter, and add the level back. The filter then acts as if
        # that level had lasted for ever, so an offset causes no transient and costs no precision.
        if self._state is None:
            self._offset = samples[0] + (samples[: self._lead] - samples[0]).mean(axis=0)
            self._state = np.zeros((len(self._sections), 2, samples.shape[1]))
            self._sum, self._count = np.zeros(samples.shape[1]), 0
        offset = self._offset
        if self._settling:
            samples, offset = samples - offset, np.zeros(len(offset))
            self._take_off_level(samples)
        return _cascade(samples, offset, self._sections, self._state, first, stride)

    def _take_off_level(self, samples: Floats) -> None:
        """Subtract, in place, the running mean of the first ``settling`` samples.

        If the first sample alone were taken as the offset, its noise would act as a step and make
        the high-pass ring.
        """
        early = min(len(samples), self._settling - self._count)
        if early:
            sums = np.cumsum(np.vstack([self._sum, samples[:early]]), axis=0)[1:]
            samples[:early] -= sums / (self._count + np.arange(1, early + 1))[:, None]
            self._sum, self._count = sums[-1], self._count + early
        samples[early:] -= self._sum / self._count


@kernel
def _cascade(
    samples: Floats, offset: Floats, sections: Floats, state: Floats, first: int, stride: int
) -> Floats:
    """Return ``(sosfilt(sections, samples - offset) + offset)[first::stride]``, without copies.

    ``samples`` has shape (n, channels). ``state``, shape (sections, 2, channels), is updated in
    place.
    """
    d = samples.shape[1]
    kept, row = np.empty((len(range(first, len(samples), stride)), d)), np.empty(d)
    count = 0
    for t in range(len(samples)):
        for c in range(d):
            row[c] = samples[t, c] - offset[c]
        for s in range(len(sections)):
            b0, b1, b2, a1, a2 = (
                sections[s, 0],
                sections[s, 1],
                sections[s, 2],
                sections[s, 4],
                sections[s, 5],
            )
            for c in range(d):
                x = row[c]
                row[c] = y = b0 * x + state[s, 0, c]
                state[s, 0, c] = b1 * x - a1 * y + state[s, 1, c]
                state[s, 1, c] = b2 * x - a2 * y
        if t == first + count * stride:
            for c in range(d):
                kept[count, c] = row[c] + offset[c]
            count += 1
    return kept


def anti_aliasing(factor: int) -> Filter | None:
    """Return the low-pass for decimating by ``factor``, or None if ``factor`` is 1.

    It is flat up to the new Nyquist frequency and 80 dB down from 1.25 times that. Cutting at the
    Nyquist frequency itself keeps white noise white, which the statistical tests assume. A cut at
    80% of it, the usual choice, raised false alarms severalfold.
    """
    if factor == 1:
        return None
    from scipy.signal import ellip

    # Start from the mean of a whole stride. A single raw sample is far noisier than a decimated
    # one, and starting from it would make the filter ring.
    return Filter(ellip(9, 0.1, 80, 0.98 / factor, output="sos"), lead=factor)


def lag_of_decimation(factor: int) -> int:
    """Return the anti-aliasing delay, in source samples, of a row behind its stride's middle."""
    if (smooth := anti_aliasing(factor)) is None:
        return 0
    impulse = np.zeros((9 * factor, 1))
    impulse[factor] = 1.0
    delay = int(smooth(impulse).argmax()) - factor
    return delay - factor // 2  # A row is taken at the end of its stride.


def shaping(rate: float, notch: Any, bandpass: Sequence[float] | None) -> Filter | None:
    """Return the notches and the Butterworth band-pass (second order a side) for this rate."""
    if notch is None and bandpass is None:
        return None
    from scipy import signal

    sections = []
    for frequency in [] if notch is None else np.atleast_1d(notch).tolist():
        frequency = _below_nyquist("notch", number("notch", frequency, above=0), rate)
        sections.append(signal.tf2sos(*signal.iirnotch(frequency, _NOTCH_QUALITY, rate)))
    low, high = (0.0, math.inf) if bandpass is None else band("bandpass", bandpass)
    for edge, kind in ((low, "highpass"), (high, "lowpass")):
        if 0 < edge < math.inf:
            edge = _below_nyquist("bandpass", edge, rate)
            sections.append(signal.butter(2, edge, kind, fs=rate, output="sos"))
    settling = math.ceil(rate / (2 * math.pi * low)) if low else 0
    return Filter(np.vstack(sections), settling=settling) if sections else None


def settling(rate: float, notch: Any, bandpass: Sequence[float] | None) -> int:
    """Return for how many samples hum leaks through `shaping`'s filter after it starts.

    The high-pass is left out of the count, since it starts in its steady state.
    """
    low_pass = None if bandpass is None else (0.0, band("bandpass", bandpass)[1])
    if (stages := shaping(rate, notch, low_pass)) is None:
        return 0
    # A step excites a notch only a little, so hum takes about twice as long to fade.
    return min(2 * stages.ringing(), round(_LONGEST_SETTLING_SECONDS * rate))


def _below_nyquist(name: str, frequency: float, rate: float) -> float:
    if frequency >= rate / 2:
        raise InputError(
            f"{name} frequency {frequency:g} Hz must lie below {rate / 2:g} Hz, which is half the "
            "rate after any decimation"
        )
    return frequency
