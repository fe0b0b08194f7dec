"""The closed-form test of whether a window's newest samples still follow its model."""

import functools
import math
from itertools import pairwise

from scipy.special import betainc, betaincinv

from streamlls._pair import Pair


class Analytic:
    """Wilks' lambda for the new rows given the regressors, with Rao's F for its tail."""

    def __init__(self, alpha: float) -> None:
        self._alpha = alpha

    def rejects(self, pair: Pair, start: int) -> float | None:
        """Return the p-value if it is at most alpha, else None."""
        shape = _rao(pair.width, pair.small, pair.large, pair.order, self._alpha)
        return None if pair.log_ratio < shape[3] else self.p_value(pair, start)

    def critical(self, channels: int, order: int, sizes: list[int]) -> list[float]:
        """Return for each rung of a ladder the log ratio from which the test rejects."""
        return [_rao(channels, *rung, order, self._alpha)[3] for rung in pairwise(sizes)]

    def p_value(self, pair: Pair, start: int) -> float:
        """Return the upper-tail probability of the pair's statistic."""
        a, b, root, _ = _rao(pair.width, pair.small, pair.large, pair.order, self._alpha)
        return float(betainc(a, b, math.exp(-pair.log_ratio / root)))


@functools.lru_cache(maxsize=4096)
def _rao(d: int, small: int, large: int, order: int, alpha: float) -> tuple[float, ...]:
    """Return (a, b, s) such that lambda^(1/s) is Beta(a, b), and the critical -log lambda."""
    new, residual = large - small, small - order - (1 + order * d)
    root = math.sqrt((d * d * new * new - 4) / (d * d + new * new - 5)) if d * new > 2 else 1.0
    a = (root * (residual + (new - d - 1) / 2) - (d * new - 2) / 2) / 2
    b = d * new / 2
    return a, b, root, -root * math.log(max(betaincinv(a, b, alpha), 1e-300))
