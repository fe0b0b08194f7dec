"""The trivial rule: a threshold on one band's RMS amplitude, as a multiple of its median.

That amplitude is called the band's *size* here.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import signal

from streamlls._base.arrays import Floats, Integers
from streamlls._base.compiler import kernel
from streamlls._base.words import shown
from streamlls._model.bands import Bands
from streamlls.offline._evaluation.learning import Analysed
from streamlls.offline._parallel import workers
from streamlls.offline._scoring.folds import Folds
from streamlls.offline._scoring.matching import Truth, f1_of

# The multiples of the median that are tried. Those below 1 fire when the size falls under them.
_ABOVE = 2 ** (np.arange(1, 21) / 4)
_MULTIPLES = np.r_[_ABOVE, 1 / _ABOVE[1:12:2]]
# Hysteresis: the rule can fire again once the size is back inside the threshold by this factor.
_BACK = 1.25
# The size is the root mean square over this share of an episode's length.
_WINDOW = 0.3


class Sizes(NamedTuple):
    """Sizes over their medians, shape (bands, steps), and the source sample that ends each step."""

    ratios: Floats
    samples: Integers


class TrivialRule:
    """Tries each half-octave band and the whole spectrum, at each multiple.

    Args:
        length: The median episode, in seconds.
        rate: Analysed samples per second, in the slowest recording.
    """

    def __init__(self, length: float, rate: float) -> None:
        bands = Bands.for_episodes(length * rate, rate)
        edges = (bands.edges * rate).tolist()
        self._bands = [*pairwise(edges), (edges[0], edges[-1])]
        self._window = _WINDOW * bands.scale / rate

    def sizes(self, analysed: Analysed, rate: float) -> Sizes:
        """Measure a recording of ``rate`` source samples a second."""
        samples, rate = analysed.samples, rate / analysed.stride
        hop = max(1, round(self._window * rate / 4))
        power = np.zeros((len(self._bands), len(samples) // hop))
        with workers() as spread:
            for channel in samples.T:
                known = np.flatnonzero(np.isfinite(channel))
                series = np.array(channel)
                if len(known) < len(series):  # A gap holds the value before it.
                    series = series[
                        known[np.searchsorted(known, np.arange(len(series)), "right") - 1]
                    ]
                power += list(spread(partial(_power, series - series[0], rate, hop), self._bands))
        steps = max(1, round(self._window * rate / hop))
        sizes = np.sqrt(signal.lfilter(np.ones(steps), [1.0], power).clip(0))
        usual = np.median(sizes, axis=1, keepdims=True) if sizes.size else 1.0
        ends = (np.arange(sizes.shape[1]) + 1) * hop * analysed.stride - 1
        return Sizes(sizes / np.maximum(usual, 1e-300), ends)

    def held_out(
        self, sizes: Sequence[Sizes], truths: Sequence[Truth], folds: Folds, budget: float | None
    ) -> tuple[list[Integers], str]:
        """Return the firings when each fold has the rule that is best on the other folds.

        The second result describes the rule that is best on all of them.
        """
        rules = [(band, one) for band in range(len(self._bands)) for one in _MULTIPLES.tolist()]
        counts, hours = np.zeros((len(folds.parts), len(rules), 3)), np.zeros(len(folds.parts))
        for fold, part in enumerate(folds.parts):
            for at, start, stop in part:
                truth = truths[at].part(start, stop)
                counts[fold] += [truth.match(_firings(sizes[at], *rule)).counts for rule in rules]
                hours[fold] += truth.hours

        def best(counts: Floats, hours: float) -> tuple[int, float]:
            excess = 0.0 if budget is None else np.maximum(counts[:, 2] - budget * hours, 0)
            return rules[int(np.argmax(f1_of(counts) - excess))]

        firings = [np.empty(0, np.int64) for _ in truths]
        for fold, part in enumerate(folds.parts):
            rule = best(counts.sum(axis=0) - counts[fold], hours.sum() - hours[fold])
            for at, start, stop in part:
                own = _firings(sizes[at], *rule)
                firings[at] = np.r_[firings[at], own[(own >= start) & (own < stop)]]
        band, multiple = best(counts.sum(axis=0), hours.sum())
        low, high = self._bands[band]
        return firings, (
            f"RMS at {shown(low)} to {shown(high)} Hz {'over' if multiple > 1 else 'under'} "
            f"{multiple:.2g} times its median"
        )


def _power(series: Floats, rate: float, hop: int, band: tuple[float, float]) -> Floats:
    """Return the band's summed squares in each ``hop`` samples."""
    sections = signal.butter(2, band, "bandpass", fs=rate, output="sos")
    rows = signal.sosfilt(sections, series)[: len(series) // hop * hop].reshape(-1, hop)
    return np.asarray(np.einsum("ij,ij->i", rows, rows))


def _firings(sizes: Sizes, band: int, multiple: float) -> Integers:
    found = np.empty(len(sizes.samples), np.int64)
    return sizes.samples[found[: _crossings(sizes.ratios[band], multiple, found)]]


@kernel
def _crossings(ratios: Floats, multiple: float, found: Integers) -> int:
    """Write the steps at which the rule fires to ``found``, and return how many there are.

    The rule starts as if it had just fired, so that the filters' start-up cannot fire it.
    """
    count, fired = 0, True
    for t in range(len(ratios)):
        excess = ratios[t] / multiple if multiple > 1 else multiple / ratios[t]
        if excess > 1 and not fired:
            found[count], count = t, count + 1
        fired = excess > (1 / _BACK if fired else 1.0)
    return count
