"""Finds regime changes in recordings that no linear Gaussian model fits, as most real ones."""

import math
from itertools import pairwise

import numpy as np

from streamlls._base.arrays import Floats, Integers, centre
from streamlls._detectors.regime.detector import MAX_CHANNELS, RegimeDetector
from streamlls._detectors.regime.events import Regime
from streamlls._model.moments import lagged
from streamlls._model.regression import span

# Errors are not white if Box and Pierce's statistic, over this many lags, exceeds its mean by both
# this share and this many standard deviations: the partition copes with a slight misfit.
_LAGS, _EXCESS, _DEVIATIONS = 8, 0.1, 15.0
# They are not Gaussian beyond this kurtosis, where a normal variable's is 3.
_KURTOSIS = 5.0
# An epoch of up to this many timescales is searched again in reverse time.
_BRIEF = 8
_COMPONENTS = 64


def models_fit(samples: Floats, bounds: Integers, order: int) -> bool:
    """Whether the errors of each epoch's own model are, taken together, white and Gaussian.

    Only then does a gain in likelihood indicate a change. Under a wrong model, almost any two
    stretches differ significantly.
    """
    width = samples.shape[1]
    statistic = freedom = fourth = count = 0.0
    for start, stop in pairwise(bounds.tolist()):
        if stop - start > max(2 * (order + 1) * (width + 1), order + _LAGS):
            lags, ahead = np.hsplit(centre(lagged(samples[start:stop], order)[:, 1:]), [-width])
            lags = lags @ span(lags.T @ lags)[0].T
            errors = ahead - lags @ (lags.T @ ahead)
            errors = errors @ span(errors.T @ errors / len(errors))[0].T
            for lag in range(1, _LAGS + 1):
                statistic += np.sum((errors[lag:].T @ errors[:-lag]) ** 2) / (len(errors) - lag)
            freedom += _LAGS * errors.shape[1] ** 2
            fourth, count = fourth + np.sum(errors**4), count + errors.size
    white = statistic - freedom <= max(_EXCESS * freedom, _DEVIATIONS * math.sqrt(2 * freedom))
    return bool(white and fourth <= _KURTOSIS * count)


def lasting_changes(samples: Floats, rate: float, timescale: float | None) -> list[int] | None:
    """Return the rows at which `RegimeDetector` finds new regimes; None if two cannot fit in."""
    if samples.shape[1] > MAX_CHANNELS:
        centred = centre(samples)
        samples = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -_COMPONENTS:]

    def onsets(part: Floats) -> list[int]:
        events = RegimeDetector(rate, timescale).update(part)
        return [event.index for event in events if isinstance(event, Regime)]

    probe = RegimeDetector(rate, timescale)
    probe.update(samples[:0])
    if len(samples) < 2 * (shortest := probe.timescale * rate):
        return None
    found = onsets(samples)
    # Going forwards, a change that comes soon after another has little to be compared with.
    for start, stop in pairwise([0, *found, len(samples)]):
        if stop - start <= _BRIEF * shortest:
            found += [stop - onset for onset in onsets(samples[start:stop][::-1])]
    return sorted(found)
