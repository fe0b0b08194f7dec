"""What a test's peaks, sorted from the lowest up, say about levels that they seldom reach.

A peak that falls short of a level by d is a *near miss* of weight exp(-d / spread). The near misses
add up to a cautious count of the ordinary peaks that would pass that level. If the tail is heavier
than the spread suggests, there are more of them, so no shape of tail need be assumed.
"""

import math

import numpy as np
from scipy.special import gammaincinv, logsumexp

from streamlls._base.arrays import Floats

# Fewer peaks than this show no spread.
FEWEST_PEAKS = 6
# Peaks are taken for episodes only if ordinary data explain less than this share of them.
_EXPLAINED = 0.15
# Artefacts have a far heavier tail than the middle of the peaks shows. So a level that they have
# raised over its floor is raised by this power of that factor.
_ARTEFACT_POWER = 1.25
# A normal quantile that is this much lower is passed about ten times as often.
_TENFOLD = 0.5


def spread_of(peaks: Floats) -> float:
    """Return the scale of an exponential tail, which a few outliers do not move; 0 if unknown."""
    if len(peaks) < FEWEST_PEAKS:
        return 0.0
    middle, upper = np.quantile(peaks, [1 / 2, 5 / 6])
    # Two kinds of ordinary peak lie far apart, and yet the tail is thin. So the spread is at most
    # what the upper sixth bears out: the 95% bound on the mean of its excesses.
    excesses = peaks[peaks > upper] - upper
    bound = excesses.sum() / gammaincinv(len(excesses), 0.05) if len(excesses) else math.inf
    return float(max(min((upper - middle) / math.log(3), bound), 1e-9 * middle))


def count_episodes(peaks: Floats, spread: float, allowed: float) -> int:
    """Return how many of the highest peaks stand apart from the rest.

    The near misses below them must be too few to explain them, and fewer than ``allowed``.
    """
    if not spread:
        return 0
    above = np.arange(len(peaks) - 1, 0, -1)
    log_near_misses = np.logaddexp.accumulate(peaks / spread)[:-1] - peaks[1:] / spread
    apart = log_near_misses < np.log(np.minimum(_EXPLAINED * above, allowed))
    return int(above[apart & (2 * above < len(peaks))].max(initial=0))


def extrapolated(peaks: Floats, spread: float, allowed: float) -> float:
    """Return the level whose near misses add up to ``allowed``; without a spread, the top peak."""
    if not spread:
        return float(peaks.max(initial=0.0))
    return float(spread * (logsumexp(peaks / spread) - math.log(allowed)))


def with_artefacts(level: float, floor: float, peaks: Floats, allowed: float) -> float:
    """Adjust a level for normal quantiles, of which Gaussian data would pass ``floor`` in budget.

    As long as the peaks are what that model leads one to expect, the level stays near the floor.
    """
    near = np.count_nonzero(peaks > floor - _TENFOLD)
    if level <= floor or (peaks.max() <= floor and near <= 1 + 50 * allowed):
        return min(level, floor + _TENFOLD)
    return float(floor * (level / floor) ** _ARTEFACT_POWER)
