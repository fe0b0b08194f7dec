"""The *ladder* of sizes that a window grows through, and the statistics of each size, or *rung*."""

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.errors import InputError
from streamlls._base.pickling import picklable
from streamlls._detectors.segmenter.window_pair import Pair
from streamlls._model.moments import Moments

# Variables in a Gram matrix. Beyond this a single test takes minutes.
MAX_VARIABLES = 1024


def ladder(min_window: int) -> list[int]:
    """Return the window sizes of the paper's Algorithm 1, in samples.

    Each is a tenth larger than the last, and at least 1, until a step would reach ``min_window``.
    """
    sizes = [min_window]
    while sizes[-1] // 10 < min_window:
        sizes.append(sizes[-1] + max(1, sizes[-1] // 10))
    return sizes


def shortest_fit(channels: int, order: int) -> int:
    """Return the fewest samples that determine a model with a full noise covariance."""
    return (order + 1) * (channels + 1)


@picklable
class FullWindows:
    """Windows that are tested and fitted in the channels themselves.

    Attributes:
        shortest: The fewest samples that `moments` takes.
    """

    def __init__(self, channels: int, order: int) -> None:
        if (order + 1) * channels > MAX_VARIABLES:
            raise InputError(
                f"{channels} channels at order {order} exceed the limit of "
                f"{MAX_VARIABLES // (order + 1)}: regularize, or use principal components. If that "
                "is a count of samples, pass shape (n, channels), so (n, 1) for one channel"
            )
        self.shortest = shortest_fit(channels, order)
        self._pair = Pair(channels, order)
        self._lower = np.tri(len(self._pair.used), dtype=bool)

    def pair(self, samples: Floats, small: int) -> Pair:
        """Return the statistics of the first ``small`` samples and of all of them."""
        return Pair.of(samples, small, self._pair.order)

    def grow(
        self, samples: Floats, count: int, rung: int, sizes: Integers, critical: Floats
    ) -> tuple[int, Pair]:
        """Return the rung that `Pair.grow` reaches, and its pair. Only new rows are summed."""
        return self._pair.grow(samples, count, rung, sizes, critical), self._pair

    def tested(self, pair: Pair) -> list[int]:
        """Return the channels that a test of ``pair`` looks at."""
        return pair.channels()

    def complete(self, pair: Pair) -> bool:
        """Whether a test of ``pair`` looks at every channel."""
        return pair.width == len(pair.origin)

    def moments(self, samples: Floats) -> Moments:
        """Return the statistics of a whole window."""
        return Moments.of(samples, self._pair.order)

    def closed(self, samples: Floats) -> Moments:
        """Return `moments` for ``samples``, which are one of the windows of the last `grow`."""
        pair = self._pair
        if len(samples) == pair.small:
            gram = pair.matrices[0].copy()
        else:
            gram = np.where(self._lower, pair.matrices[1], pair.matrices[1].T)
        return Moments(gram, pair.origin.copy(), pair.order)
