"""The paper's test: the log-likelihood ratio against surrogates of the small window's model."""

import functools
import math
import os
import queue
import threading

import numba
import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.errors import InputError, whole_number
from streamlls._base.lanes import LANES
from streamlls._base.pickling import picklable
from streamlls._detectors.segmenter.early_stop import looks
from streamlls._detectors.segmenter.kernels.noise import pool
from streamlls._detectors.segmenter.kernels.observed import observe
from streamlls._detectors.segmenter.kernels.surrogates import OPEN, Test, draw
from streamlls._detectors.segmenter.window_pair import Pair

MAX_SURROGATES = 1_000_000
# A test that needs more multiplications than this, about 0.2 ms, is worth waking other cores for.
_SOLO_WORK = 1_500_000
_ODD = 0x2545F4914F6CDD1D
_NO_NULL = np.empty(0)


@picklable
class MonteCarlo:
    """Tests a `Pair`. ``start`` is the stream index of its first sample, and seeds the noise."""

    def __init__(self, alpha: float, surrogates: int, early_stop: bool, seed: int) -> None:
        surrogates = whole_number("n_surrogates", surrogates, 1, MAX_SURROGATES)
        if alpha * (surrogates + 1) < 1 - 1e-9:
            raise InputError(
                f"{surrogates} surrogates cannot resolve alpha={alpha:g}, so no test could reject. "
                f"Raise n_surrogates to {math.ceil(1 / alpha):,} or more, or use the analytic test"
            )
        self._alpha, self._seed = alpha, seed
        self._looks = looks(surrogates, alpha, early_stop)
        self._open = np.full(math.ceil(surrogates / LANES), OPEN, np.int64)

    def rejects(self, pair: Pair, start: int) -> float | None:
        """Return the p-value if it is at most alpha, else None."""
        p_value = self.p_value(pair, start)
        return p_value if p_value <= self._alpha * (1 + 1e-12) else None

    def p_value(self, pair: Pair, start: int) -> float:
        """Return (exceedances + 1) / (surrogates + 1), over the surrogates that were drawn."""
        test, counts = self._test(pair, start), self._open.copy()
        side = 1 + (pair.order + 1) * pair.width
        solo = _SOLO_WORK // (LANES * pair.large * side * side)
        exceeded, drawn = draw(test, counts, solo, _NO_NULL) if solo else (0, 0)
        if not drawn:
            _helper_threads().call(test, counts)
            exceeded, drawn = draw(test, counts, -1, _NO_NULL)
        return (exceeded + 1) / (drawn + 1)

    def statistics(self, pair: Pair, start: int) -> tuple[float, Floats]:
        """Return the observed statistic and those of the surrogates."""
        test, null = self._test(pair, start), np.empty(self._looks[-1, 0])
        return test.observed, null[: draw(test, self._open.copy(), -1, null)[1]]

    def _test(self, pair: Pair, start: int) -> Test:
        small, large, factor = pair.small, pair.large, pair.matrices[2]
        observed, model, first = observe(
            pair.samples, small, large, pair.origin, factor, pair.used, pair.width, pair.log_ratio
        )
        # The noise depends only on the seed and the window, never on chunking or threads.
        key = ((self._seed * _ODD + int(start)) * _ODD + small) * _ODD % 2**62
        rows = small - pair.order, large - pair.order
        return Test(model, first, *rows, observed, key, pool(), self._looks)


class _HelperThreads:
    """Threads that join in a long test. Nothing waits for them, so a busy core does no harm."""

    def __init__(self) -> None:
        self._calls: queue.SimpleQueue[tuple[Test, Integers]] = queue.SimpleQueue()
        self._size = min(3, numba.config.NUMBA_NUM_THREADS - 1)
        for _ in range(self._size):
            threading.Thread(target=self._serve, name="surrogates", daemon=True).start()

    def call(self, test: Test, counts: Integers) -> None:
        for _ in range(self._size - self._calls.qsize()):
            self._calls.put((test, counts))

    def _serve(self) -> None:
        while True:
            draw(*self._calls.get(), -1, _NO_NULL)


_helper_threads = functools.cache(_HelperThreads)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helper_threads.cache_clear)
