"""Estimates a signal's modes by subspace identification, which white sensor noise does not bias.

Least squares regresses on noisy samples, and so overestimates damping. Here the state is the
canonical variates between past and future samples. Its one-step dynamics are fitted with the past
as an instrumental variable, since the past's sensor noise is independent of the future's.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamlls._base.arrays import LARGEST, Floats, centre

_FEWEST_SAMPLES = 40
# More channels are reduced to this many principal components.
_MOST_CHANNELS = 24
# The past has at most about this many values (lags times channels), and a fit needs this many rows
# for each value.
_PAST, _ROWS_A_VALUE = 24, 8
# Means of 4, 16, ... samples are fitted too, which reach an oversampled rhythm's time scale.
_COARSER, _FEWEST_MEANS = 4, 100
# A canonical correlation counts if its square is this many times the largest that noise gives.
_MARGIN = 1.75
# A mode is kept only if its multiplier is this many standard errors from zero.
_KNOWN = 3.0
# Standard errors are inflated by this, as the lags, order and scale are chosen on the same samples.
_CHOICE = 1.3


class Mode(NamedTuple):
    """One mode; of a conjugate pair, that of positive frequency.

    Attributes:
        exponent: The logarithm of its multiplier: growth and radians, per sample.
        error: The standard error of that growth.
        pattern: Its complex size in each channel.
        scale: It was fitted on means of this many samples.
        readout: Shape (2, lags, channels): the weights of past means that give its instrument, and
            of future ones that give its state.
    """

    exponent: complex
    error: float
    pattern: NDArray[np.complex128]
    scale: int
    readout: NDArray[np.complex128]

    def products(self, samples: Floats) -> tuple[complex, complex]:
        """Return the instrument's summed products with the next state, and with the present one.

        Their ratio is the mode's multiplier, per ``scale`` samples, in these centred samples.
        """
        lags, whole = self.readout.shape[1], samples[len(samples) % self.scale :]
        means = whole.reshape(-1, self.scale, samples.shape[1]).mean(axis=1)
        if len(means) <= 2 * lags:
            return 0j, 0j
        windows = sliding_window_view(means, lags, axis=0)
        instruments, states = np.einsum("tcl,klc->kt", windows, self.readout)
        instruments = instruments[: -lags - 1]
        return instruments @ states[lags + 1 :], instruments @ states[lags:-1]


def subspace_modes(samples: Floats, most_rows: int = 200_000) -> list[Mode]:
    """Return the modes that stand out of the noise, least stable first. Gaps are NaN rows.

    Each time scale is fitted on its last ``most_rows`` samples or means.
    """
    present = np.asarray((np.abs(samples) <= LARGEST).all(axis=1))
    if present.sum() < _FEWEST_SAMPLES:
        return []
    centred = np.where(present[:, None], samples - samples[present][0], np.nan)
    centred -= centred[present].mean(axis=0)
    sizes = np.abs(centred[present]).max(axis=0)
    scaled = centred / np.where(sizes > 0, sizes, 1.0)
    most = min(_MOST_CHANNELS, max(1, int(present.sum()) // (2 * _ROWS_A_VALUE)))
    whitener = _whitener(scaled[present].T @ scaled[present])[:, :most]
    if not whitener.size:
        return []
    series, mixing = scaled @ whitener, np.linalg.pinv(whitener) * sizes

    found, unmixing = list[Mode](), whitener.T / np.where(sizes > 0, sizes, 1.0)
    scale, spectra = 1, np.fft.fft(np.nan_to_num(series), axis=0)
    while scale == 1 or len(series) // scale >= _FEWEST_MEANS:
        means = series[len(series) % scale :].reshape(-1, scale, series.shape[1]).mean(axis=1)
        for exponent, error, pattern, _, readout in _fit(means[-most_rows:]):
            exponent = exponent.real / scale + 1j * _unaliased(exponent, scale, spectra, pattern)
            found.append(Mode(exponent, error / scale, pattern @ mixing, scale, readout @ unmixing))
        scale *= _COARSER
    return sorted(_distinct(found), key=lambda mode: -mode.exponent.real)


def _whitener(gram: Floats) -> Floats:
    """Return whitening columns, strongest component first, without the degenerate directions."""
    powers, axes = np.linalg.eigh(gram)
    kept = powers > 1e-13 * powers[-1]
    return np.asarray(axes[:, kept] / np.sqrt(powers[kept]))[:, ::-1]


def _rows(series: Floats, lags: int) -> Floats:
    """Return every stretch of 2 * lags + 1 samples without a gap, as a row, less their mean."""
    windows = sliding_window_view(series, 2 * lags + 1, axis=0).swapaxes(1, 2)
    whole = sliding_window_view(np.isfinite(series[:, 0]), 2 * lags + 1).all(axis=1)
    rows = windows[whole].reshape(-1, (2 * lags + 1) * series.shape[1])
    return centre(rows) if len(rows) else rows


def _lags(series: Floats) -> int:
    """Return how many lags the past should hold: 1.5 times the order that AIC prefers."""
    d = series.shape[1]
    most = min(max(2, _PAST // d), len(series) // (_ROWS_A_VALUE * d))
    while most and len(rows := _rows(series, most)) < 0.7 * _ROWS_A_VALUE * d * most:
        most //= 2  # Frequent gaps leave only short rows whole.
    if most <= 2:
        return most
    rows = rows[:, : (most + 1) * d]
    gram = rows.T @ rows
    factor = np.linalg.cholesky(gram + (1e-13 * np.trace(gram) + 1e-100) * np.eye(len(gram)))
    unexplained = 2 * np.log(np.diag(factor)).reshape(-1, d).sum(axis=1)
    order = np.argmin(len(rows) * unexplained + 2 * d * d * np.arange(most + 1))
    return min(most, max(2, math.ceil(1.5 * order)))


def _fit(series: Floats) -> Iterator[Mode]:
    """Yield the modes of a series at one time scale, in the series' own coordinates."""
    if not (lags := _lags(series)):
        return
    rows, d = _rows(series, lags), series.shape[1]
    p = lags * d
    gram, past, future, following = rows.T @ rows, slice(p), slice(p, 2 * p), slice(p + d, None)
    back, ahead = _whitener(gram[past, past]), _whitener(gram[future, future])
    if not back.size or not ahead.size:
        return
    left, correlations, right = np.linalg.svd(back.T @ gram[past, future] @ ahead)
    shared = correlations**2 * (len(rows) / (4 * p) + 1)  # Noise alone gives up to about 1.
    if not (order := int(np.sum(shared > _MARGIN))):
        return
    most = order + int(order < len(shared) and shared[order] > 1 / _MARGIN)
    # So scaled, the instruments' products with the states sum to the identity.
    of_past, of_future = back @ left[:, :most] / correlations[:most], ahead @ right[:most].T
    instruments = rows[:, past] @ of_past
    states, stepped = (rows[:, part] @ of_future for part in (future, following))
    # An oscillation needs two states, and the second may fall just short of the margin. Keep that
    # one if it leaves fewer real eigenvalues.
    step = instruments.T @ stepped
    order = min(order, most, key=lambda k: np.isreal(np.linalg.eigvals(step[:k, :k])).sum())
    instruments, states, stepped = (part[:, :order] for part in (instruments, states, stepped))
    step = step[:order, :order]

    multipliers, vectors = (part.astype(complex) for part in np.linalg.eig(step))
    inverse = np.linalg.pinv(vectors)
    influences = (instruments @ inverse.T) * ((stepped - states @ step) @ vectors)
    errors = _error_of_sum((influences * np.exp(-1j * np.angle(multipliers))).real, 4 * lags)
    patterns = inverse @ (instruments.T @ rows[:, p : p + d])
    readouts = np.stack([inverse @ of_past[:, :order].T, (of_future[:, :order] @ vectors).T], 1)
    each = zip(multipliers, errors, patterns, readouts.reshape(order, 2, lags, d), strict=True)
    for multiplier, error, pattern, readout in each:
        if multiplier.imag >= 0 and abs(multiplier) > _KNOWN * error:
            exponent = np.log(multiplier)
            # The standard error cannot be below that of a fit to samples without sensor noise.
            least = math.sqrt(max(-exponent.real / len(rows), 1e-18))
            error = _CHOICE * max(float(error / abs(multiplier)), least)
            yield Mode(exponent, error, pattern, 1, readout)


