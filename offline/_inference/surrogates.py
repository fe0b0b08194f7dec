"""Stationary series with a stretch's own spectra and cross-spectra.

Phase randomisation, with the same phases for all channels, preserves those. But a Fourier transform
joins a series' two ends, and that jump would roughen a smooth or drifting one. So each principal
component is first whitened by its own autoregression, and coloured again after its phases are
drawn.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter, lfiltic

from streamlls._base.arrays import Floats
from streamlls._model.moments import lagged

FEWEST_SAMPLES = 24
_MOST_ORDER, _ROWS_A_LAG = 24, 8
# A step that is this many usual errors from its prediction is a glitch. Random phases would spread
# it over the whole stretch as white noise, which makes the windows look more stable.
_GLITCH, _REFITS, _DIFFERENCES = 5.0, 3, 4
# An autoregression that would grow by this many factors of e over the stretch is not stationary.
_GROWS = 5.0
# A steady tone, such as mains hum, has this many times the power of the frequencies around it.
# Random phases would make it swell and fade, so it is taken out and put back whole.
_TONE, _AROUND, _MOST_TONES = 50.0, 25, 6


class Surrogates:
    """Draws surrogates of gap-free samples, of shape (n, channels).

    A stretch that is too short to have a spectrum, or is flat, is returned as its own surrogate.
    """

    def __init__(self, samples: Floats) -> None:
        self._samples, self._filters = samples, list[Floats]()
        centred = samples - samples[0]  # Exact for a flat channel, which must stay flat.
        centred -= centred.mean(axis=0)
        if len(samples) < FEWEST_SAMPLES or not centred.any():
            return
        self._tones = _tones(_components(centred)[0])
        waves = self._waves(np.zeros(len(self._tones)))
        self._sizes = np.linalg.lstsq(waves, centred)[0]
        self._series, self._mixing = _components(centred - waves @ self._sizes)
        self._origin = samples[0] + (samples - samples[0]).mean(axis=0)
        self._start = min(_MOST_ORDER, len(samples) // _ROWS_A_LAG)
        fits = [_whitened(column, self._start) for column in self._series.T]
        self._filters = [coefficients for coefficients, _ in fits]
        self._spectrum = rfft(np.column_stack([errors for _, errors in fits]), axis=0)

    def draw(self, random: np.random.Generator) -> Floats:
        """Return one surrogate, shape (n, channels), simulated on from the data's first samples."""
        if not self._filters:
            return self._samples
        count = len(self._samples) - self._start
        turns = np.exp(2j * np.pi * random.random(len(self._spectrum)))
        turns[0] = 1.0  # The mean error is the drift.
        if count % 2 == 0:
            turns[-1] = random.choice([-1.0, 1.0])
        errors = irfft(self._spectrum * turns[:, None], count, axis=0)
        parts = self._series[: self._start].T, self._filters, errors.T
        series = np.column_stack(list(map(_coloured, *parts)))
        tones = self._waves(2 * np.pi * random.random(len(self._tones))) @ self._sizes
        return np.asarray(self._origin + series @ self._mixing + tones)

    def _waves(self, phases: Floats) -> Floats:
        angles = np.arange(len(self._samples))[:, None] * self._tones + phases
        return np.hstack([np.cos(angles), np.sin(angles)])


def _components(centred: Floats) -> tuple[Floats, Floats]:
    """Return uncorrelated series of unit variance, and the matrix that mixes them back."""
    sizes = np.abs(centred).max(axis=0)
    scaled = centred / np.where(sizes > 0, sizes, 1.0)
    left, values, right = np.linalg.svd(scaled, full_matrices=False)
    kept, root = values > 1e-10 * values[0], np.sqrt(len(centred))
    return left[:, kept] * root, values[kept, None] * right[kept] * sizes / root


def _tones(series: Floats) -> Floats:
    """Return the frequencies of the steady tones, in radians a sample."""
    count = len(series)
    tapered = series * np.hanning(count)[:, None]
    power = np.sum(np.abs(rfft(tapered, axis=0)) ** 2, axis=1)
    heights = power / np.maximum(median_filter(power, _AROUND, mode="mirror"), 1e-300)
    peaks = np.flatnonzero((heights > _TONE) & (power == maximum_filter1d(power, _AROUND)))
    peaks = peaks[peaks > _AROUND // 2]  # A slower one is drift.

    def weakness(cycles: float) -> float:
        wave = np.exp(-2j * np.pi * cycles / count * np.arange(count))
        return -float(np.sum(np.abs(wave @ tapered) ** 2))

    strongest = peaks[np.argsort(-heights[peaks])][:_MOST_TONES]
    cycles = [minimize_scalar(weakness, bounds=(at - 1, at + 1)).x for at in strongest]
    return 2 * np.pi * np.array(cycles) / count


def _whitened(series: Floats, most: int) -> tuple[Floats, Floats]:
    """Return a whitening filter, and its output from sample ``most`` on, without glitches."""
    rows, sound = lagged(series[:, None], most), np.ones(len(series) - most, bool)
    coefficients, errors, grows = plain = _fitted(rows, sound)
    # Many glitches would spoil a first fit and hide in it, so look first in high-order differences.
    suspect = np.diff(series, _DIFFERENCES, prepend=[series[0]] * _DIFFERENCES)[most:]
    for _ in range(_REFITS):
        # A glitch also spoils the rows that have it among their lags.
        kept = np.convolve(suspect != _clipped(suspect), np.ones(most + 1))[: len(rows)] < 1
        if np.array_equal(kept, sound) or kept.mean() < 0.5:
            break
        coefficients, errors, grows = _fitted(rows, sound := kept)
        suspect = errors
    # If the fit without them is unstable, they were not glitches but what keeps the signal bounded.
    return plain[:2] if grows else (coefficients, _clipped(errors))


def _fitted(rows: Floats, sound: NDArray[np.bool_]) -> tuple[Floats, Floats, bool]:
    """Fit the sound rows at the order that AIC prefers.

    Return the filter, made stable, its output for all rows, and whether the fit clearly grew.
    """
    count, factor = int(sound.sum()), np.asarray(np.linalg.qr(rows[sound], mode="r"))
    unexplained = np.cumsum(factor[::-1, -1] ** 2)[::-1][2:]
    orders = np.arange(1, len(unexplained) + 1)
    penalties = 2 * orders * count / (count - orders - 2)
    order = 1 + int(np.argmin(count * np.log(unexplained + 1e-24 * count) + penalties))
    weights = np.linalg.lstsq(factor[: order + 1, : order + 1], factor[: order + 1, -1])[0][1:]
    largest = np.abs(np.roots(np.append(1.0, -weights))).max(initial=1.0)
    weights /= largest ** orders[:order]  # A surrogate must not grow.
    errors = rows[:, -1] - rows[:, 1 : order + 1] @ weights
    return np.append(1.0, -weights), errors, bool(len(rows) * np.log(largest) > _GROWS)


def _clipped(errors: Floats) -> Floats:
    middle = np.median(errors)
    limit = _GLITCH * np.quantile(np.abs(errors - middle), 0.68)
    return np.asarray(np.clip(errors, middle - limit, middle + limit))


def _coloured(first: Floats, coefficients: Floats, errors: Floats) -> Floats:
    """Continue some first samples by undoing a whitening filter."""
    state = lfiltic([1.0], coefficients, first[::-1])
    return np.append(first, lfilter([1.0], coefficients, errors, zi=state)[0])
