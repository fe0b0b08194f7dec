"""The decimations, component counts and model orders to try, the least lossy first."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

from streamlls._detectors.segmenter.windows import shortest_fit

# With more channels than this, or a shortest window of more seconds, the segmenter is too slow to
# run, or its windows are too long to follow changes.
_MOST_CHANNELS, _LONGEST_SECONDS = 32, 10.0
_FEWEST_WINDOWS, _FEWEST_LIVE = 20, 5
_COMPONENTS = (16, 8, 4, 2)
_MOST_STRIDE = 10_000


class Sample(NamedTuple):
    """The size of the signal on which settings are tried.

    Attributes:
        width: The number of channels.
        runs: The length of each gap-free run, in samples.
        length: The length of a whole recording, in samples.
        rate: Samples per second, or infinity if unknown.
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
        least: The lowest decimation that may be tried.
    """
    strides = (stride, stride // 2, 1, 2 * stride, 4 * stride)
    counts: list[Any] = [count for count in _COMPONENTS if count < sample.width]
    axes: dict[str, list[Any]] = {
        "decimate": [*dict.fromkeys(min(max(least, step), _MOST_STRIDE) for step in strides)],
        "pca": [None] * (sample.width <= 4 * _MOST_CHANNELS) + counts,
        # A single channel needs order 2 to model an oscillation.
        "order": [2, 1, 4] if sample.width == 1 else [1, 2],
    }
    if given.get("regularize"):
        axes["pca"] = [None]
    axes |= {name: [given[name]] for name in axes if name in given}

    def loss(choice: tuple[Any, ...]) -> tuple[float, int]:
        """Return the sort key. Halving the channels costs 1, as does each later stride or order."""
        step, count, order = choice
        kept = int(count) if count and count >= 1 else sample.width
        ranks = axes["decimate"].index(step) + axes["order"].index(order)
        return math.log2(sample.width / kept) + ranks + 4 * _misfit(sample, step, kept, order), step

    for choice in sorted(product(*axes.values()), key=loss):
        yield {name: value for name, value in zip(axes, choice, strict=True) if value is not None}


def _misfit(sample: Sample, step: int, channels: int, order: int) -> float:
    """Return a penalty for a shortest window that is too wide, too long or too rarely filled."""
    window = step * max(10, shortest_fit(channels, order))
    room = min(sum(run // window for run in sample.runs), sample.length / window)
    scarce = math.log2((_FEWEST_LIVE if sample.live else _FEWEST_WINDOWS) / max(room, 0.5))
    slow = channels > 8 and window / sample.rate > _LONGEST_SECONDS
    return (channels > _MOST_CHANNELS) + slow + max(0.0, scarce)
