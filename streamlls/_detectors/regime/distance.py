"""The distance between two windows: in their models' shape, plus any large step in gain or mean."""

import math

import numpy as np

from streamlls._base.compiler import subroutine
from streamlls._detectors.regime.local_models import HISTORY, VIEWS, LocalModels, Singles

# Gain and mean level drift in real recordings. So a change of gain counts only beyond a factor of
# sqrt(2), and a change of mean only beyond two standard deviations. The latter is capped at
# `MOST_LEVEL`, because a flat channel's would overflow.
FREE_GAIN, FREE_LEVEL = math.log(2) / 2, 2.0
MOST_LEVEL = 5.0


@subroutine
def measure(models: LocalModels, level: int, slot: int) -> Singles:
    """Return the squared distances from the window in ``slot`` to all slots, shape (`HISTORY`,)."""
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
        # Most channels have no large step in mean. Check that first, without a root or a division.
        beyond = 0
        for other in range(HISTORY):
            variance = (spreads[level, channel, other] + spread) / 2
            beyond += (means[level, channel, other] - mean) ** 2 > FREE_LEVEL**2 * variance
        for other in range(HISTORY if beyond else 0):
            # Allow a drifting mean to move as far as a random walk would in that time.
            drift = wander * ((slot - other) & HISTORY - 1)
            size = math.sqrt((spreads[level, channel, other] + spread) / 2 + drift)
            step = abs(means[level, channel, other] - mean) / size
            found[other] += weights * min(max(step - FREE_LEVEL, 0.0), MOST_LEVEL) ** 2
    return found
