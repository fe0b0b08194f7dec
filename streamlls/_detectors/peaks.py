"""Estimates from a test's peak scores how often a higher threshold would be crossed.

Every function takes the peaks sorted in ascending order. A peak that falls short of a level by d is
a *near miss* of weight exp(-d / spread). The sum of these weights is a cautious estimate of how
many ordinary peaks would exceed that level. A tail that is heavier than the spread suggests gives
more near misses, so no particular shape of tail need be assumed.
"""

import math

import numpy as np
from scipy.special import gammaincinv, logsumexp

from streamlls._base.arrays import Floats

# The spread cannot be estimated from fewer peaks than this.
FEWEST_PEAKS = 6
# The top peaks count as episodes only if near misses explain less than this fraction of them.
_EXPLAINED = 0.15
# Artefacts have a far heavier tail than the bulk of the peaks suggests. So if they raise a
# threshold to f times its floor, it is set to f to this power times the floor.
_ARTEFACT_POWER = 1.25
# Lowering a threshold on a z-score by this much makes crossings about ten times as frequent.
_TENFOLD = 0.5


def spread_of(peaks: Floats) -> float:
    """Return a robust estimate of the scale of the peaks' exponential tail, or 0 if too few."""
    if len(peaks) < FEWEST_PEAKS:
        return 0.0
    middle, upper = np.quantile(peaks, [1 / 2, 5 / 6])
    # With two distinct kinds of ordinary peak, these quantiles can be far apart although the tail
    # is thin. So cap the spread at the 95% upper bound on the mean excess of the top sixth.
    excesses = peaks[peaks > upper] - upper
    bound = excesses.sum() / gammaincinv(len(excesses), 0.05) if len(excesses) else math.inf
    return float(max(min((upper - middle) / math.log(3), bound), 1e-9 * middle))


def count_episodes(peaks: Floats, spread: float, allowed: float) -> int:
    """Return how many of the highest peaks are separate enough from the rest to be episodes.

    The near misses of the lower peaks must be too few to explain them, and fewer than ``allowed``,
    the number of false alarms that the budget permits in this stretch.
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
    """Adjust an extrapolated threshold ``level`` for a z-score that artefacts can raise.

    ``floor`` is the threshold that meets the budget on Gaussian data. If the peaks look like those
    of Gaussian data, the result is at most a little above the floor. Otherwise the level is raised
    further, to allow for larger artefacts to come.
    """
    near = np.count_nonzero(peaks > floor - _TENFOLD)
    if level <= floor or (peaks.max() <= floor and near <= 1 + 50 * allowed):
        return min(level, floor + _TENFOLD)
    return float(floor * (level / floor) ** _ARTEFACT_POWER)
