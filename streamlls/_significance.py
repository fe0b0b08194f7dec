"""The two tests that tell whether a window's newest samples still follow its model."""

import functools
import math

import numpy as np
from scipy.special import betainc, betaincinv

from streamlls import _sequential
from streamlls._arrays import Floats
from streamlls._errors import InputError, whole_number
from streamlls._kernels.gram import compare
from streamlls._kernels.observed import observe
from streamlls._kernels.surrogates import draw

MAX_SURROGATES = 1_000_000


class Pair:
    """The sufficient statistics of a small window and of a large one with the same start.

    Attributes:
        width: How many channels the small window can test; 0 if none.
        log_ratio: log |S2| / |S1| of the residual scatters, over those channels.
    """

    def __init__(self, channels: int, order: int) -> None:
        side = 1 + (order + 1) * channels
        self.order = order
        self.origin = np.zeros(channels)
        self.matrices = np.zeros((4, side, side))
        self.used = np.zeros(side, np.int64)
        self.samples = np.empty((0, channels))
        self.small = self.large = self.width = 0
        self.log_ratio = 0.0

    def grow(self, samples: Floats, small: int, large: int, fresh: bool) -> None:
        """Move to the first ``small`` and ``large`` samples; unless ``fresh``, add only new rows."""
        self.samples, self.small, self.large = samples, small, large
        self.width, self.log_ratio = compare(
            samples, small, large, fresh, self.origin, self.matrices, self.used
        )

    def channels(self) -> list[int]:
        """Return the positions of the channels that are tested."""
        return (self.used[1 : 1 + self.width] - 1).tolist()


class Analytic:
    """Wilks' lambda for the new rows given the regressors, with Rao's F for its tail."""

    def __init__(self, alpha: float) -> None:
        self._alpha = alpha

    def rejects(self, pair: Pair, start: int) -> float | None:
        """Return the p-value if it is at most alpha, else None."""
        shape = _rao(pair.width, pair.small, pair.large, pair.order, self._alpha)
        return None if pair.log_ratio < shape[3] else self.p_value(pair, start)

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


class MonteCarlo:
    """The paper's test: the log-likelihood ratio against surrogates of the small window's model.

    Attributes:
        statistic: The last test's observed statistic.
        null: Its surrogates' statistics, as far as they were drawn.
    """

    def __init__(self, alpha: float, surrogates: int, early_stop: bool, seed: int) -> None:
        surrogates = whole_number("n_surrogates", surrogates, 1, MAX_SURROGATES)
        if alpha * (surrogates + 1) < 1 - 1e-9:
            raise InputError(
                f"{surrogates} surrogates cannot resolve alpha={alpha:g}, so no test could reject. "
                f"Raise n_surrogates to {math.ceil(1 / alpha):,} or more, or use the analytic test"
            )
        self._alpha, self._seed = alpha, seed
        self._looks = _sequential.looks(surrogates, alpha, early_stop)
        self.statistic = math.nan
        self.null = np.zeros(surrogates)

    def rejects(self, pair: Pair, start: int) -> float | None:
        """Return the p-value if it is at most alpha, else None."""
        p_value = self.p_value(pair, start)
        return p_value if p_value <= self._alpha * (1 + 1e-12) else None

    def p_value(self, pair: Pair, start: int) -> float:
        """Return (exceedances + 1) / (surrogates + 1) for the window that opens at ``start``."""
        self.statistic, model, first = observe(
            pair.samples,
            pair.small,
            pair.large,
            pair.origin,
            pair.matrices[2],
            pair.used,
            pair.width,
            pair.log_ratio,
        )
        # A test's noise depends on its place alone, so chunking and threads cannot change it.
        key = ((self._seed * _ODD + start) * _ODD + pair.small) * _ODD % 2**63
        rows = pair.small - pair.order, pair.large - pair.order
        exceeded, drawn = draw(
            model, first, *rows, self.statistic, key, _pool(), self._looks, self.null
        )
        return (exceeded + 1) / (drawn + 1)


_ODD = 0x2545F4914F6CDD1D


@functools.cache
def _pool() -> Floats:
    """Return the 4 MB of standard normals that all tests read, at offsets set by their seeds."""
    # NumPy promises that this generator's stream never changes, which keeps seeds repeatable.
    return np.random.RandomState(2019).standard_normal(2**19)
