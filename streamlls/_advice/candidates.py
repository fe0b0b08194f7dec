"""The decimations, components and orders to try, from the one that loses least."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

from streamlls._detectors.segmenter.windows import shortest_fit

# Beyond these, a window that can fit every channel is too slow to test, or to follow anything.
_MOST_CHANNELS, _LONGEST_SECONDS = 32, 10.0
_FEWEST_WINDOWS, _FEWEST_LIVE = 20, 5
_COMPONENTS = (16, 8, 4, 2)
_MOST_STRIDE = 10_000


class Sample(NamedTuple):
    """What there is to fit.

    Attributes:
        runs: The lengths of its gap-free runs.
        length: That of a whole recording.
        rate: Infinite if it is unknown.
    """

    width: int
    runs: list[int]
    length: float
    rate: float
    live: bool


def candidates(
    sample: Sample, given: dict[str, Any], stride: int, least: int
) -> Iterator[dict[str, Any]]:
    """Yield options that agree with the ``given`` ones.

    Args:
        stride: The decimation that the signal seems to need.
        least: The lowest that may be tried.
    """
    strides = (stride, stride // 2, 1, 2 * stride, 4 * stride)
    counts: list[Any] = [count for count in _COMPONENTS if count < sample.width]
    axes: dict[str, list[Any]] = {
        "decimate": [*dict.fromkeys(min(max(least, step), _MOST_STRIDE) for step in strides)],
        "pca": [None] * (sample.width <= 4 * _MOST_CHANNELS) + counts,
        "order": [2, 1, 4] if sample.width == 1 else [1, 2],  # One channel needs two for a rhythm.
    }
    if given.get("regularize"):
        axes["pca"] = [None]
    axes |= {name: [given[name]] for name in axes if name in given}

    def loss(choice: tuple[Any, ...]) -> tuple[float, int]:
        """Halving the channels costs 1, as does each step along the other two lists."""
        step, count, order = choice
        kept = int(count) if count and count >= 1 else sample.width
        ranks = axes["decimate"].index(step) + axes["order"].index(order)
        return math.log2(sample.width / kept) + ranks + 4 * _misfit(sample, step, kept, order), step

    for choice in sorted(product(*axes.values()), key=loss):
        yield {name: value for name, value in zip(axes, choice, strict=True) if value is not None}


def _misfit(sample: Sample, step: int, channels: int, order: int) -> float:
    """Count the ways in which the shortest window is too large for the sample."""
    window = step * max(10, shortest_fit(channels, order))
    room = min(sum(run // window for run in sample.runs), sample.length / window)
    scarce = math.log2((_FEWEST_LIVE if sample.live else _FEWEST_WINDOWS) / max(room, 0.5))
    slow = channels > 8 and window / sample.rate > _LONGEST_SECONDS
    return (channels > _MOST_CHANNELS) + slow + max(0.0, scarce)
