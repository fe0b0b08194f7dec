"""Tunes a hidden Markov model so that its median bout lasts as long as the user asks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from streamlls._base.arrays import Floats, runs
from streamlls._base.errors import warn
from streamlls._base.words import shown
from streamlls._model.pose.chain import Movements
from streamlls._model.switching import Switching

Chain = TypeVar("Chain", Movements, Switching)

_STEPS, _MOST_ROWS = 12, 100_000
# A median bout within the first factor of the target is accepted. Beyond the second, warn.
_CLOSE, _NEAR = 1.15, 1.5


def with_bout_length(
    chain: Chain,
    recordings: Sequence[Floats],
    rate: float,
    seconds: float | None,
    tell: Callable[[str], object] = warn,
) -> Chain:
    """Return the chain tuned to give these recordings a median bout of about ``seconds``.

    The expected dwell time is fixed at ``seconds``. The time scale, which sets how much each
    sample's evidence counts against switching, is then found by bisection.
    """
    if seconds is None or len(chain.owners) < 2:
        return chain
    some = [
        one[: max(_MOST_ROWS // len(recordings), round(20 * seconds * rate))] for one in recordings
    ]

    def median(tried: Chain) -> float:
        paths = (np.r_[tried.owners, -1][tried.likeliest(one)] for one in some)
        lengths = [b - a for path in paths for a, b, _ in runs(path) if path[a] >= 0]
        return float(np.median(lengths or [1])) / rate

    def miss(length: float) -> float:
        return max(length / seconds, seconds / length)

    best, low, high = (median(chain), chain), math.log(0.05 / rate), math.log(10 * seconds)
    for _ in range(_STEPS if miss(best[0]) > _CLOSE else 0):
        middle = (low + high) / 2
        length = median(tried := _slowed(chain, math.exp(middle), seconds, rate))
        # Among acceptable time scales prefer the shortest, which decides soonest.
        best = (length, tried) if miss(length) < max(miss(best[0]), _CLOSE) else best
        low, high = (middle, high) if length * _CLOSE < seconds else (low, middle)
    if miss(best[0]) > _NEAR:
        tell(
            f"the median bout lasts {shown(best[0])} s, which is as near as the model can get to "
            f"the {seconds:g} s that you asked for"
        )
    return best[1]


def _slowed(chain: Any, timescale: float, dwell: float, rate: float) -> Any:
    """Return the chain with this time scale and this expected dwell, both in seconds."""
    if isinstance(chain, Movements):
        return replace(chain, timescale=timescale, dwell=dwell)
    step, count = min(1.0, 1 / (timescale * rate)), len(chain.moves)
    others = chain.moves * (1 - np.eye(count))
    leaving = min(0.5, 1 / (dwell * rate))
    moves = (1 - leaving) * np.eye(count) + leaving * others / others.sum(axis=1, keepdims=True)
    return replace(chain, weights=(step, step * chain.weights[1] / chain.weights[0]), moves=moves)
