"""The closed-form test of whether a window's newest samples still follow its model."""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, digamma, gammaln, log_ndtr, polygamma
from scipy.special.cython_special import betainc

from streamlls._base.arrays import Floats
from streamlls._base.pickling import picklable
from streamlls._detectors.segmenter.window_pair import Pair


@picklable
class Analytic:
    """Tests a `Pair` by Wilks' lambda, |S1| / |S2|, treating the regressors as fixed."""

    def __init__(self, alpha: float) -> None:
        self._alpha = alpha

    def rejects(self, pair: Pair, start: int) -> float | None:
        """Return the p-value if it is at most alpha, else None."""
        law = _law(pair.width, pair.small, pair.large, pair.order, self._alpha)
        return None if pair.log_ratio < law.critical else law.tail(pair.log_ratio)

    def critical(self, channels: int, order: int, sizes: list[int]) -> list[float]:
        """Return the log ratio at which the test rejects, for each successive pair of ``sizes``."""
        return [_law(channels, *rung, order, self._alpha).critical for rung in pairwise(sizes)]

    def p_value(self, pair: Pair, start: int) -> float:
        """Return the upper-tail probability of the pair's statistic."""
        law = _law(pair.width, pair.small, pair.large, pair.order, self._alpha)
        return law.tail(pair.log_ratio)


class _Law(NamedTuple):
    """The null distribution of -log lambda: its upper-tail function, and its critical value."""

    tail: Callable[[float], float]
    critical: float


@lru_cache(maxsize=4096)
def _law(d: int, small: int, large: int, order: int, alpha: float) -> _Law:
    new, residual = large - small, small - order - (1 + order * d)
    # Rao's F is exact if `d` or `new` is 1 or 2. Otherwise it needs spare residual degrees of
    # freedom: on the shortest window of 40 channels, it would reject seven times too often.
    if min(d, new) > 2 and residual < 1.5 * d:
        values, log_tails = _saddlepoint(d, new, residual)
        critical = float(np.interp(-math.log(alpha), -log_tails, values))
        return _Law(partial(_looked_up, values, log_tails), critical)
    root = math.sqrt((d * d * new * new - 4) / (d * d + new * new - 5)) if d * new > 2 else 1.0
    a = (root * (residual + (new - d - 1) / 2) - (d * new - 2) / 2) / 2
    b = d * new / 2  # lambda^(1 / root) is Beta(a, b).
    critical = -root * math.log(max(betaincinv(a, b, alpha), 1e-300))
    return _Law(lambda value: betainc(a, b, math.exp(-value / root)), critical)


def _saddlepoint(d: int, new: int, residual: int) -> tuple[Floats, Floats]:
    """Tabulate -log lambda against its log tail, by Barndorff-Nielsen's r*.

    Lambda is exactly a product of Beta(a, b) variables, which gives its cumulant function.
    """
    a, b = (residual - d + 1 + np.arange(min(d, new))) / 2, max(d, new) / 2
    tilts = a[0] * -np.expm1(np.linspace(3.01, -8.99, 601))  # None is 0, where r* is 0 / 0.
    left = a - tilts[:, None]
    cumulant = np.sum(gammaln(left) - gammaln(left + b) - gammaln(a) + gammaln(a + b), axis=1)
    values = np.sum(digamma(left + b) - digamma(left), axis=1)
    spread = np.sqrt(np.sum(polygamma(1, left) - polygamma(1, left + b), axis=1))
    root = np.sign(tilts) * np.sqrt(2 * (tilts * values - cumulant))
    return values, log_ndtr(-root - np.log(tilts * spread / root) / root)


def _looked_up(values: Floats, log_tails: Floats, value: float) -> float:
    return math.exp(np.interp(value, values, log_tails))
