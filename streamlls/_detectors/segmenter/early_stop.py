"""When a Monte Carlo test may stop before it has drawn all its surrogates."""

import functools
import math

import numpy as np
from scipy.special import gammaln

from streamlls._base.arrays import Floats, Integers
from streamlls._base.lanes import LANES

# A look is a point at which the test may stop. At each, this bounds the chance of deciding
# differently from the full run.
_RISK = 1e-3


@functools.lru_cache(maxsize=32)
def looks(surrogates: int, alpha: float, early_stop: bool) -> Integers:
    """Return the stopping table, shape (looks, 3).

    A row is (surrogates drawn, reject at this many exceedances or fewer, accept at this many or
    more). An exceedance is a surrogate whose statistic reaches the observed one.

    The full run rejects when (exceedances + 1) / (surrogates + 1) <= alpha. Its first draws are a
    sample without replacement from it, so their count is hypergeometric. The test stops if that
    count would be too unlikely under even the nearest full run that decides the other way.
    """
    too_many = math.floor(alpha * (surrogates + 1) + 1e-9)
    table: list[tuple[object, ...]] = []
    drawn = LANES
    while early_stop and drawn < surrogates:
        at_most = np.cumsum(_counts(surrogates, too_many, drawn))
        at_least = np.cumsum(_counts(surrogates, too_many - 1, drawn)[::-1])
        table.append((drawn, np.sum(at_most <= _RISK) - 1, np.sum(at_least > _RISK)))
        drawn += LANES * (1 + drawn // (20 * LANES))
    table.append((surrogates, too_many - 1, too_many))
    return np.array(table, dtype=np.int64)


def _counts(total: int, marked: int, drawn: int) -> Floats:
    """Return the hypergeometric probabilities of 0 to ``marked``, without loading scipy.stats."""
    count = np.arange(marked + 1)
    cells = (count, marked - count, drawn - count, total - marked - drawn + count)
    log_weight = -sum(gammaln(cell + 1.0) for cell in cells)  # Infinite if a cell is negative.
    weight = np.exp(log_weight - np.max(log_weight))
    return weight / weight.sum()
