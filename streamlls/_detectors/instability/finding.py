"""What each of the trigger's tests finds, and how far beyond its ordinary size that is."""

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
# Sizes beyond this multiple of the latest ones are artefacts or earlier episodes, and not ordinary.
_OUTLYING = 10.0


class Finding(NamedTuple):
    """A mode. Rates are per sample.

    Attributes:
        margin: The distance from ``growth`` down to its confidence bound.
        angle: Its frequency, in radians.
        pattern: Its complex size in each channel.
        excess: Its size over the top of its ordinary range.
        noise: The size that ``pattern`` ordinarily has in each channel, if that is known.
    """

    growth: float
    margin: float
    angle: float
    pattern: NDArray[np.complex128]
    excess: float = math.inf
    noise: Floats | None = None


def ordinary_top(past: Floats, recent: int) -> float:
    """Return the size that a stable mode seldom swells to, from its ``past`` sizes.

    The last ``recent`` of them show its present level. If all are zero, so is the result.
    """
    if not len(past := past[past > 0]):  # A dropout says nothing of the range.
        return 0.0
    ordinary = past[past <= _OUTLYING * median(past[-recent:])]
    mean = ordinary.mean()
    return float(mean * max(1 + _DEVIATIONS * (ordinary / mean).std(), LEAST_GAIN))


def excess(size: float, top: float) -> float:
    """Return a size over the top of its range. After a flat past, any size is beyond it."""
    if top > 0:
        return float(size) / top
    return math.inf if size > 0 else 0.0


def median(values: Floats) -> float:
    """Return the middle value, or the upper of the two, in a fraction of `np.median`'s time."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


@functools.cache
def quantile(freedom: int, confidence: float) -> float:
    """Return that of Student's t."""
    return float(stdtrit(freedom, confidence))
