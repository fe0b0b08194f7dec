"""Averages aligned on events, with bootstrap bands."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc, ndtr, stdtrit

from streamlls._base.arrays import Floats, Integers
from streamlls._base.display import Shown
from streamlls._base.errors import InputError, number, whole_number
from streamlls._base.words import counted, shown
from streamlls.offline._time.timeline import Rates, Segments, Timeline

_MOST_LAGS = 400
_RESAMPLES = 1000


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Aligned(Shown):
    """The result of `align`: an average around events, with its confidence band.

    The arrays have one value per lag, which is NaN where too few events have data at that lag.

    Attributes:
        lags: Seconds from the event.
        average: The mean or median over events.
        low, high: The bootstrap confidence band. It needs at least two events.
        counts: How many events have a value.
        traces: Each event's own values, shape (events, lags).
    """

    lags: Floats
    average: Floats
    low: Floats
    high: Floats
    counts: Integers
    traces: Floats

    _drawn_by = "aligned"

    def __repr__(self) -> str:
        first, last = map(shown, self.lags[[0, -1]].tolist())
        return f"<Aligned: {counted(len(self.traces), 'event')}, from {first} to {last} s>"


def align(
    segments: Segments,
    values: ArrayLike,
    indices: Any,
    *,
    before: float,
    after: float,
    statistic: str = "mean",
    confidence: float = 0.95,
    rate: Rates = None,
    seed: int = 0,
) -> Aligned:
    """Average a property of segments around events.

    Args:
        segments: One list, or a list for each recording.
        values: One for each segment, such as `Spectra.growth_rates`, or ``labels == 2`` for the
            occupancy of a state. NaN is left out.
        indices: The sample index of each event; for several recordings, a list for each.
        before, after: How far to look, in seconds.
        statistic: ``"mean"`` or ``"median"``.
        confidence: The confidence level of the band, which comes from resampling the events.
        rate: The source's samples per second; by default it is read from the segments.

    Example:
        >>> from streamlls import offline, simulate
        >>> speeds = [simulate.rotation(0.98, angle) for angle in (0.3, 0.9)]
        >>> signal = simulate.switching_var(speeds * 8, [100] * 16)
        >>> segments = offline.segment(signal.samples)
        >>> hertz = offline.Spectra(segments).frequencies
        >>> found = offline.align(segments, hertz, signal.changes[::2], before=20, after=20)
        >>> bool(found.high[0] < found.low[-1])
        True
    """
    line = Timeline(segments, rate)
    known = line.checked("values", values).astype(float)
    tail = (1 - number("confidence", confidence, 0, 1)) / 2
    if statistic not in ("mean", "median"):
        raise InputError(f"statistic must be 'mean' or 'median', not {statistic!r}")
    if min(number("before", before), number("after", after)) < 0 or before + after == 0:
        raise InputError("before and after are seconds from the event: 0 or more, and not both 0")
    step = np.ceil((before + after) * line.rates.min() / _MOST_LAGS) / line.rates.min()
    lags = np.arange(-int(before / step + 1e-9), int(after / step + 1e-9) + 1) * step
    parts = []
    for recording, events in enumerate(line.each("indices", indices)):
        try:
            places = np.asarray(events, float).reshape(-1, 1) + lags * line.rates[recording]
        except (TypeError, ValueError):
            raise InputError("indices must be sample indices, such as event.index") from None
        parts.append(line.look_up(known, recording, places.round(), np.nan))
    traces = np.vstack(parts)
    if not len(traces):
        raise InputError("there is no event to align on")
    counts = np.sum(~np.isnan(traces), axis=0)
    with warnings.catch_warnings(), np.errstate(invalid="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # A lag that no event reaches is NaN.
        if statistic == "mean":
            average = np.nanmean(traces, axis=0)
            band = _band_of_mean(traces, tail, whole_number("seed", seed, 0))
        else:
            average = np.nanmedian(traces, axis=0)
            band = np.array([band_of_median(column, tail) for column in traces.T]).T
    low, high = np.where(counts > 1, band, np.nan)
    return Aligned(lags=lags, average=average, low=low, high=high, counts=counts, traces=traces)


def band_of_median(values: Floats, tail: float = 0.025) -> tuple[float, float]:
    """Return the exact bootstrap interval of a median, with probability ``tail`` on each side.

    No resampling is needed, because the rank of a resample's median follows from a binomial.
    """
    ranked = np.sort(values[~np.isnan(values)])
    if not (count := len(ranked)):
        return np.nan, np.nan
    at_most = bdtrc((count - 1) // 2, count, np.arange(1, count + 1) / count)
    first = int(np.searchsorted(at_most, tail))
    return float(ranked[first]), float(ranked[count - 1 - first])


def _band_of_mean(traces: Floats, tail: float, seed: int) -> Floats:
    random, count = np.random.default_rng(seed), len(traces)
    present, filled = (~np.isnan(traces)).astype(float), np.nan_to_num(traces)
    means = []
    for _ in range(_RESAMPLES // 50):
        weights = random.multinomial(count, np.full(count, 1 / count), 50).astype(float)
        means.append(weights @ filled / (weights @ present))
    # With few events, percentile intervals are too narrow, so widen them by Student's t.
    known = np.maximum(present.sum(axis=0), 2)
    tails = ndtr(stdtrit(known - 1, tail) * np.sqrt(known / (known - 1)))
    lags = zip(np.vstack(means).T, tails, strict=True)
    return np.array([np.nanquantile(column, [own, 1 - own]) for column, own in lags]).T
