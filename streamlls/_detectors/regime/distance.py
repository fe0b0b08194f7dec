"""How unlike two windows are: in their models' shape, and in any large step of gain or level."""

import math

import numpy as np

from streamlls._base.compiler import subroutine
from streamlls._detectors.regime.local_models import HISTORY, VIEWS, LocalModels, Singles

# Gain and level wander in real recordings, so they count only beyond a factor of the root of two,
# and beyond two standard deviations. A step of level counts up to a limit, since a flat
# channel's would overflow.
FREE_GAIN, FREE_LEVEL = math.log(2) / 2, 2.0
MOST_LEVEL = 5.0


@subroutine
def measure(models: LocalModels, level: int, slot: int) -> Singles:
    """Return the squared distance from the window in one slot to that in each slot."""
    points, gains, means, spreads = models.points, models.gains, models.means, models.spreads
    free, zero = np.float32(FREE_GAIN), np.float32(0)
    weights, lags = 0.0, np.float32(models.shape[2])
    found = np.zeros(HISTORY, np.float32)
    for view in range(VIEWS):
        weight = models.weights[level, view]
        if not weight:
            continue
        for k in range(points.shape[2]):
            own = points[level, view, k, slot]
            for other in range(HISTORY):
                found[other] += weight * (points[level, view, k, other] - own) ** 2
        for channel in range(gains.shape[2]):
            own = gains[level, view, channel, slot]
            for other in range(HISTORY):
                excess = max(abs(gains[level, view, channel, other] - own) - free, zero)
                found[other] += (weight + weight) * lags * excess**2
        weights += weight
    for channel in range(means.shape[1]):
        mean, spread = means[level, channel, slot], spreads[level, channel, slot]
        wander = models.wanders[level, channel, slot]
        beyond = 0  # Most levels never count, which shows without a root or a division.
        for other in range(HISTORY):
            variance = (spreads[level, channel, other] + spread) / 2
            beyond += (means[level, channel, other] - mean) ** 2 > FREE_LEVEL**2 * variance
        for other in range(HISTORY if beyond else 0):
            # A level that wanders may go as far as a random walk would in that time.
            drift = wander * ((slot - other) & HISTORY - 1)
            size = math.sqrt((spreads[level, channel, other] + spread) / 2 + drift)
            step = abs(means[level, channel, other] - mean) / size
            found[other] += weights * min(max(step - FREE_LEVEL, 0.0), MOST_LEVEL) ** 2
    return found
