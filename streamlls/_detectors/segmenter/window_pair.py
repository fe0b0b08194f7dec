"""The sufficient statistics of a window and of the next larger one."""

import numpy as np

from streamlls._base.arrays import Floats, Integers
from streamlls._base.pickling import picklable
from streamlls._detectors.segmenter.kernels.grow import grow


@picklable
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

    @classmethod
    def of(cls, samples: Floats, small: int, order: int) -> "Pair":
        """Return the pair of the first ``small`` samples and all of them."""
        pair = cls(samples.shape[1], order)
        pair.grow(samples, len(samples), 0, np.array([small, len(samples)], np.int64), np.zeros(1))
        return pair

    def grow(
        self, samples: Floats, count: int, rung: int, sizes: Integers, critical: Floats
    ) -> int:
        """Grow through ``sizes`` from position ``rung``, and return the position reached.

        Pairs whose log ratio is below ``critical`` cannot be breaks, and are skipped.
        """
        rung, self.width, self.log_ratio = grow(
            samples, count, rung, sizes, critical, self.origin, self.matrices, self.used
        )
        self.samples, self.small, self.large = samples, sizes.item(rung), sizes.item(rung + 1)
        return rung

    def channels(self) -> list[int]:
        """Return the positions of the channels that are tested."""
        return (self.used[1 : 1 + self.width] - 1).tolist()
