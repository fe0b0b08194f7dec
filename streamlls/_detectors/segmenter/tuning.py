"""Chooses settings from data: the minimum window, as in the paper's Figure S8, and the test."""

import time
from typing import Any

import numpy as np

from streamlls._base.arrays import Floats, runs
from streamlls._detectors.segmenter.detector import Segmenter
from streamlls._detectors.segmenter.windows import ladder
from streamlls._model.moments import lagged

_DRAWS = 21
# A window is long enough if its median condition numbers are below `_WELL_CONDITIONED`, or within a
# factor of `_NEAR_PLATEAU` of the longest window's. Strongly correlated channels need the second
# rule, because they never meet the first.
_WELL_CONDITIONED, _NEAR_PLATEAU = 1e5, 100.0


def condition_numbers(samples: Floats, shortest: int, order: int) -> list[tuple[int, float, float]]:
    """Return (window, regressors' and errors' median condition number) for windows that fit.

    Both matrices are scaled to unit diagonal, so units do not matter.
    """
    sizes = ladder(shortest)
    sizes = sorted({shortest, shortest + 1, shortest + 2, *sizes[1:4], *sizes[5:16:3]})
    random, whole, table = np.random.default_rng(0), stretches(samples, shortest), []
    for size in sizes:
        starts = np.concatenate([np.arange(a, b - size + 1) for a, b in [(0, 0), *whole]])
        if len(starts):
            drawn = [
                _conditions(samples[at : at + size], order) for at in random.choice(starts, _DRAWS)
            ]
            regressors, errors = np.median(drawn, axis=0).tolist()
            table.append((size, regressors, errors))
    return table


def minimum_window(table: list[tuple[int, float, float]]) -> int:
    """Return the shortest window of `condition_numbers` that is well conditioned."""
    limits = np.maximum(_WELL_CONDITIONED, _NEAR_PLATEAU * np.array(table[-1][1:]))
    return next(size for size, *conditions in table if (conditions <= limits).all())


def throughput(samples: Floats, seconds: float = 1.0, **options: Any) -> float | None:
    """Measure a compiled `Segmenter`'s speed in samples a second; None if it can test nothing."""
    warming: dict[str, Any] = {**options, "min_window": None}
    Segmenter(**warming).update(np.random.default_rng(0).random((40, 1)))
    segmenter, done = Segmenter(**options), 0
    segmenter.update(samples[:0])
    started = time.perf_counter()
    for start, stop in stretches(samples, segmenter.windows[1]):
        for at in range(start, stop, 32):
            segmenter.update(samples[at : min(at + 32, stop)])
            done += min(32, stop - at)
            if time.perf_counter() - started > seconds and done > 2 * segmenter.windows[0]:
                return done / (time.perf_counter() - started)
        segmenter.flush()
    return done / (time.perf_counter() - started) if done else None


def stretches(samples: Floats, shortest: int) -> list[tuple[int, int]]:
    """Return (start, stop) of each run of at least ``shortest`` rows with nothing missing."""
    found = runs(np.isfinite(samples).all(axis=1))
    return [(start, stop) for start, stop, whole in found if whole and stop - start >= shortest]


def _conditions(window: Floats, order: int) -> tuple[float, float]:
    rows, d = lagged(window - window[0], order), window.shape[1]
    factor = np.asarray(np.linalg.qr(rows, mode="r"))
    return _scaled_condition(factor[1:-d, 1:-d]), _scaled_condition(factor[-d:, -d:])


def _scaled_condition(factor: Floats) -> float:
    lengths = np.linalg.norm(factor, axis=0)
    values = np.linalg.svd(factor / np.where(lengths > 0, lengths, 1.0), compute_uv=False)
    return float(values[0] / values[-1]) ** 2 if values[-1] > 1e-15 * values[0] else 1e30
