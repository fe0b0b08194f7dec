"""What each of the trigger's tests finds, and how far beyond its ordinary size that is."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from streamlls._base.arrays import Floats
from streamlls._detectors.strongest import strongest_channels

# Artefacts and earlier episodes are not ordinary: sizes beyond these multiples of the past's lower
# quartile, or of the median of its end.
_OVER_QUARTILE, _OVER_RECENT = 5.0, 10.0
# A rhythm that hardly varies must still grow by half.
LEAST_GAIN = 1.5


class Finding(NamedTuple):
    """A mode. Rates are per sample.

    Attributes:
        margin: The distance from ``growth`` down to its confidence bound.
        angle: Its frequency, in radians.
        pattern: Its complex size in each channel.
        excess: Its size over the top of its ordinary range.
    """

    growth: float
    margin: float
    angle: float
    pattern: NDArray[np.complex128]
    excess: float = math.inf


def excess(size: float, past: Floats, recent: int, deviations: float) -> float:
    """Return ``size`` over a range that ends so many standard deviations above the past's mean.

    A stable mode swells too, but seldom leaves that range. The past's end is ``recent`` long.
    """
    if len(past := past[past > 0]) < 2:  # Nothing is known from a dropout.
        return math.inf if size > 0 else 0.0
    quartile = np.partition(past, len(past) // 4)[len(past) // 4]
    limit = min(_OVER_QUARTILE * quartile, _OVER_RECENT * np.median(past[-recent:]))
    ordinary = past[past <= limit]
    mean = ordinary.mean()
    return float(size / max(mean + deviations * ordinary.std(), LEAST_GAIN * mean))


def described(finding: Finding | None, rate: float, names: Sequence[str] | None) -> dict[str, Any]:
    """Return the fields that an event has about its mode."""
    if finding is None or math.isnan(finding.growth):
        unknown = dict.fromkeys(("growth_rate", "bound", "frequency"), math.nan)
        return unknown | dict.fromkeys(("channels", "channel_names", "weights"), ())
    sizes = np.abs(finding.pattern)
    return {
        "growth_rate": float(finding.growth * rate),
        "bound": float((finding.growth - finding.margin) * rate),
        "frequency": float(finding.angle * rate / (2 * np.pi)),
        **strongest_channels((sizes / max(sizes.max(), 1e-300)) ** 2, names),
    }


@functools.cache
def quantile(freedom: int, confidence: float) -> float:
    """Return that of Student's t."""
    return float(stdtrit(freedom, confidence))