def _error_of_sum(terms: Floats, reach: int) -> Floats:
    """Newey and West's standard error of each column's sum, for terms correlated over ``reach``."""
    sums = np.cumsum(np.pad(terms, ((reach, reach), (0, 0))), axis=0)
    return np.asarray(np.sqrt(np.sum((sums[reach:] - sums[:-reach]) ** 2, axis=0) / reach))


def _unaliased(
    exponent: complex, scale: int, spectra: NDArray[np.complex128], pattern: NDArray[np.complex128]
) -> float:
    """Undo the aliasing of a mode fitted on block means; return radians per original sample.

    Of the frequencies that alias to the fitted one, this picks the one with the most power.
    """
    if scale == 1:
        return abs(exponent.imag)
    n = len(spectra)
    angles = (exponent.imag + 2 * np.pi * np.arange(scale)) / scale
    angles = (angles + np.pi) % (2 * np.pi) - np.pi
    width = 1 + int(abs(exponent.real) / scale * n / (2 * np.pi))
    bins = np.rint(angles * n / (2 * np.pi)).astype(int)[:, None] + np.arange(-width, width + 1)
    power = np.sum(np.abs(spectra[bins % n] @ pattern.conj()) ** 2, axis=1)
    passed = np.sinc(angles * scale / (2 * np.pi)) / np.sinc(angles / (2 * np.pi))
    return float(abs(angles[np.argmax(power * passed**2)]))


def _distinct(modes: list[Mode]) -> list[Mode]:
    """Merge modes that were found at several time scales. ``modes`` has the finest scale first.

    A merged mode takes the most precise growth rate, and the frequency from the finest scale.
    """
    kept: list[Mode] = []
    for mode in modes:
        at = next((at for at, other in enumerate(kept) if _same(mode, other)), None)
        if at is None:
            kept.append(mode)
        elif mode.error < kept[at].error:
            kept[at] = mode._replace(exponent=complex(mode.exponent.real, kept[at].exponent.imag))
    return kept


def _same(a: Mode, b: Mode) -> bool:
    if abs(a.exponent - b.exponent) > 4 * math.hypot(a.error, b.error):
        return False
    one, other = (mode.pattern / np.abs(mode.pattern).max() for mode in (a, b))
    overlap = max(abs(np.vdot(one, other)), abs(one @ other))  # An alias may turn the other way.
    return bool(overlap > 0.7 * np.linalg.norm(one) * np.linalg.norm(other))
