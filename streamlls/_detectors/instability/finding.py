"""The result of the instability alarm's tests: a mode, and how unusually large it is."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from streamlls._base.arrays import Floats
from streamlls._detectors.instability.ridges import LEAST_GAIN

# A mode's ordinary range ends this many standard deviations above its mean size.
_DEVIATIONS = 7.0
# Past amplitudes over this multiple of the recent median are left out, as artefacts or episodes.
_OUTLYING = 10.0


class Finding(NamedTuple):
    """A mode that one of the tests has found.

    Attributes:
        margin: The distance from ``growth`` down to its confidence bound.
        angle: Its frequency, in radians a sample.
        pattern: Its complex amplitude in each channel, shape (channels,).
        excess: Its amplitude divided by `ordinary_top`. Above 1, the mode is unusually large.
        noise: The size that ``pattern`` ordinarily has in each channel, if that is known.
        growth: Its growth rate, per sample.
    """

    growth: float
    margin: float
    angle: float
    pattern: NDArray[np.complex128]
    excess: float = math.inf
    noise: Floats | None = None


def ordinary_top(past: Floats, recent: int) -> float:
    """Return the top of a mode's ordinary range: an amplitude that noise alone rarely gives it.

    ``past`` holds the mode's earlier amplitudes, and the last ``recent`` of them set its present
    level. The result is 0 if all are zero.
    """
    if not len(past := past[past > 0]):  # A dropout says nothing of the range.
        return 0.0
    ordinary = past[past <= _OUTLYING * median(past[-recent:])]
    mean = ordinary.mean()
    return float(mean * max(1 + _DEVIATIONS * (ordinary / mean).std(), LEAST_GAIN))


def excess(size: float, top: float) -> float:
    """Return ``size / top``. After a flat past ``top`` is 0, and any size above 0 gives inf."""
    if top > 0:
        return float(size) / top
    return math.inf if size > 0 else 0.0


def median(values: Floats) -> float:
    """Return the middle value, or the upper of the two, in a fraction of `np.median`'s time."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


@functools.cache
def quantile(freedom: int, confidence: float) -> float:
    """Return the ``confidence`` quantile of Student's t with these degrees of freedom."""
    return float(stdtrit(freedom, confidence))
